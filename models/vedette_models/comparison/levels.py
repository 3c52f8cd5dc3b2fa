"""Each sensor's level over a stretch of time, in a form that compares with its neighbours'.

Sensors are read at different ticks and have different gaps, so plain averages would compare one's
warm days with another's cold nights. Readings are fitted as level + what the field was doing.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from vedette_models.arrays import Floats, Indices
from vedette_models.rounding import WITHIN_STEPS, rounding_step

MIN_READINGS = 5  # of a sensor, for it to have a level
SLOT_READINGS = 5  # that the field's course is taken from; ticks are pooled to have so many
POLISHES = 3
ALIKE_FACTOR = 2.0  # sensors vary alike if their swings are within this factor of the median


@dataclass(frozen=True)
class Levels:
    level: Floats  # for each sensor, or NaN
    noise: float  # the deviation of a reading from its level and the field's course
    rounding: float  # rounding alone can set two levels this far apart
    alike: float  # the share of the sensors that vary alike, as those of one quantity do

    @classmethod
    def fit(cls, count: int, ticks: Indices, sensors: Indices, values: Floats) -> Self:
        """From the readings of `count` sensors, given with each one's tick and sensor."""
        enough = np.bincount(sensors, minlength=count)[sensors] >= MIN_READINGS
        ticks, sensors, values = ticks[enough], sensors[enough], values[enough]
        if not len(values):
            return cls(np.full(count, np.nan), 0.0, 0.0, 0.0)
        times, slots = np.unique(ticks, return_inverse=True)
        slots //= -(-SLOT_READINGS * len(times) // len(values))
        level = midmeans(sensors, values, count)
        step = rounding_step(values)
        swing = midmeans(sensors, np.abs(values - level[sensors]), count)
        swing = swing[np.isfinite(swing)] + step
        usual = np.median(swing)
        alike = np.mean((swing <= ALIKE_FACTOR * usual) & (usual <= ALIKE_FACTOR * swing))
        for _ in range(POLISHES):
            course = midmeans(slots, values - level[sensors], slots.max() + 1)[slots]
            level = midmeans(sensors, values - course, count)
        noise = np.median(np.abs(values - course - level[sensors])) / 0.6745
        return cls(level, float(noise), WITHIN_STEPS * step, float(alike))


def centred_logs(parts: Floats) -> Floats:
    """The centred log-ratios of compositions (rows), over the parts that are positive."""
    present = parts > 0
    logs = np.log(np.where(present, parts, 1.0))
    centre = logs.sum(axis=1, keepdims=True) / present.sum(axis=1, keepdims=True).clip(min=1)
    return np.where(present, logs - centre, np.nan)


def midmeans(groups: Indices, values: Floats, count: int) -> Floats:
    """The mean of the middle half of each group, which unlike a median is not rounded."""
    order = np.lexsort((values, groups))
    groups, values, sizes = groups[order], values[order], np.bincount(groups, minlength=count)
    rank, size = np.arange(len(groups)) - (np.cumsum(sizes) - sizes)[groups], sizes[groups]
    middle = np.minimum(rank, size - 1 - rank) >= (size + 1) // 4
    kept = np.bincount(groups[middle], minlength=count)
    return np.bincount(groups[middle], values[middle], count) / np.where(kept, kept, np.nan)
