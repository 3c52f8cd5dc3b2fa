"""The collapsed Gibbs sampler for spike-and-slab regression (Nayek and others, 2021).

In the paper's symbols: chosen z, coefficients θ, slab v_s, noise σ². The share p_0 of chosen terms
is integrated out too, and swaps let the chain pass between terms that look alike.
"""

from typing import NamedTuple

import numpy as np

from vedette_models.arrays import Floats, Indices, Mask
from vedette_models.jit import kernel

SLAB_SHAPE = SLAB_SCALE = 0.5  # inverse gamma
SHARE_CHOSEN, SHARE_LEFT = 0.1, 1.0  # beta
FIRST_SAMPLES = 10.0
HOPELESS = 50.0  # in log evidence


class Problem(NamedTuple):
    root: Floats  # its products are those of [terms, target]
    gram: Floats
    samples: float
    g_prior: bool
    noise_shape: float  # inverse gamma
    noise_scale: float
    favour: Floats  # added to each term's log prior odds


class Fit(NamedTuple):
    log_evidence: float
    mean: Floats
    factor: Floats  # lower Cholesky factor of the coefficients' precision, times the noise
    noise_scale: float


@kernel
def fit(problem: Problem, terms: Indices, slab: float) -> Fit:
    """Eq. 12: the evidence for these terms, with coefficients and noise integrated out."""
    count, gram = len(terms), problem.gram
    ridge = 0.0 if problem.g_prior else 1 / slab
    swell = 1 + 1 / (problem.samples * slab) if problem.g_prior else 1.0
    factor, mean, penalty = np.zeros((count, count)), np.empty(count), 0.0
    for i in range(count):
        for j in range(i + 1):
            entry = swell * gram[terms[i], terms[j]] + ridge * (i == j)
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            if i == j and entry < 1e-13 * gram[terms[i], terms[i]]:
                return Fit(-np.inf, mean, factor, np.inf)
            factor[i, j] = np.sqrt(entry) if i == j else entry / factor[j, j]
        mean[i] = gram[terms[i], -1]
        for k in range(i):
            mean[i] -= factor[i, k] * mean[k]
        mean[i] /= factor[i, i]
        own = 1 + problem.samples * slab if problem.g_prior else slab * factor[i, i] ** 2
        penalty += np.log(own) / 2
    _solve_transposed(factor, mean)
    misfit, signal = _squares(problem.root, terms, mean)
    scale = problem.noise_scale + (misfit + (swell - 1) * signal + ridge * np.sum(mean**2)) / 2
    shape = problem.noise_shape + problem.samples / 2
    return Fit(-penalty - shape * np.log(scale), mean, factor, scale)


@kernel
def _solve_transposed(factor: Floats, vector: Floats) -> None:
    for i in range(len(vector) - 1, -1, -1):
        for k in range(i + 1, len(vector)):
            vector[i] -= factor[k, i] * vector[k]
        vector[i] /= factor[i, i]


@kernel
def _squares(root: Floats, terms: Indices, coefficients: Floats) -> tuple[float, float]:
    """Of the misfit and of the fit. A difference of products would lose a small misfit."""
    misfit = signal = 0.0
    for row in root:
        value = 0.0
        for i, term in enumerate(terms):
            value += row[term] * coefficients[i]
        misfit += (row[-1] - value) ** 2
        signal += value**2
    return misfit, signal


@kernel
def sweep(
    problem: Problem, chosen: Mask, slab: float, coefficients: Floats, rng: np.random.Generator
) -> tuple[float, float]:
    """Redraws `chosen` and `coefficients`, and returns a new slab and noise variance."""
    size = len(chosen)
    now = fit(problem, np.flatnonzero(chosen), slab).log_evidence
    if now == -np.inf:
        chosen[:] = False
        now = fit(problem, np.flatnonzero(chosen), slab).log_evidence
    for term in range(size):
        others = chosen.sum() - chosen[term]
        odds = np.log((SHARE_CHOSEN + others) / (SHARE_LEFT + size - 1 - others))
        odds += problem.favour[term]
        chosen[term] = not chosen[term]
        other = fit(problem, np.flatnonzero(chosen), slab).log_evidence
        if other - now + (odds if chosen[term] else -odds) > rng.logistic():
            now = other
        else:
            chosen[term] = not chosen[term]
    for _ in range(size // 2 if 0 < chosen.sum() < size else 0):
        inside, outside = np.flatnonzero(chosen), np.flatnonzero(~chosen)
        old, new = inside[rng.integers(0, len(inside))], outside[rng.integers(0, len(outside))]
        chosen[old], chosen[new] = False, True
        other = fit(problem, np.flatnonzero(chosen), slab).log_evidence
        if other - now + problem.favour[new] - problem.favour[old] > -rng.standard_exponential():
            now = other
        else:
            chosen[old], chosen[new] = True, False
    return _draw_the_rest(problem, np.flatnonzero(chosen), slab, coefficients, rng)


@kernel
def _draw_the_rest(
    problem: Problem, terms: Indices, slab: float, coefficients: Floats, rng: np.random.Generator
) -> tuple[float, float]:
    found = fit(problem, terms, slab)
    noise = found.noise_scale / rng.standard_gamma(problem.noise_shape + problem.samples / 2)
    drawn = rng.standard_normal(len(terms)) * np.sqrt(noise)
    _solve_transposed(found.factor, drawn)
    drawn += found.mean
    coefficients[:] = 0
    coefficients[terms] = drawn
    square = np.sum(drawn**2)
    if problem.g_prior:
        square = _squares(problem.root, terms, drawn)[1] / problem.samples
    slab = (SLAB_SCALE + square / (2 * noise)) / rng.standard_gamma(SLAB_SHAPE + len(terms) / 2)
    return slab, noise


@kernel
def settle(
    problem: Problem, chosen: Mask, slab: float, first: float, sweeps: int, rng: np.random.Generator
) -> tuple[float, float]:
    """From the `first` share of the data to all of it, so that the chain is not trapped early.
    Returns the slab, and the evidence for where the chain has come to.
    """
    coefficients = np.zeros(len(chosen))
    for step in range(sweeps):
        share = first ** max(1 - 2 * step / sweeps, 0.0)
        part = Problem(
            problem.root * np.sqrt(share),
            problem.gram * share,
            problem.samples * share,
            problem.g_prior,
            problem.noise_shape,
            problem.noise_scale * share,
            problem.favour,
        )
        slab, _ = sweep(part, chosen, slab, coefficients, rng)
    return slab, fit(problem, np.flatnonzero(chosen), slab).log_evidence


@kernel
def run_chain(
    problem: Problem, chosen: Mask, slab: float, sweeps: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Each sweep's coefficients, which are 0 for a term left out; and its slab and noise."""
    draws, scales = np.zeros((sweeps, len(chosen))), np.zeros((sweeps, 2))
    for step in range(sweeps):
        slab, noise = sweep(problem, chosen, slab, draws[step], rng)
        scales[step, 0], scales[step, 1] = slab, noise
    return draws, scales


def run_chains(
    problem: Problem, sweeps: int, rngs: list[np.random.Generator]
) -> list[tuple[Floats, Floats]]:
    """Every other chain starts from least squares, as terms that nearly cancel need a slab far
    wider than a chain would find. One that settles hopelessly far behind joins the best.
    """
    size, gradual = len(problem.favour), min(FIRST_SAMPLES / problem.samples, 1.0)
    best = np.linalg.lstsq(problem.root[:, :-1], problem.root[:, -1])[0].astype(np.float64)
    misfit = _squares(problem.root, np.arange(size), best)[0] + problem.noise_scale
    wide = max(float(np.mean(best**2)) * problem.samples / misfit, 1.0)
    settled = []
    for number, rng in enumerate(rngs):
        chosen = np.full(size, number % 2 == 0)
        slab, first = (wide, 1.0) if chosen[0] else (100.0, gradual)
        settled.append((chosen, *settle(problem, chosen, slab, first, sweeps // 2, rng)))
    leader = max(settled, key=lambda state: state[2])
    starts = [leader if state[2] < leader[2] - HOPELESS else state for state in settled]
    return [
        run_chain(problem, chosen.copy(), slab, sweeps, rng)
        for (chosen, slab, _), rng in zip(starts, rngs, strict=True)
    ]
