"""Equation discovery: which few terms of a library explain a signal.

After Nayek, Fuentes, Worden and others, "On spike-and-slab priors for Bayesian equation discovery
of nonlinear dynamical systems via sparse linear regression", Mechanical Systems and Signal
Processing 161 (2021). `smoothing` gives derivatives, `regression` reduces the samples to a small
triangle, `inflation` discounts them for autocorrelation, and `sampler` draws which terms are in.
The seed fixes the result.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from vedette_models.arrays import Floats, Indices
from vedette_models.convergence import check_run, effective_draws, split_rhat
from vedette_models.discovery.regression import MAX_TERMS, Regression
from vedette_models.discovery.sampler import Problem, fit, run_chains

__all__ = ["MAX_TERMS", "SLABS", "Discovery", "Equation", "discover"]

SLABS = ("independent", "g")
NOISE_SHAPE = 1e-4
NOISE_FLOOR = 1e-8  # of the target's size; below it a misfit is only rounding
CONSTANT_FAVOUR = 2.0  # in log odds: an offset is commoner than any term that looks like one
LISTED_EQUATIONS = 5
LEVEL = 0.95


@dataclass(frozen=True, eq=False)
class Equation:
    """One choice of terms. The arrays follow `terms`, and suppose that the choice is right."""

    probability: float
    terms: Indices
    coefficients: Floats
    intervals: Floats  # terms x 2: 95%
    shares: Floats  # each term's root mean square over the target's
    noise_sd: float


@dataclass(frozen=True, eq=False)
class Discovery:
    inclusion: Floats  # the probability that each term is in the equation
    coefficients: Floats  # of the most probable equation, in the original units; 0 elsewhere
    intervals: Floats  # terms x 2: 95%, over all equations
    equations: tuple[Equation, ...]  # the most probable first
    redundant: dict[
        int, tuple[int, ...]
    ]  # terms left out, and the earlier ones that add up to each
    samples: int  # those with no gap
    effective_samples: float  # what they are worth, given how slow and uneven the misfit is
    rhat: float  # near 1 when the chains agree; above 1.1, ask for more sweeps
    effective_draws: float


def discover(
    library: ArrayLike,
    target: ArrayLike,
    seed: int = 0,
    *,
    slab: str = "independent",
    independent_samples: bool = False,
    sweeps: int = 1000,
    chains: int = 4,
) -> Discovery:
    """Regress `target` on `library` (samples x terms), with a spike-and-slab prior.

    `slab` is "independent", or "g" for Zellner's prior. Samples with a NaN are left out. The rest
    are taken to be in order of time, and count for less if the misfit is slow or uneven, unless
    `independent_samples`. Each chain keeps `sweeps` sweeps, after half as many to settle.

    >>> x, noise = np.random.default_rng(0).normal(size=(2, 500))
    >>> found = discover(np.column_stack([x**0, x, x**2, x**3]), 2 * x - x**3 + 0.1 * noise)
    >>> found.equations[0].terms, found.equations[0].coefficients.round(1)
    (array([1, 3]), array([ 2., -1.]))
    """
    if slab not in SLABS:
        raise ValueError(f"slab is {slab!r}; expected {' or '.join(SLABS)}")
    check_run(sweeps, chains)
    data = Regression.of(library, target, independent_samples)
    root, count, size = data.root, data.effective_samples, len(data.kept)
    floor, favour = count * NOISE_FLOOR**2, np.where(data.constant, CONSTANT_FAVOUR, 0.0)
    problem = Problem(root, root.T @ root, count, slab == "g", NOISE_SHAPE, floor, favour)
    runs = run_chains(problem, sweeps, np.random.default_rng(seed).spawn(chains))
    standard, scales = (np.array(part) for part in zip(*runs, strict=True))
    traces = np.concatenate([standard != 0, np.log(scales[:, :, 1:])], axis=2)
    draws = np.zeros((chains * sweeps, size + len(data.redundant)))
    draws[:, data.kept] = standard.reshape(-1, size) * data.units
    choices, which, counts = np.unique(
        draws[:, data.kept] != 0, axis=0, return_inverse=True, return_counts=True
    )
    slabs = scales[:, :, 0].ravel()
    equations = tuple(
        _equation(data, problem, np.flatnonzero(choices[k]), slabs[which == k], len(draws))
        for k in np.argsort(-counts, kind="stable")[:LISTED_EQUATIONS]
    )
    coefficients = np.zeros(draws.shape[1])
    coefficients[equations[0].terms] = equations[0].coefficients
    return Discovery(
        inclusion=(draws != 0).mean(axis=0),
        coefficients=coefficients,
        intervals=np.quantile(draws, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0).T,
        equations=equations,
        redundant=data.redundant,
        samples=data.samples,
        effective_samples=count,
        rhat=split_rhat(traces),
        effective_draws=effective_draws(traces),
    )


def _equation(
    data: Regression, problem: Problem, terms: Indices, slabs: Floats, draws: int
) -> Equation:
    """`slabs` are those of the draws that made this choice."""
    found, shape = fit(problem, terms, float(np.median(slabs))), NOISE_SHAPE + problem.samples / 2
    noise_sd = np.sqrt(found.noise_scale / shape)
    misfit = problem.root[:, -1] - problem.root[:, terms] @ found.mean
    reach = stdtrit(2 * shape, (1 + LEVEL) / 2) * noise_sd
    reach = reach * np.linalg.norm(np.linalg.inv(found.factor), axis=0)
    return Equation(
        probability=len(slabs) / draws,
        terms=data.kept[terms],
        coefficients=found.mean * data.units[terms],
        intervals=((found.mean + [[-1], [1]] * reach) * data.units[terms]).T,
        shares=np.abs(found.mean),
        noise_sd=float(
            np.sqrt(misfit @ misfit / max(problem.samples - len(terms) / data.inflation, 1))
            * data.target_size
        ),
    )
