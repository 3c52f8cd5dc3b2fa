"""How far a reading is from its sensor's own normal, given what the whole field was doing.

For the sensors of one quantity, a reading is modelled as

    level + daily cycle + gain × the field's movement + scale × departure.

Each reading is set against the movement at its own tick, so readings of different ages compare.
"""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import solveh_banded

from vedette_models.arrays import Floats, Indices

HARMONICS = 2
MIN_READINGS = 20
MIN_DAYS = 3  # fewer cannot tell a daily cycle from the weather of those days
ROBUST_PASSES = 10
OUTLYING = 2.0  # deviations at which a reading's say in the movement is halved
FORGOTTEN = 0.5  # the autocorrelation below which two departures count as separate evidence


@dataclass(frozen=True)
class Normals:
    """One entry per sensor. A sensor that the history cannot describe has a NaN `scale`."""

    log_offset: float  # readings become log(reading + this); NaN leaves them as they are
    terms: Floats  # sensors x (gain, level, then the daily cycle's sines and cosines)
    scale: Floats
    step: float  # the variance of the movement from one tick to the next

    @classmethod
    def fit(cls, history: Floats, days: Floats) -> Self:
        """`history` is ticks x sensors with NaN gaps, and `days` each tick's time in days."""
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # gaps and constant sensors give NaN, as they should
            log_offset = _log_offset(history)
            values = _transform(history, log_offset)
            standard = standardised(values)
            movement = np.nanmedian(standard, axis=1)
            design = np.column_stack([movement, _cycle(days)])
            used = 2 + 2 * HARMONICS * (np.ptp(days) >= MIN_DAYS)
            terms = np.zeros((history.shape[1], design.shape[1]))
            terms[:, :used] = _regress(design[:, :used], values)
            scale = _spread(values - design @ terms.T)
            scale[np.isfinite(standard).sum(axis=0) < MIN_READINGS] = np.nan
            step = np.nanmean(np.diff(movement) ** 2)
        return cls(log_offset, terms, scale, float(step) if step > 0 else 1.0)

    def departures(
        self, ticks: Indices, days: Floats, sensors: Indices, readings: Floats
    ) -> tuple[Floats, Floats]:
        """For each reading: its departure in deviations, and the same in the sensor's unit."""
        gain, scale = self.terms[sensors, 0], self.scale[sensors]
        usual = np.einsum("ij,ij->i", _cycle(days), self.terms[sensors, 1:])
        rest = (_transform(readings, self.log_offset) - usual) / scale
        known = np.isfinite(rest)
        movement = np.zeros(len(readings))
        if known.any():
            slots = ticks[known] - ticks[known].min()
            slope = (gain / scale)[known]
            movement[known] = _movement(slots, sensors[known], rest[known], slope, self.step)[slots]
        expected = usual + gain * movement
        if not np.isnan(self.log_offset):
            expected = np.exp(expected) - self.log_offset
        return rest - gain / scale * movement, readings - expected


def standardised(history: Floats) -> Floats:
    """Each sensor about its median, in robust deviations. A constant one becomes NaN."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a sensor with no readings has no median
        centred = history - np.nanmedian(history, axis=0)
    return np.asarray(centred / _spread(centred))


def memory_ticks(departures: Floats) -> int:
    """How many ticks it takes normal departures (ticks x sensors) to forget where they were."""
    clipped, lag = np.clip(departures, -3, 3), 1
    while lag < len(clipped) // 10:
        products = clipped[lag:] * clipped[:-lag]
        squares = np.where(np.isnan(products), np.nan, clipped[lag:] ** 2)
        if not np.nansum(products) > FORGOTTEN * np.nansum(squares):
            break
        lag += 1 + lag // 4
    return lag


def _log_offset(history: Floats) -> float:
    """Concentrations and the like differ between stations in proportion to their level."""
    level = np.nanmedian(history, axis=1)
    scatter = np.nanmedian(np.abs(history - level[:, None]), axis=1)
    low, high = np.nanquantile(level, [0.1, 0.9])
    positive = np.nanmin(history) >= 0 and high > 3 * low > 0
    seen = np.isfinite(level)
    if positive and np.corrcoef(np.sqrt([level[seen], scatter[seen]]))[0, 1] > 0.5:
        return float(low)  # keeps readings near zero from dominating
    return np.nan


def _transform(values: Floats, log_offset: float) -> Floats:
    return values if np.isnan(log_offset) else np.log(np.maximum(values, 0) + log_offset)


def _cycle(days: Floats) -> Floats:
    angles = 2 * np.pi * np.outer(days % 1, np.arange(1, HARMONICS + 1))
    return np.column_stack([np.ones(len(days)), np.sin(angles), np.cos(angles)])


def _spread(centred: Floats) -> Floats:
    """A deviation that ignores a few outliers, but not heavy tails. NaN where there is none."""
    size = np.sort(np.abs(centred), axis=0)  # NaN sorts last
    last = np.maximum(np.isfinite(size).sum(axis=0) - 1, 0)
    half, most = (size[(last * q).astype(int), np.arange(size.shape[1])] for q in (0.5, 0.95))
    spread = np.maximum(half / 0.674, most / 1.96)
    return np.where(spread > 0, spread, np.nan)


def _regress(design: Floats, values: Floats) -> Floats:
    """Each column of `values` on `design`, with Huber's weights."""
    seen = np.isfinite(values) & np.isfinite(design[:, :1])
    design, filled, size = np.nan_to_num(design), np.where(seen, values, 0), design.shape[1]
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    weights = seen.astype(np.float64)
    for _ in range(3):
        gram = (weights.T @ products).reshape(-1, size, size) + 1e-9 * np.eye(size)
        terms = np.linalg.solve(gram, ((weights * filled).T @ design)[..., None])[..., 0]
        misfit = np.where(seen, values - design @ terms.T, np.nan)
        weights = seen * np.fmin(1, OUTLYING * _spread(misfit) / np.abs(misfit))
    return np.asarray(terms)


def _movement(ticks: Indices, sensors: Indices, rest: Floats, slope: Floats, step: float) -> Floats:
    """The random walk that best explains `rest` = `slope` × movement, discounting odd sensors."""
    length = ticks.max() + 2  # one spare tick, so that the band is never empty
    walk = np.array([np.full(length, -1 / step), np.full(length, 2 / step)])
    walk[1, [0, -1]] = 1 / step + 1e-3  # a faint pull to normal, for a field with no shared part
    weights = np.ones(len(rest))
    visits = np.bincount(sensors)[sensors]
    for _ in range(ROBUST_PASSES):
        band = walk + [[0], [1]] * np.bincount(ticks, weights * slope**2, length)
        movement = solveh_banded(band, np.bincount(ticks, weights * slope * rest, length))
        misfit = np.minimum(np.abs(rest - slope * movement[ticks]), 1e100) ** 2
        # Half of the blame is the sensor's record, which tells two readings of one tick apart.
        blame = (misfit + np.bincount(sensors, misfit)[sensors] / visits) / 2
        weights = 1 / (1 + blame / OUTLYING**2)
    return np.asarray(movement)
