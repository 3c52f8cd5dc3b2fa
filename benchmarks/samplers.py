"""Geweke's test of the spatial and discovery samplers, and discovery beside exact enumeration.

python -m benchmarks.samplers

Parameters and data are drawn from the prior, and the sampler then runs for some sweeps. If it is
right, no function of the two has changed its mean. Each figure is the largest z-score of a change.
"""

import itertools
from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import betaln, logsumexp

from vedette_models import discover
from vedette_models.discovery import CONSTANT_FAVOUR, NOISE_SHAPE, sampler
from vedette_models.spatial import model as prior
from vedette_models.spatial.chain import Chain, Reach, Shape

STATIONS, SAMPLES, TERMS, SWEEPS = 8, 12, 5, 6
# Model, smoothness, nugget, faults
PROCESSES = [
    ("gaussian", 0.5, False, False),
    ("gaussian", 1.5, True, True),
    ("student", 0.5, True, False),
    ("glg", 0.5, False, False),
    ("glg", 0.5, False, True),
    ("glg", 2.5, True, True),
]


def largest_z(pairs):
    """`pairs` is replicates x (before, after) x statistics. Their squares are tested too."""
    pairs = np.array(pairs, float)
    pairs = np.concatenate([pairs, (pairs - pairs.mean(axis=(0, 1))) ** 2], axis=2)
    change = pairs[:, 1] - pairs[:, 0]
    change = change[:, change.std(axis=0) > 1e-12]
    return np.abs(change.mean(axis=0) / stats.sem(change)).max()


def _chain_from_the_prior(model, smoothness, nugget, faults, rng):
    xy, zero = rng.random((STATIONS, 2)), np.zeros(STATIONS)
    design = np.column_stack([zero + 1, xy[:, 0]])
    survey = prior.Survey(
        zero.copy(), design, 2 * cdist(xy, xy), model, smoothness, nugget, zero, 1
    )
    chain = Chain(survey, faults, rng)
    shape = Shape(
        Reach(survey, rng.exponential(prior.MEAN_REACH)),
        nugget * prior.NUGGET_MEDIAN * rng.lognormal(0, prior.NUGGET_LOG_SD),
        0.0,
        zero,
        rng.choice(prior.SHIFTS, STATIONS, p=prior.SHIFT_CHANCES)
        * (rng.random(STATIONS) < faults * rng.beta(prior.FAULTY, prior.SOUND)),
    )
    if model == "glg":
        chi, psi = prior.TAILS_CHI, prior.TAILS_PSI
        tails = stats.geninvgauss.rvs(
            0, np.sqrt(chi * psi), scale=np.sqrt(chi / psi), random_state=rng
        )
        shape = replace(shape, tails=tails).with_weights(rng.standard_normal(STATIONS))
    if model == "student":
        half = rng.choice(prior.FREEDOMS, p=prior.FREEDOM_CHANCES) / 2
        chain.weight = rng.gamma(half) / half
    chain.shape = shape
    chain.variance = prior.VARIANCE_SCALE / rng.gamma(prior.VARIANCE_SHAPE) / chain.weight
    chain.coefficients = rng.normal(0, prior.COEFFICIENT_SD, 2)
    noise = np.sqrt(chain.variance) * shape.root @ rng.standard_normal(STATIONS)
    survey.values[:] = design @ chain.coefficients + noise
    return chain


def _spatial_statistics(chain):
    shape = chain.shape
    misfit = chain.rest @ np.linalg.solve(shape.covariance(), chain.rest) / chain.variance
    positive = [shape.reach.length, shape.nugget or 1, shape.tails or 1, chain.variance, misfit]
    weights = shape.white_weights() if shape.tails else shape.log_weights
    return [
        *np.log([*positive, chain.weight]),
        *(chain.coefficients[1], shape.log_weights.mean(), np.mean(weights**2)),
        *(np.count_nonzero(shape.shifts), np.log1p(shape.shifts).sum()),
    ]


def spatial_geweke(process, replicates, spoil=lambda _chain: None):
    rng, pairs = np.random.default_rng(0), []
    for _ in range(replicates):
        chain = _chain_from_the_prior(*process, rng)
        before = _spatial_statistics(chain)
        for _ in range(SWEEPS):
            chain.sweep()
            spoil(chain)
        pairs.append((before, _spatial_statistics(chain)))
    return largest_z(pairs)


def discovery_geweke(g_prior, replicates, noise_shape=3.0):
    """The data always come from a noise shape of 3."""
    rng, pairs = np.random.default_rng(0), []
    for _ in range(replicates):
        library = rng.normal(size=(SAMPLES, TERMS)) + rng.normal(size=(SAMPLES, 1))
        chosen = rng.random(TERMS) < rng.beta(sampler.SHARE_CHOSEN, sampler.SHARE_LEFT)
        slab, noise = sampler.SLAB_SCALE / rng.gamma(sampler.SLAB_SHAPE), 2 / rng.gamma(3.0)
        inside, theta = library[:, chosen], np.zeros(TERMS)
        shape = SAMPLES * np.linalg.inv(inside.T @ inside) if g_prior else np.eye(chosen.sum())
        theta[chosen] = np.linalg.cholesky(noise * slab * shape) @ rng.normal(size=chosen.sum())
        target = library @ theta + rng.normal(0, np.sqrt(noise), SAMPLES)
        root = np.column_stack([library, target])
        problem = sampler.Problem(
            root, root.T @ root, float(SAMPLES), g_prior, noise_shape, 2.0, np.zeros(TERMS)
        )
        pairs.append([])
        for step in range(SWEEPS + 1):
            if step in (0, SWEEPS):
                misfit = np.sum((target - library @ theta) ** 2) / noise
                logs = np.log([slab, noise, misfit])
                pairs[-1].append([*logs, chosen.sum(), chosen[0], *np.arcsinh(theta[:2])])
            slab, noise = sampler.sweep(problem, chosen, slab, theta, rng)
    return largest_z(pairs)


def enumerated_inclusion(library, target, g_prior):
    """From the marginal covariance of the samples, with the slab integrated on a grid."""
    library, target = (
        library / np.sqrt(np.mean(library**2, axis=0)),
        target / np.sqrt(np.mean(target**2)),
    )
    (count, size), slabs = library.shape, np.geomspace(1e-3, 1e8, 300)
    log_slab = stats.invgamma.logpdf(slabs, sampler.SLAB_SHAPE, scale=sampler.SLAB_SCALE) + np.log(
        slabs
    )
    choices, evidence = np.array(list(itertools.product([False, True], repeat=size))), []
    for chosen in choices:
        axes, sizes, _ = np.linalg.svd(library[:, chosen], full_matrices=False)
        swell = 1 + slabs[:, None] * (np.full(len(sizes), count) if g_prior else sizes**2)
        square = target @ target - (1 - 1 / swell) @ (target @ axes) ** 2
        fit = -np.log(swell).sum(axis=1) / 2 - (NOISE_SHAPE + count / 2) * np.log(square)
        share = betaln(
            sampler.SHARE_CHOSEN + chosen.sum(), sampler.SHARE_LEFT + size - chosen.sum()
        )
        evidence.append(
            logsumexp(fit + log_slab)
            + share
            + CONSTANT_FAVOUR * (chosen @ (np.ptp(library, axis=0) == 0))
        )
    return np.exp(evidence - logsumexp(evidence)) @ choices


def enumeration_error(slab, seed, terms=10):
    """The largest error of an inclusion probability, among weak and correlated terms."""
    rng = np.random.default_rng(seed)
    library = rng.normal(size=(40, terms)) + 1.5 * rng.normal(size=(40, 1))
    library[:, 3] = 1
    target = library[:, :4] @ [1.0, -0.5, 0.4, 0.3] + rng.normal(size=40)
    found = discover(library, target, slab=slab, independent_samples=True, sweeps=5000)
    return np.abs(found.inclusion - enumerated_inclusion(library, target, slab == "g")).max()


def main():
    for process in PROCESSES:
        print(f"{process}: z = {spatial_geweke(process, 4000):.1f}", flush=True)
    for slab in ("independent", "g"):
        error = max(enumeration_error(slab, seed) for seed in range(10))
        z = discovery_geweke(slab == "g", 50_000)
        print(f"discover, {slab} slab: z = {z:.1f}; at most {error:.3f} from enumeration")


if __name__ == "__main__":
    main()
