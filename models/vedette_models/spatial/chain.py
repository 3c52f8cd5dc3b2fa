"""One Markov chain over a survey's process.

The paper's appendix has slips in its conditionals, so these are derived afresh. Moves of the
covariance have the variance integrated out, and carry the weights along as white noise.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri
from scipy.special import gammaln

from vedette_models.arrays import Floats
from vedette_models.spatial import model as prior
from vedette_models.spatial.kernels import correlations, covariances, visit_stations, whitened
from vedette_models.spatial.model import Survey

STEPS = (1.2, 0.6, 0.2)  # a proposal takes one at random, so nothing needs tuning
FAULT_VISITS = 2  # more in each sweep, as faults and the variance hold each other back
_NO_SHIFT = np.zeros((2, 1))
_SHIFT_OPTIONS = np.hstack([_NO_SHIFT, [prior.SHIFTS, np.log(prior.SHIFT_CHANCES)]])
_LOG_FREEDOM = (
    np.log(prior.FREEDOM_CHANCES)
    + prior.FREEDOMS / 2 * np.log(prior.FREEDOMS / 2)
    - gammaln(prior.FREEDOMS / 2)
)


@dataclass(frozen=True, eq=False)
class Reach:
    """A correlation length, with what follows from it."""

    survey: Survey
    length: float

    @cached_property
    def correlation(self) -> Floats:
        return correlations(self.survey.distances, self.length, self.survey.smoothness)

    @cached_property
    def weight_root(self) -> Floats:
        shared = (1 - prior.WEIGHT_NUGGET) * self.correlation
        np.fill_diagonal(shared, 1)
        return np.asarray(dpotrf(shared.T, lower=True, overwrite_a=True)[0])

    @cached_property
    def weight_precision(self) -> Floats:
        return _inverse(self.weight_root)


@dataclass(frozen=True, eq=False)
class Shape:
    """The covariance, apart from the variance that scales it."""

    reach: Reach
    nugget: float
    tails: float  # 0 but in the GLG process
    log_weights: Floats
    shifts: Floats

    def covariance(self) -> Floats:
        return covariances(self.reach.correlation, self.log_weights, self.nugget + self.shifts)

    @cached_property
    def root(self) -> Floats | None:
        root, failed = dpotrf(self.covariance().T, lower=True, overwrite_a=True)
        return None if failed else root

    def white_weights(self) -> Floats:
        centred = (self.log_weights + self.tails / 2) / np.sqrt(self.tails)
        return whitened(self.reach.weight_root, centred)[0]

    def with_weights(self, white: Floats) -> "Shape":
        weights = np.sqrt(self.tails) * (self.reach.weight_root @ white) - self.tails / 2
        return replace(self, log_weights=weights)


class Chain:
    """With `faults`, any station may also be shifted."""

    def __init__(self, survey: Survey, faults: bool, rng: np.random.Generator) -> None:
        self.survey, self._faults, self._rng = survey, faults, rng
        count = len(survey.values)
        self.coefficients, self.variance = np.zeros(survey.design.shape[1]), 1.0
        self.weight = 1.0  # the Student-t process's one weight, by which `variance` is divided
        far = faults & (np.abs(survey.values) > 4)
        sizes = np.searchsorted(prior.SHIFTS, survey.values**2).clip(max=len(prior.SHIFTS) - 1)
        self.shape = Shape(
            Reach(survey, rng.uniform(0.1, 1)),
            nugget=prior.NUGGET_MEDIAN * survey.nugget,
            tails=0.25 * (survey.model == "glg"),
            log_weights=np.zeros(count),
            shifts=np.where(far, prior.SHIFTS[sizes], 0.0),
        )
        if self.shape.tails:
            self.shape = self.shape.with_weights(rng.standard_normal(count))
        self.precision = np.eye(count)  # of the shape, after each sweep

    @property
    def rest(self) -> Floats:
        return self.survey.values - self.survey.design @ self.coefficients

    def sweep(self) -> None:
        rest = self.rest
        self._move_shape(rest)
        assert self.shape.root is not None, "no move to a singular covariance is taken"
        self.precision = _inverse(self.shape.root)
        self._draw_variance(rest)
        if self.survey.model == "student":
            self._draw_weight()
        if self.shape.tails or self._faults:
            self._visit_stations(rest, self.shape.tails)
        for _ in range(FAULT_VISITS if self._faults else 0):
            self._draw_variance(rest)
            self._visit_stations(rest, tails=0.0)
        self._draw_coefficients()

    def _draw_variance(self, rest: Floats) -> None:
        scale = prior.VARIANCE_SCALE / self.weight + rest @ self.precision @ rest / 2
        self.variance = float(scale) / self._rng.gamma(prior.VARIANCE_SHAPE + len(rest) / 2)

    def _move_shape(self, rest: Floats) -> None:
        moves = [self._other_reach]
        moves += [self._other_nugget] if self.shape.nugget else []
        moves += [self._other_tails, self._other_weights] if self.shape.tails else []
        fit = self._fit(self.shape, rest)
        for move in moves:
            shape, gain = move(self.shape, STEPS[int(self._rng.random() * len(STEPS))])
            other = self._fit(shape, rest)
            if self._takes(other - fit + gain):
                self.shape, fit = shape, other

    def _fit(self, shape: Shape, rest: Floats) -> float:
        if shape.root is None:
            return -np.inf
        white, log_determinant = whitened(shape.root, rest)
        scale = prior.VARIANCE_SCALE / self.weight + white @ white / 2
        return float(-log_determinant - (prior.VARIANCE_SHAPE + len(rest) / 2) * np.log(scale))

    def _takes(self, gain: float) -> bool:
        return gain > -self._rng.standard_exponential()

    def _other_reach(self, shape: Shape, step: float) -> tuple[Shape, float]:
        """Each move gives its proposal, and what it gains in log prior."""
        jump, old = step * self._rng.standard_normal(), shape.reach.length
        other = replace(shape, reach=Reach(self.survey, old * np.exp(jump)))
        other = other.with_weights(shape.white_weights()) if shape.tails else other
        return other, jump - (other.reach.length - old) / prior.MEAN_REACH

    def _other_nugget(self, shape: Shape, step: float) -> tuple[Shape, float]:
        old = np.log(shape.nugget / prior.NUGGET_MEDIAN)
        new = old + 2 * step * self._rng.standard_normal()
        gain = (old**2 - new**2) / (2 * prior.NUGGET_LOG_SD**2)
        return replace(shape, nugget=prior.NUGGET_MEDIAN * np.exp(new)), gain

    def _other_tails(self, shape: Shape, step: float) -> tuple[Shape, float]:
        tails = shape.tails * np.exp(step * self._rng.standard_normal())
        gain = prior.log_tails_prior(tails) - prior.log_tails_prior(shape.tails)
        return replace(shape, tails=tails).with_weights(shape.white_weights()), float(gain)

    def _other_weights(self, shape: Shape, step: float) -> tuple[Shape, float]:
        """A Crank-Nicolson step, which leaves the prior as it is."""
        angle = step * 3 / np.sqrt(len(shape.shifts))
        fresh = self._rng.standard_normal(len(shape.shifts))
        return shape.with_weights(np.cos(angle) * shape.white_weights() + np.sin(angle) * fresh), 0

    def _visit_stations(self, rest: Floats, tails: float) -> None:
        """With no `tails`, the weights stay as they are."""
        shape, options = self.shape, _NO_SHIFT
        weights, shifts = shape.log_weights.copy(), shape.shifts.copy()
        if self._faults:
            faulty = np.count_nonzero(shifts)
            share = self._rng.beta(prior.FAULTY + faulty, prior.SOUND + len(rest) - faulty)
            options = _SHIFT_OPTIONS.copy()
            options[1, 0] = np.log((1 - share) / share)
        visit_stations(
            rest / np.sqrt(self.variance),
            self.precision,
            weights,
            shape.reach.weight_precision if tails else self.precision,
            tails,
            shifts,
            shape.nugget,
            options,
            self._rng,
        )
        self.shape = replace(shape, log_weights=weights, shifts=shifts)

    def _draw_weight(self) -> None:
        """The degrees of freedom given the weight, and then the weight."""
        half = prior.FREEDOMS / 2
        odds = _LOG_FREEDOM + half * (np.log(self.weight) - self.weight)
        chosen = half[np.argmax(odds + self._rng.gumbel(size=len(half)))]
        other = self._rng.gamma(chosen) / chosen
        gain = prior.VARIANCE_SHAPE * np.log(self.weight / other)
        gain += prior.VARIANCE_SCALE / self.variance * (1 / self.weight - 1 / other)
        if self._takes(gain):
            self.weight = other

    def _draw_coefficients(self) -> None:
        design = self.survey.design
        weighted = design.T @ self.precision / self.variance
        information = weighted @ design + np.eye(design.shape[1]) / prior.COEFFICIENT_SD**2
        noise = dpotrf(information, lower=True)[0] @ self._rng.standard_normal(len(information))
        self.coefficients = np.linalg.solve(information, weighted @ self.survey.values + noise)


def _inverse(root: Floats) -> Floats:
    lower = dpotri(root, lower=True)[0]
    inverse = lower + lower.T
    np.fill_diagonal(inverse, lower.diagonal())
    return np.ascontiguousarray(inverse)
