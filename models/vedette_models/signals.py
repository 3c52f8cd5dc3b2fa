"""Kinds of signal, and turning each kind's readings into something that the detector can judge.

| Kind | What is judged |
|---|---|
| `level` | The reading itself |
| `total` | Its rate per tick since the last reading. A reset or a roll-over is skipped. |
| `angle` | The turn from its usual direction, or from where the field's other angles now point |
| `state`, `burst` | Only how far the reading lies outside the band of what is normal for it |
| `ignore` | Nothing |
"""

from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import Any, Self

import numpy as np

from vedette_models.arrays import AnyArray, Floats, Indices, Mask
from vedette_models.formats import SIGNALS
from vedette_models.jit import kernel

KINDS = ("level", "total", "angle", "state", "burst", "ignore")
LEVEL, TOTAL, ANGLE, STATE, BURST, IGNORE = range(len(KINDS))
UNSET = -1

# The next downpour may be far heavier than any in a short history, so a burst's band reaches this
# many times as far as it or any of its peers has gone.
BURST_REACH = 10.0
STATE_MARGIN = 0.03  # of its value: the least by which a state may leave the range of its history
DIRECTION_MEMORY = 0.6  # a tick, of each angle's say in the field's direction
ASTRAY = 0.06  # of a full turn; an angle this far from the field's direction has half the say
NEVER = -1e18


@dataclass(frozen=True)
class Signals:
    """One entry per sensor."""

    kinds: Indices
    band: Floats  # 2 x sensors: values in here are all normal; NaN for a sensor with no band
    turn: Floats  # of an angle: a full turn in its unit
    direction: Floats  # of an angle: where it points as a rule, or how far from the field's
    follows: Mask  # of an angle: whether it turns with the field

    @classmethod
    def levels(cls, count: int) -> Self:
        band = np.full((2, count), np.nan)
        turn, direction = np.zeros((2, count))
        return cls(np.zeros(count, np.int64), band, turn, direction, np.zeros(count, bool))

    @classmethod
    def fit(cls, history: Floats, kinds: Indices, bursty: Mask, peers: list[Indices]) -> Self:
        """`bursty` marks the bursts, and the totals whose rate is one."""
        signals = cls.levels(len(kinds))
        signals.kinds[:] = kinds
        for sensor in np.flatnonzero(kinds == ANGLE):
            largest = np.fmax.reduce(np.abs(history[:, sensor]))
            signals.turn[sensor] = 2 * np.pi if largest < 2.01 * np.pi else 360.0
        signals._fit_directions(history)
        if len(banded := np.flatnonzero(bursty | (kinds == STATE))):
            judged, band = signals.judged(history)[:, banded], signals.band
            band[:, banded] = np.fmin.reduce(judged), np.fmax.reduce(judged)
            for sensor, column in zip(banded, judged.T, strict=True):
                if kinds[sensor] == STATE and len(values := np.unique(column[~np.isnan(column)])):
                    # It may be a coarse level, which will one day show the next value along.
                    margin = np.diff(values).min() if len(values) > 1 else 0.0
                    margin = max(margin, STATE_MARGIN * np.abs(values).max())
                    band[:, sensor] += (-margin, margin)
            reach = np.where(bursty, band[1] - band[0], np.nan)
            for members in peers:
                reach[members] = np.fmax.reduce(reach[members])
            band[1, bursty] = (band[0] + BURST_REACH * reach)[bursty]
        return signals

    def to_arrays(self) -> dict[str, AnyArray]:
        return SIGNALS.pack(self)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, AnyArray]) -> Self:
        return cls(**SIGNALS.unpack(arrays))

    @property
    def banded(self) -> Mask:
        return np.asarray(~np.isnan(self.band[0]))

    def judged(self, readings: Floats) -> Floats:
        """Ticks x sensors with NaN gaps, as a fresh `Converter` would give them."""
        if not self.kinds.any():
            return readings
        converter, judged = Converter(self), readings.copy()
        others = np.flatnonzero(self.kinds != LEVEL)
        for tick, row in enumerate(readings[:, others]):
            read = ~np.isnan(row)
            judged[tick, others[read]] = converter.convert(tick, others[read], row[read])
        return judged

    def as_if_polled(self, readings: Floats, turn: float) -> Floats:
        """As `judged`, but each rate is a mean over up to three turns, as on a budget."""
        judged, random = self.judged(readings), np.random.default_rng(0)
        ticks = np.arange(1, len(readings) + 1)
        for sensor in np.flatnonzero((self.kinds == TOTAL) & ~self.banded):
            rates = np.append(np.nan, judged[:, sensor])
            sums, counts = np.nancumsum(rates), np.cumsum(~np.isnan(rates))
            since = np.maximum(ticks - random.integers(1, round(3 * turn) - 1, len(ticks)), 0)
            means = (sums[ticks] - sums[since]) / np.maximum(counts[ticks] - counts[since], 1)
            judged[:, sensor] = np.where(np.isnan(rates[1:]), np.nan, means)
        return judged

    def wrapped(self, sensors: list[int], sizes: Floats) -> Floats:
        """Changes of what is judged, with an angle's taken the short way round."""
        turn = self.turn[sensors]
        return np.asarray(sizes - turn * np.round(sizes / np.where(turn > 0, turn, np.inf)))

    def for_plot(
        self, sensors: Indices, readings: Floats, judged: Floats, band: Floats, rates: bool
    ) -> list[Floats]:
        """Values, and a (low, expected, high) `band` of judged values, on one scale.

        That is the scale of the readings, except for a total, whose band can only be of its rate.
        """
        totals = self.kinds[sensors] == TOTAL
        values = np.where(totals & rates, judged, readings)
        band = band + np.where(self.kinds[sensors] == ANGLE, readings - judged, 0)
        low, high = self.band[:, sensors]
        edges = np.array([low, np.full(len(low), np.nan), high])[:, None]
        band = np.where(self.banded[sensors], edges, band)
        return [values, *np.where(totals & (not rates), np.nan, band)]

    def _fit_directions(self, history: Floats) -> None:
        """An angle follows the field if it is steadier against the others than on its own."""
        angles = np.flatnonzero(self.kinds == ANGLE)
        arrows = np.nan_to_num(np.exp(2j * np.pi * history[:, angles] / self.turn[angles]))
        own = arrows.sum(axis=0)
        self.direction[angles] = np.angle(own) / (2 * np.pi) * self.turn[angles]
        if len(angles) < 3:
            return
        # The leading eigenvector of their agreement says how each is turned against the rest.
        offsets = np.linalg.svd(arrows, full_matrices=False).Vh[0]
        aligned = arrows * np.exp(-1j * np.angle(offsets))
        others = aligned.sum(axis=1, keepdims=True) - aligned
        against = (aligned * np.exp(-1j * np.angle(others))).sum(axis=0)
        if (follows := np.abs(against) > np.abs(own)).sum() >= 3:
            self.follows[angles] = follows
            turned = np.angle(offsets) / (2 * np.pi) * self.turn[angles]
            self.direction[angles[follows]] = turned[follows]


class Converter:
    """Turns readings into what is judged, tick by tick. It remembers each sensor's last one."""

    def __init__(self, signals: Signals, saved: Mapping[str, AnyArray] | None = None) -> None:
        self._signals, self._plain = signals, not signals.kinds.any()
        count = 0 if self._plain else len(signals.kinds)
        saved = saved or {"last": np.zeros(count), "read_at": np.full(count, NEVER)}
        self._last, self._read_at = np.array(saved["last"]), np.array(saved["read_at"])
        self._followers = np.flatnonzero(signals.follows)
        # Copies, as arrays that have crossed Ray are read-only, and would compile the kernel again.
        self._constants: tuple[Any, ...] = tuple(map(np.array, astuple(signals)))
        self.convert(0, self._followers[:0], self._last[:0])  # compiling must not fall in a tick

    def state(self) -> dict[str, AnyArray]:
        return {"last": self._last, "read_at": self._read_at}

    def convert(self, tick: int, sensors: Indices, values: Floats) -> Floats:
        """NaN where there is nothing to judge."""
        if self._plain:
            return values
        memory = self._last, self._read_at
        return _convert(self._constants, self._followers, *memory, tick, sensors, values)


@kernel
def _convert(
    signals: tuple[Any, ...],
    followers: Indices,
    last: Floats,
    read_at: Floats,
    tick: int,
    sensors: Indices,
    values: Floats,
) -> Floats:
    kinds, band, turn, direction, follows = signals
    judged = values.copy()
    heading = _heading(followers, last, read_at)
    for i, s in enumerate(sensors):
        if kinds[s] == IGNORE:
            judged[i] = np.nan
        elif kinds[s] == TOTAL:
            rate = (values[i] - last[s]) / (tick - read_at[s])
            known = read_at[s] > NEVER
            judged[i] = rate if known and rate >= 0 else np.nan
            last[s], read_at[s] = values[i], tick
            if (
                known and rate < 0
            ):  # it may be a glitch, from which the next reading would leap back
                read_at[s] = NEVER
        elif kinds[s] == ANGLE:
            last[s], read_at[s] = (values[i] - direction[s]) / turn[s], tick  # in turns
            judged[i] = turn[s] * _wrapped(last[s] - (heading if follows[s] else 0.0))
        if not np.isnan(band[0, s]):
            judged[i] -= min(max(judged[i], band[0, s]), band[1, s])
    return judged


@kernel
def _heading(followers: Indices, last: Floats, read_at: Floats) -> float:
    """Where the field's angles point, in turns. One that has gone astray has little say."""
    heading, newest = np.nan, NEVER
    for s in followers:
        newest = max(newest, read_at[s])
    for _ in range(3 if newest > NEVER else 0):
        east, north = 0.0, 0.0
        for s in followers:
            say = DIRECTION_MEMORY ** (newest - read_at[s])
            if not np.isnan(heading):
                say /= 1 + (_wrapped(last[s] - heading) / ASTRAY) ** 2
            east += say * np.sin(2 * np.pi * last[s])
            north += say * np.cos(2 * np.pi * last[s])
        heading = np.arctan2(east, north) / (2 * np.pi)
    return heading


@kernel
def _wrapped(turns: float) -> float:
    return (turns + 0.5) % 1 - 0.5
