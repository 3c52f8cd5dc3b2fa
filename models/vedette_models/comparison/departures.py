"""How far a reading is from its sensor's own normal, given what the whole field was doing.

For the sensors of one quantity, a reading is modelled as

    level + daily cycle + gains × the field's movements + scale × departure.

The first movement is the rise and fall of the whole field; large fields may have more, such as a
tilt. Each reading is set against those of its own tick, so readings of different ages compare.
"""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import solveh_banded

from vedette_models.arrays import Floats, Indices
from vedette_models.jit import kernel
from vedette_models.rounding import rounding_step
from vedette_models.routine import MIN_DAYS

HARMONICS = 2  # of the daily cycle
MIN_READINGS = 20
ROBUST_PASSES = 10
MAX_MOVEMENTS = 6
# A further movement must be as large as this many sensors, so that it cannot hide one's fault.
BROAD = 15
SAMPLED_SENSORS = 500
OUTLYING = 2.0  # deviations at which a reading's say in the movement is halved
FORGOTTEN = 0.5  # the autocorrelation below which two departures count as separate evidence


@dataclass(frozen=True)
class Normals:
    """One entry per sensor. A sensor that the history cannot describe has a NaN `scale`."""

    log_offset: float  # readings become log(reading + this); NaN leaves them as they are
    gains: Floats  # sensors x movements
    cycle: Floats  # sensors x (level, then the daily sines and cosines)
    scale: Floats
    steps: Floats  # each movement's variance from one tick to the next

    @classmethod
    def fit(cls, history: Floats, days: Floats) -> Self:
        """`history` is ticks x sensors with NaN gaps, and `days` each tick's time in days."""
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # gaps and constant sensors give NaN, as they should
            log_offset = _log_offset(history)
            values = _transform(history, log_offset)
            standard = standardised(values)
            cycle = _cycle(days) * ([1] + [np.ptp(days) >= MIN_DAYS] * 2 * HARMONICS)
            design = np.column_stack([np.nanmedian(standard, axis=1), cycle])
            sample = values[:, :: -(-values.shape[1] // SAMPLED_SENSORS)]
            while design.shape[1] < MAX_MOVEMENTS + cycle.shape[1]:
                further = _broad_movement(sample - design @ _regress(design, sample).T)
                if further is None:
                    break
                design = np.column_stack([further, design])
            terms = _regress(design, values)
            scale = np.maximum(_spread(values - design @ terms.T), _half_steps(history, log_offset))
            scale[np.isfinite(standard).sum(axis=0) < MIN_READINGS] = np.nan
            count = design.shape[1] - cycle.shape[1]
            steps = np.nanmean(np.diff(design[:, :count], axis=0) ** 2, axis=0)
        steps = np.where(steps > 0, steps, 1.0)
        return cls(log_offset, terms[:, :count], terms[:, count:], scale, steps)

    def departures(
        self, ticks: Indices, days: Floats, sensors: Indices, readings: Floats
    ) -> tuple[Floats, Floats]:
        """For each reading: its departure in deviations, and the same in the sensor's unit."""
        scale, values = self.scale[sensors], _transform(readings, self.log_offset)
        rest = (values - np.einsum("ij,ij->i", _cycle(days), self.cycle[sensors])) / scale
        if (known := np.isfinite(rest)).any():
            slopes = (self.gains[sensors] / scale[:, None])[known]
            slots = ticks[known] - ticks[known].min()
            rest[known] = _without_movements(slots, sensors[known], rest[known], slopes, self.steps)
        expected = values - rest * scale
        if not np.isnan(self.log_offset):
            expected = np.exp(expected) - self.log_offset
        return rest, readings - expected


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


def _half_steps(history: Floats, log_offset: float) -> Floats:
    """The least scale of each sensor. Rounded sensors can agree exactly for most of a history."""
    steps = np.array([rounding_step(readings) for readings in history.T])
    if not np.isnan(log_offset):
        steps /= np.nanmedian(history, axis=0) + log_offset
    return np.asarray(steps / 2)


def _cycle(days: Floats) -> Floats:
    angles = 2 * np.pi * np.multiply.outer(days % 1, np.arange(1, HARMONICS + 1))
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
    seen = np.isfinite(values) & np.isfinite(design.sum(axis=1))[:, None]
    design, filled, size = np.nan_to_num(design), np.where(seen, values, 0), design.shape[1]
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)

    def solved(weights: Floats) -> Floats:
        gram = (weights.T @ products).reshape(-1, size, size) + 1e-9 * np.eye(size)
        terms = np.linalg.solve(gram, ((weights * filled).T @ design)[..., None])
        return np.asarray(terms[..., 0], np.float64)

    terms = solved(seen.astype(np.float64))
    for _ in range(2):
        misfit = np.where(seen, values - design @ terms.T, np.nan)
        terms = solved(np.where(seen, np.fmin(1, OUTLYING * _spread(misfit) / np.abs(misfit)), 0))
    return terms


def _broad_movement(rest: Floats) -> Floats | None:
    """The course of the first principal component of `rest`, if many sensors share it."""
    sample = np.nan_to_num(standardised(rest)).clip(-4, 4) / np.sqrt(len(rest))
    squares, directions = np.linalg.eigh(sample.T @ sample)
    chance = (1 + np.sqrt(sample.shape[1] / len(sample))) ** 2  # the largest that noise gives
    if squares[-1] <= max(BROAD, 2 * chance):
        return None
    return np.asarray(sample @ directions[:, -1] * np.sqrt(len(sample) / squares[-1]))


def _without_movements(
    ticks: Indices, sensors: Indices, rest: Floats, slopes: Floats, steps: Floats
) -> Floats:
    """Take from `rest` the random walks that best explain it, discounting odd sensors."""
    length = ticks.max() + 2  # one spare tick, so that the band is never empty
    walk = np.array([np.full(length, -1.0), np.full(length, 2.0)])
    walk[1, [0, -1]] = 1.001  # a faint pull to normal, for a field with no shared part
    movements, weights = np.zeros((len(steps), length)), np.ones(len(rest))
    visits, rest = np.bincount(sensors)[sensors], rest.clip(-1e9, 1e9)
    slopes = np.ascontiguousarray(slopes.T)
    for _ in range(ROBUST_PASSES):
        for slope, step, movement in zip(slopes, steps, movements, strict=True):
            band = walk / step
            say, pull = _tick_sums(ticks, rest, slope, weights, movement)
            band[1] += say
            change = solveh_banded(band, pull) - movement
            movement += change
            rest -= slope * change[ticks]
        # Half of the blame is the sensor's record, which tells two readings of one tick apart.
        blame = (rest**2 + np.bincount(sensors, rest**2)[sensors] / visits) / 2
        weights = 1 / (1 + blame / OUTLYING**2)
    return rest


@kernel
def _tick_sums(
    ticks: Indices, rest: Floats, slope: Floats, weights: Floats, movement: Floats
) -> tuple[Floats, Floats]:
    """Both sides of each tick's normal equation for one movement, which `rest` is without."""
    say, pull = np.zeros(len(movement)), np.zeros(len(movement))
    for i, tick in enumerate(ticks):
        say[tick] += weights[i] * slope[i] ** 2
        pull[tick] += weights[i] * slope[i] * (rest[i] + slope[i] * movement[tick])
    return say, pull
