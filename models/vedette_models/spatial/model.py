"""A survey in standard units, and the priors that go with them.

In the paper's symbols: values z, design X, coefficients β, variance σ², reach φ, nugget τ²/σ²,
weights λ, tails ν.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.distance import pdist, squareform
from scipy.special import polygamma

from vedette_models.arrays import Floats
from vedette_models.rounding import TIED, rounding_step

MODELS = ("gaussian", "student", "glg")

# Priors, for values whose scatter about the trend is 1 and distances whose median is 1.
COEFFICIENT_SD = 10.0
VARIANCE_SHAPE, VARIANCE_SCALE = 1.0, 0.01  # inverse gamma
MEAN_REACH = 1.0  # exponential
NUGGET_MEDIAN, NUGGET_LOG_SD = 0.005, 2.0  # log-normal
TAILS_CHI, TAILS_PSI = 0.25, 4.0  # generalised inverse Gaussian of order 0, with a mean of 0.36
# The weights have this much of a nugget, so that stations at one place may differ in theirs.
WEIGHT_NUGGET = 0.01

# The Student-t process's degrees of freedom, under the paper's Jeffreys prior.
FREEDOMS = np.geomspace(1, 200, 40)
_information = polygamma(1, FREEDOMS / 2) - polygamma(1, (FREEDOMS + 1) / 2)
_information -= 2 * (FREEDOMS + 3) / (FREEDOMS * (FREEDOMS + 1) ** 2)
_density = FREEDOMS * np.sqrt(FREEDOMS / (FREEDOMS + 3) * _information)  # of the logarithm
FREEDOM_CHANCES = _density / _density.sum()

# A faulty station is shifted. The shift's variance, over the process's, has a Cauchy's tail.
SHIFTS = 4.0 ** np.arange(15)
SHIFT_CHANCES = np.minimum(1, 2 / np.sqrt(SHIFTS)) / np.minimum(1, 2 / np.sqrt(SHIFTS)).sum()
FAULTY, SOUND = 2.0, 10.0  # beta, of the share that is faulty
# Where this share of the values agree, a gap too wide for a rounding step is not one.
UNANIMOUS = 0.9
LARGEST_VALUE = 1e4  # a value further out is no more certain, and only strains the arithmetic


@dataclass(frozen=True, eq=False)
class Survey:
    values: Floats
    design: Floats  # stations x terms
    distances: Floats
    model: str
    smoothness: float
    nugget: bool
    centre: Floats  # a value is centre + scale x the standard one
    scale: float
    step: float = 0.0  # in which the values were rounded

    @classmethod
    def of(
        cls,
        xy: Floats,
        values: Floats,
        covariates: Floats,
        model: str,
        smoothness: float,
        nugget: bool,
    ) -> Self:
        design = _independent_columns(covariates)
        step = rounding_step(values)
        values = _unrounded(_tamed(values), step)
        centre = _robust_trend(design, values)
        scale = _scatter(values - centre, design.shape[1], float(np.median(np.abs(values))))
        standard = ((values - centre) / scale).clip(-LARGEST_VALUE, LARGEST_VALUE)
        apart = pdist(xy)
        unit = np.median(apart[apart > 0]) if apart.any() else 1.0
        distances = squareform(apart / unit)
        return cls(
            standard, design, distances, model, smoothness, nugget, centre, scale, step / scale
        )


def log_tails_prior(tails: Floats | float) -> Floats:
    """The density of the logarithm, up to a constant."""
    return np.asarray(-(TAILS_CHI / tails + TAILS_PSI * tails) / 2)


def _tamed(values: Floats) -> Floats:
    """A fill value such as 1e37 would leave no precision for the rest."""
    middle = np.median(values)
    reach = 10 * LARGEST_VALUE * np.median(np.abs(values - middle))
    return values.clip(middle - reach, middle + reach) if reach else values


def _unrounded(values: Floats, step: float) -> Floats:
    """Ties would pass for a process with no noise, so each value is spread over its last digit."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) <= (1 - TIED) * len(values) and counts.max() < UNANIMOUS * len(values):
        step = step or np.diff(levels).min()
    return np.asarray(values + step * np.random.default_rng(0).uniform(-0.5, 0.5, len(values)))


def _independent_columns(covariates: Floats) -> Floats:
    """A constant, and orthogonal columns of unit variance that span the covariates."""
    varying = covariates[:, np.ptp(covariates, axis=0) > 0]
    centred = varying - varying.mean(axis=0)
    basis, sizes, _ = np.linalg.svd(centred / centred.std(axis=0), full_matrices=False)
    kept = basis[:, sizes > 1e-6 * np.sqrt(len(basis))]
    signs = np.where((kept**3).sum(axis=0) < 0, -1, 1)  # LAPACK's depend on rounding
    return np.column_stack([np.ones(len(covariates)), np.sqrt(len(basis)) * kept * signs])


def _robust_trend(design: Floats, values: Floats) -> Floats:
    """Huber's regression, begun from the median."""
    middle = np.median(values)
    rest = values - middle
    for _ in range(20):
        size = np.abs(rest)
        if not (limit := 2 * np.median(size)):
            break
        root = np.sqrt(limit / np.maximum(size, limit))
        fit = np.linalg.lstsq(design * root[:, None], (values - middle) * root)[0]
        rest = values - middle - design @ fit
    return np.asarray(values - rest)


def _scatter(rest: Floats, terms: int, usual: float) -> float:
    """From the median size, or where most values are exactly on the trend, from the mean."""
    size, rounding = np.sort(np.abs(rest))[terms:], 1e-12 * usual
    for scatter in (np.median(size) / 0.6745, size.mean()):
        if scatter > rounding:
            return float(scatter)
    return usual or 1.0
