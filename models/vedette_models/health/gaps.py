"""When a sensor that is well gives no answer: its habit of gaps, and the hours when it sleeps."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import maximum_filter1d

from vedette_models.arrays import Floats, Indices, Singles
from vedette_models.health.columns import Lengths, Runs, blocks
from vedette_models.routine import Smoothing, no_routine, routine_at

# Silence takes this many missed plans, and more where gaps are so common that chance would give
# that many with a probability above MISS_CHANCE.
MIN_MISSES, MAX_MISSES, MISS_CHANCE = 5, 100, 1e-6
GAP_FACTOR = 3  # and it lasts this many times longer than the gaps that are a habit
# A sleeper's nights are excused, so its silence must be found within a day, from fewer plans.
MIN_SLEEPER_MISSES = 3
ASLEEP = 0.6  # the share of days on which a sensor is absent at some hour, if it sleeps then
LEAST_SLEEP = 0.05  # of its time
DUSK_DAYS = 4 / 24  # how far the seasons may move the ends of a night


@dataclass(frozen=True)
class Gaps:
    """One entry per sensor, except where said."""

    longest_gap: Floats  # ticks beyond which no answer is not normal
    misses: Floats  # plans that it must miss in a row to be silent
    miss_share: Floats  # of its plans, while it is awake; NaN before there is a history
    sleepers: Indices  # the sensors that are absent by routine
    sleep: Singles  # for those: a routine's table of the chance of being absent
    longest_sleep: Floats  # for those: ticks beyond which it is no night

    @classmethod
    def unknown(cls, count: int) -> Self:
        zero = np.zeros(count)
        return cls(
            zero, zero + MIN_MISSES, zero + np.nan, np.zeros(0, np.int64), no_routine(0), zero[:0]
        )

    @classmethod
    def fit(cls, history: Floats, peers: list[Indices], days: Floats | None) -> Self:
        """One outage is no habit, so a sensor's longest gap does not count."""
        habitual, missing = _habitual(history)
        sleepers, sleep = _sleep(history, missing, days)
        nights = GAP_FACTOR * habitual[sleepers]
        if len(sleepers) and days is not None:
            awake = np.where(routine_at(near_sleep(sleep), days) > ASLEEP, 0, history[:, sleepers])
            habitual[sleepers], missing[sleepers] = _habitual(awake)
        for members in peers:
            habitual[members] = np.maximum(habitual[members], np.quantile(habitual[members], 0.75))
        least = np.full(len(missing), MIN_MISSES)
        least[sleepers] = MIN_SLEEPER_MISSES
        misses = np.ceil(np.log(MISS_CHANCE) / np.log(missing.clip(min=MISS_CHANCE)))
        return cls(
            GAP_FACTOR * habitual, misses.clip(least, MAX_MISSES), missing, sleepers, sleep, nights
        )


def near_sleep(sleep: Singles) -> Singles:
    """The same table, with each night widened by as much as the seasons may move it."""
    if not sleep.size:
        return sleep
    width = 2 * int(DUSK_DAYS * sleep.shape[1]) + 1
    week = sleep.reshape(-1, sleep.shape[2])
    return np.asarray(maximum_filter1d(week, width, axis=0, mode="wrap").reshape(sleep.shape))


def _habitual(history: Floats) -> tuple[Floats, Floats]:
    """Each sensor's second longest gap, and the share that it missed apart from its longest."""
    habitual, missing = np.zeros((2, history.shape[1]))
    for part, block in blocks(history):
        if not (absent := np.isnan(block)).any():
            continue
        runs = Runs.of(absent)
        gaps = Lengths(runs.row[runs.value], runs.length[runs.value], len(block))
        habitual[part] = gaps.longest(2)
        missing[part] = (absent.sum(axis=1) - gaps.longest()) / (len(history) - gaps.longest() + 1)
    return habitual, missing


def _sleep(history: Floats, missing: Floats, days: Floats | None) -> tuple[Indices, Singles]:
    gappy = np.flatnonzero(missing > LEAST_SLEEP)
    if days is None or len(days) < 2 or not len(gappy):
        return gappy[:0], no_routine(0)
    absent = np.isnan(history[:, gappy]).astype(np.float32)
    table = Smoothing.choose(absent, days, 1 / np.median(np.diff(days))).fit(absent, days)
    table += absent.mean(axis=0)
    sleeps = (table.max(axis=(0, 1), initial=0) > ASLEEP) & (
        table.min(axis=(0, 1), initial=1) < 1 - ASLEEP
    )
    return gappy[sleeps], np.ascontiguousarray(table[:, :, sleeps])
