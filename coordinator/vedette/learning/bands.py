"""Each sensor's band: how far it may step from one reading to the next without waking its hub.

A band is no alarm. It only decides how soon the detector gets to see a reading.
"""

import numpy as np

from vedette.sensors import SensorTable
from vedette.spans import NEVER
from vedette.store.arrays import Arrays
from vedette_models.arrays import Floats, Indices
from vedette_models.signals import BURST, IGNORE

# A band is this many times the step that this share of the history's steps keep within. For normal
# noise that is 6 deviations, which one reading in 40,000 leaves.
MARGIN, QUANTILE = 1.5, 0.995
# A sensor that leaves its band gets one this much wider, and of at least this share of its step.
# So a sensor that has turned restless cannot keep its hub awake.
WIDENING, STEP_SHARE = 1.5, 0.25
NARROWING_READINGS = 2000  # over which it goes back
# A sensor that has left its band is read at every tick for so many, and its hub stays awake.
CHASE_TICKS = 4


def fit_steps(history: Floats, kinds: Indices, turn: int) -> Floats:
    """From ticks x sensors, for readings `turn` ticks apart. Infinity means no band."""
    steps = np.sort(np.abs(history[turn:] - history[:-turn]), axis=0)  # NaN sorts last
    counts = np.isfinite(steps).sum(axis=0)
    if not counts.any():
        return np.full(len(kinds), np.inf)
    usual = steps[(QUANTILE * (counts - 1)).astype(np.int64), np.arange(len(kinds))]
    return np.where((counts == 0) | np.isin(kinds, (BURST, IGNORE)), np.inf, MARGIN * usual)


class Bands:
    """Makes the same check as a sleeping hub, and follows the sensors that fail it."""

    def __init__(self, sensors: SensorTable, saved: Arrays) -> None:
        count, self._low, self._high = len(sensors), sensors.low, sensors.high
        self._fitted = np.full(count, np.inf)
        self._own = {
            "extra": np.zeros(count),  # by which its band has been widened
            "previous": np.full(count, np.nan),
            "read_at": np.full(count, NEVER),
            "left_at": np.full(count, NEVER),
        }
        self._own |= {key: array.copy() for key, array in saved.items() if len(array) == count}

    def state(self) -> Arrays:
        return self._own

    def adopt(self, fitted: Floats) -> None:
        self._fitted = fitted

    def steps(self, sensors: Indices) -> Floats:
        """Rounded up to two digits, which take few bytes."""
        steps = self._fitted[sensors] + self._own["extra"][sensors]
        usable = np.isfinite(steps) & (steps > 0)
        scale = 10.0 ** (1 - np.floor(np.log10(np.where(usable, steps, 1))))
        return np.asarray(np.ceil(steps * scale) / scale)

    def check(self, tick: int, sensors: Indices, values: Floats) -> None:
        """Readings that are older than a sensor's last one are passed over."""
        own = self._own
        newer = own["read_at"][sensors] < tick
        sensors, values = sensors[newer], values[newer]
        before, low, high = own["previous"][sensors], self._low[sensors], self._high[sensors]
        band, step = self._fitted[sensors] + own["extra"][sensors], np.abs(values - before)
        crossed = (before == before.clip(low, high)) & (values != values.clip(low, high))
        own["extra"][sensors] *= 1 - 1 / NARROWING_READINGS
        far = step > band
        wider = np.maximum(WIDENING * band[far], STEP_SHARE * step[far])
        own["extra"][sensors[far]] = wider - self._fitted[sensors[far]]
        own["left_at"][sensors[far | crossed]] = tick
        own["previous"][sensors], own["read_at"][sensors] = values, tick

    def chased(self, tick: int) -> Indices:
        """The sensors that left their bands at `tick` or shortly before."""
        return np.flatnonzero(tick - self._own["left_at"] <= CHASE_TICKS)
