"""The paper's diagnostics, from draws of its process with no faults added."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from vedette_models.arrays import Floats, Mask
from vedette_models.spatial.chain import Chain
from vedette_models.spatial.model import Survey, log_tails_prior

_NODES = np.linspace(-6, 6, 49)  # deviations of a station's own log weight
_LOG_MASS = -(_NODES**2) / 2 - logsumexp(-(_NODES**2) / 2)


@dataclass(frozen=True, eq=False)
class SpatialDiagnostics:
    """One entry for each station, and NaN for one with no value."""

    residual_draws: Floats  # draws x stations: the standardised spatial residuals (eq. 5)
    concordance: Floats  # the chance that a replicate exceeds the value (eq. 7)
    cpo: Floats  # the value's density, in its own unit, given the other stations (eq. 8)
    cpo_p: Floats  # the chance of a larger value, given the other stations (eq. 9)
    savage_dickey: Floats  # GLG only: below 0.1 is strong evidence of unusual variance (eq. 10)

    @property
    def residual(self) -> Floats:
        return np.asarray(self.residual_draws.mean(axis=0))

    def tail_probability(self, limit: float | None = None) -> Floats:
        """That each residual is beyond `limit`. By default, all stay within it 95% of the time."""
        return np.asarray(self._beyond(limit).mean(axis=0))

    def pair_probability(self, limit: float | None = None) -> Floats:
        """Stations x stations: that both are beyond it (eq. 6)."""
        beyond = self._beyond(limit)
        return beyond.T @ beyond / len(beyond)

    def _beyond(self, limit: float | None) -> Floats:
        seen = ~np.isnan(self.concordance)
        limit = ndtri(0.5 + 0.95 ** (1 / seen.sum()) / 2) if limit is None else limit
        return np.where(seen, np.abs(self.residual_draws) > limit, np.nan)


@dataclass(frozen=True, eq=False)
class Prediction:
    """What the other stations say of each one, in a draw. Values are less the trend."""

    rest: Floats
    mean: Floats  # these two are for the station's weight as drawn
    process: Floats  # the variance without the noise
    noise: float
    weight_lead: Floats  # by how much its log weight is above what the others' predict
    weight_sd: Floats

    @classmethod
    def of(cls, chain: Chain) -> "Prediction":
        shape, rest, variance = chain.shape, chain.rest, 1 / chain.precision.diagonal()
        own = np.maximum(variance - shape.nugget - shape.shifts, 1e-14)
        lead = spread = np.zeros(len(rest))
        if shape.tails:
            ties = shape.reach.weight_precision
            lead = ties @ (shape.log_weights + shape.tails / 2) / ties.diagonal()
            spread = np.sqrt(shape.tails / ties.diagonal())
        mean = rest - variance * (chain.precision @ rest)
        return cls(rest, mean, chain.variance * own, chain.variance * shape.nugget, lead, spread)

    def at(self, change: Floats) -> tuple[Floats, Floats]:
        """The miss and its deviation, had each station's log weight been higher by `change`."""
        factor = np.exp(-change / 2)
        return self.rest - factor * self.mean, np.sqrt(factor**2 * self.process + self.noise)


def residuals(chain: Chain) -> Floats:
    """Eq. 5 multiplies in the wrong order: the weights come first, and then the whitening."""
    shape = chain.shape
    weights = np.exp(shape.log_weights)
    sizes, axes = np.linalg.eigh(shape.reach.correlation + np.diag(shape.nugget * weights))
    scaled = chain.rest * np.sqrt(weights / chain.variance)
    return np.asarray(axes @ (scaled @ axes / np.sqrt(sizes.clip(min=1e-12))))


def predictive_terms(chain: Chain) -> Floats:
    """Rows: concordance; the log density and tail chance of each value given the others; and the
    density of its log weight at 0. The station's own weight is integrated out, which tames CPO.
    """
    shape, seen = chain.shape, Prediction.of(chain)
    spread = np.sqrt(chain.variance * (np.exp(-shape.log_weights) + shape.nugget))
    nodes, mass = (_NODES, _LOG_MASS) if shape.tails else (np.zeros(1), np.zeros(1))
    miss, sd = seen.at(nodes[:, None] * seen.weight_sd - seen.weight_lead)
    density = np.logaddexp.reduce(mass[:, None] + _log_density(miss, sd))
    at_one = np.full(len(spread), np.nan)
    if shape.tails:
        expected = shape.log_weights - seen.weight_lead
        joint = _log_density(*seen.at(-shape.log_weights)) + _log_density(expected, seen.weight_sd)
        at_one = np.exp(np.minimum(joint - density, 50))
    return np.array([ndtr(-seen.rest / spread), density, np.exp(mass) @ ndtr(-miss / sd), at_one])


def summarise(survey: Survey, terms: Floats, draws: Floats, seen: Mask) -> SpatialDiagnostics:
    """`terms` is draws x `predictive_terms`, and `draws` has the `residuals`."""
    concordance, density, tail, at_one = terms.transpose(1, 0, 2)
    total = logsumexp(-density, axis=0)
    columns = (
        draws,
        concordance.mean(axis=0),
        len(terms) * np.exp(-total) / survey.scale,
        (np.exp(-density - total) * tail).sum(axis=0).clip(0, 1),
        at_one.mean(axis=0) / _prior_at_one(),
    )
    return SpatialDiagnostics(*(among_all(column, seen) for column in columns))


def among_all(values: Floats, seen: Mask, missing: float = np.nan) -> Floats:
    found = np.full((*values.shape[:-1], len(seen)), missing)
    found[..., seen] = values
    return found


def _prior_at_one() -> float:
    tails = np.geomspace(1e-3, 30, 400)
    chances = np.exp(log_tails_prior(tails))
    return float(chances @ np.exp(_log_density(tails / 2, np.sqrt(tails))) / chances.sum())


def _log_density(miss: Floats, sd: Floats) -> Floats:
    return np.asarray(-((miss / sd) ** 2 + np.log(2 * np.pi)) / 2 - np.log(sd))
