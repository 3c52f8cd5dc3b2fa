"""A routine: what each sensor usually does at each time of the day and of the week.

A routine is a table of days x slots x sensors. It has one day if all days are alike, seven if
they are not, and none if there is no routine. Held-out days choose how fine it is and which days
differ, so a shift keeps its sharp edges while the weather gets a smooth curve.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d

from vedette_models.arrays import AnyArray, Floats, Indices, Singles
from vedette_models.jit import kernel

MIN_DAYS = 3  # fewer cannot tell a routine from the weather of those days
MIN_TICKS_A_DAY = 4
WEEK = 7
# A day has a slot for each tick, up to one a minute. A wide field gets fewer, to bound the table.
SLOTS, TABLE_CELLS = (288, 1440), 2_000_000
# How many harmonics of the day a profile may keep. The last keeps every slot as it is.
HARMONICS = (2, 6, 24, 72, SLOTS[1])
FOLDS = 5  # of whole days
SAMPLED_SENSORS = 60  # on which the ways to group the days are compared
CHUNK_CELLS = 2_000_000  # bounds the temporaries

# Gains are in the log of the held-out error, so 0.1 is about a tenth.
MIN_GAIN = 0.02  # for the field to take a finer profile
MIN_WEEKLY_GAIN = 0.04  # for the field's days to be told apart
MIN_ONE_WEEKEND_GAIN = 0.25  # in a shorter history, as two days in a row share their weather too
# Sensors that are smoothed alike keep what they share, which the background can then remove. So a
# sensor departs from the field's choice only for a clear gain.
MIN_OWN_GAIN = 0.12
OUTLYING = 4.0  # mean errors; a reading further from its profile counts as only this far
PRIOR_READINGS = 0.01  # the weight of a fallback, which matters only where a slot has no readings

# Each gives the days of the week a label; days with one label share a profile. Day 0 is a
# Thursday, as 1 January 1970 was. Other weeks than the usual one need two weeks of history.
ALIKE = (0,) * WEEK
USUAL_WEEKS = ((0, 0, 1, 1, 0, 0, 0),)
OTHER_WEEKS = (
    (0, 0, 1, 2, 0, 0, 0),
    (0, 0, 0, 1, 0, 0, 0),
    *(tuple(int((day - off) % WEEK < 2) for day in range(WEEK)) for off in (0, 1, 3, 4, 5, 6)),
    tuple(range(WEEK)),
)


@dataclass(frozen=True)
class Calendar:
    """Tells the local time of a tick."""

    period: float = 1.0  # ticks in a day
    # Two rows: each tick from which the local clock has a new lead over UTC, and the lead in ticks.
    changes: Floats = field(default_factory=lambda: np.zeros((2, 0)))

    def days(self, ticks: AnyArray | int) -> Floats:
        """Local time, in days since tick 0."""
        if not self.changes.size:
            return np.asarray(ticks / self.period)
        latest = np.maximum(np.searchsorted(self.changes[0], ticks, side="right") - 1, 0)
        return np.asarray((ticks + self.changes[1, latest]) / self.period)


def no_routine(sensors: int) -> Singles:
    return np.zeros((0, 0, sensors), np.float32)


def routine_at(table: Singles, days: Floats, sensors: Indices | slice = slice(None)) -> Singles:
    """Times x sensors, interpolated between slots. Zero where there is no routine."""
    rows = table.reshape(-1, table.shape[2])
    if not len(rows):
        return np.zeros((len(days), rows[:, sensors].shape[1]), np.float32)
    first, share = np.divmod(days * table.shape[1], 1)
    before = rows[first.astype(np.int64) % len(rows)][:, sensors]
    after = rows[(first.astype(np.int64) + 1) % len(rows)][:, sensors]
    return np.asarray(before + (after - before) * share[:, None].astype(np.float32))


@kernel
def add_routine(table: Singles, day: float, sensors: Indices, sign: float, values: Floats) -> None:
    """`routine_at` for one tick: adds `sign` times each sensor's routine to its value."""
    days, slots, _ = table.shape
    slot = int(np.floor(day * slots))
    share = day * slots - slot
    before, after = (
        table[slot // slots % days, slot % slots],
        table[(slot + 1) // slots % days, (slot + 1) % slots],
    )
    for i, s in enumerate(sensors):
        values[i] += sign * (before[s] + (after[s] - before[s]) * share)


@dataclass(frozen=True)
class Smoothing:
    """How each sensor's profile is made."""

    slots: int
    week: tuple[int, ...]
    harmonics: Indices  # 0 for a sensor with no routine
    weekly: Indices  # 1 for a sensor whose days differ as `week` says

    @classmethod
    def choose(
        cls, values: Singles, days: Floats, period: float, min_gain: float = MIN_GAIN
    ) -> Self:
        """What best predicts held-out days of ticks x sensors, which have NaN for gaps."""
        count = values.shape[1]
        slots = int(min(np.ceil(period), np.clip(TABLE_CELLS // (WEEK * count), *SLOTS)))
        if period < MIN_TICKS_A_DAY or np.ptp(days) + 1.5 / period < MIN_DAYS:
            return cls(slots, ALIKE, np.zeros(count, np.int64), np.zeros(count, np.int64))
        fineness = sorted({min(harmonics, slots // 2) for harmonics in HARMONICS})
        week = _choose_week(values[:, :: -(-count // SAMPLED_SENSORS)], days, slots)
        weeks = dict.fromkeys([ALIKE, week])
        options = np.array([(0, 0)] + [(k, w) for w in range(len(weeks)) for k in fineness])
        errors = np.hstack(
            [
                np.vstack([_errors(values[:, part], days, slots, w, fineness) for w in weeks])
                for part in _chunks(len(values), count, slots)
            ]
        )
        errors = np.delete(errors, np.s_[len(fineness) + 1 : len(fineness) + 2], axis=0)
        # The field's choice is the plainest that is about as good as any.
        mean = errors.mean(axis=1)
        common = int(np.argmax(mean <= mean.min() + min_gain))
        errors[common] -= max(MIN_OWN_GAIN, 2 * min_gain)
        return cls(slots, week, *options[errors.argmin(axis=0)].T)

    def fit(self, values: Singles, days: Floats) -> Singles:
        """The routine of ticks x sensors, as departures from each sensor's mean."""
        if not self.harmonics.any():
            return no_routine(values.shape[1])
        table = np.zeros((WEEK if self.weekly.any() else 1, self.slots, len(self.weekly)), "f4")
        for harmonics, weekly in set(zip(self.harmonics, self.weekly, strict=True)) - {(0, 0)}:
            sensors = np.flatnonzero((self.harmonics == harmonics) & (self.weekly == weekly))
            week = self.week if weekly else ALIKE
            for part in _chunks(len(values), len(sensors), self.slots):
                own = _centred(values[:, sensors[part]])
                for _ in range(2):  # the second pass tames what was far from the first
                    profiles = _smooth(_slot_means(own, days, self.slots, week), harmonics)
                    usual = routine_at(profiles[list(week)], days)
                    own = usual + _tamed(own - usual)
                table[:, :, sensors[part]] = profiles[list(week[: len(table)])]
        return table


def _chunks(ticks: int, sensors: int, slots: int) -> Iterator[slice]:
    width = max(CHUNK_CELLS // max(ticks, WEEK * slots), 1)
    return (slice(start, start + width) for start in range(0, sensors, width))


def _choose_week(values: Singles, days: Floats, slots: int) -> tuple[int, ...]:
    """The grouping of days that serves best, where each sensor may also ignore it."""

    def errors(week: tuple[int, ...]) -> Floats:
        return np.asarray(_errors(values, days, slots, week, [6, slots // 2]).min(axis=0))

    alike, best, least = errors(ALIKE), ALIKE, 0.0
    two_weeks = np.ptp(days) >= 2 * WEEK - 1
    needed = MIN_WEEKLY_GAIN if two_weeks else MIN_ONE_WEEKEND_GAIN
    for week in USUAL_WEEKS + (OTHER_WEEKS if two_weeks else ()):
        error = np.minimum(errors(week) - alike + needed, 0).mean()
        if error < least - MIN_GAIN * (best != ALIKE):
            best, least = week, error
    return best


def _errors(
    values: Singles, days: Floats, slots: int, week: tuple[int, ...], fineness: list[int]
) -> Floats:
    """The held-out error of each sensor with no routine, and then with each number of harmonics.

    A profile must suit both the readings and their steps. One that is too fine adds noise from
    tick to tick, which would hide a small jump in a smooth signal.
    """
    values = _centred(values)
    fold = np.floor(days).astype(np.int64) % FOLDS
    rests = np.repeat(values[None], 1 + len(fineness), axis=0)
    for held in (fold == one for one in np.unique(fold)):
        means = _slot_means(values[~held], days[~held], slots, week)
        rests[0, held] -= _mean(values[~held])
        for rest, harmonics in zip(rests[1:], fineness, strict=True):
            rest[held] -= routine_at(_smooth(means, harmonics)[list(week)], days[held])
    errors = np.zeros((len(rests), values.shape[1]))
    for error, rest in zip(errors, rests, strict=True):
        steps = np.diff(rest, axis=0)
        error[:] = sum(np.log(_mean(np.abs(part) ** 1.5) + 1e-9) for part in (rest, steps)) / 3
    return errors


def _slot_means(values: Singles, days: Floats, slots: int, week: tuple[int, ...]) -> Singles:
    """Labels x slots x sensors. An empty slot gets its neighbours' mean, or that of all days."""
    slot = np.rint(days * slots).astype(np.int64)
    rows = np.array(week)[slot // slots % WEEK] * slots + slot % slots
    shape = (max(week) + 1, slots, values.shape[1])
    gather = sparse.csr_array(
        (np.ones(len(rows), np.float32), (rows, np.arange(len(rows)))),
        shape=(shape[0] * slots, len(rows)),
    )
    seen = ~np.isnan(values)
    sums = (gather @ np.where(seen, values, 0)).reshape(shape)
    counts = (gather @ seen.astype(np.float32)).reshape(shape)
    if counts.all():
        return np.asarray(sums / counts)
    means = sums.sum(axis=0) / (counts.sum(axis=0) + PRIOR_READINGS)
    near_sums, near_counts = (gaussian_filter1d(x, 2, axis=1, mode="wrap") for x in (sums, counts))
    for total, count in ((near_sums, near_counts), (sums, counts)):
        means = (total + PRIOR_READINGS * means) / (count + PRIOR_READINGS)
    return np.asarray(means)


def _smooth(means: Singles, harmonics: int) -> Singles:
    slots = means.shape[1]
    if harmonics >= slots // 2:
        return means
    return np.fft.irfft(np.fft.rfft(means, axis=1)[:, : harmonics + 1], slots, axis=1).astype("f4")


def _mean(values: Singles) -> Singles:
    seen = ~np.isnan(values)
    return np.asarray(values.sum(axis=0, where=seen) / np.maximum(seen.sum(axis=0), 1), np.float32)


def _centred(values: Singles) -> Singles:
    return values - _mean(values)


def _tamed(errors: Singles) -> Singles:
    most = OUTLYING * _mean(np.abs(errors))
    return np.asarray(errors.clip(-most, most))
