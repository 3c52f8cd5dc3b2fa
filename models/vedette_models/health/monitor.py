"""Judging each tick's readings against the sensors' habits. A tick costs what it reads."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from vedette_models.arrays import AnyArray, Floats, Indices, Mask
from vedette_models.health.attendance import Attendance, fresh_state
from vedette_models.health.habits import Habits
from vedette_models.health.history import FREEZE_SENSORS, FREEZE_SHARE
from vedette_models.health.holds import (
    NEVER,
    SAME,
    UNUSUAL,
    habit_table,
    stuck_and_trusted,
    stuck_evidence,
    weigh_holds,
)
from vedette_models.jit import kernel

FREEZE_EVIDENCE = 25.0  # as for STUCK_EVIDENCE
FREEZE_WITNESSES = 12  # sensors that hold, or half of those that can tell if that is fewer
MOVE_EVIDENCE = 6.0  # against a freeze, for each sensor that moves during it
# A freeze is over when THAW_MOVES more of its sensors have moved than this share of its repeats.
THAW_SHARE, THAW_MOVES = 0.25, 3
_HOLD_STATE = ("value", "read_at", "held_since", "evidence", "stuck_at")


class Verdict(NamedTuple):
    healthy: Mask  # one per answer
    out_of_range: Indices  # the rest are sensors
    stuck: Indices
    silent: Indices
    silent_since: Floats  # the tick, for each of those


class Monitor:
    def __init__(self, habits: Habits, saved: Mapping[str, AnyArray] | None = None) -> None:
        self.habits = habits
        zero, frozen = np.zeros(len(habits.alone)), np.isfinite(habits.frozen_at)
        fresh = {
            "value": habits.frozen_at,  # the last one in range
            "read_at": zero + NEVER,
            "held_since": zero + NEVER,
            "evidence": np.where(frozen, stuck_evidence(len(frozen)), 0),
            "stuck_at": np.where(frozen, np.inf, NEVER),  # inf: not read since the history
            "frozen": zero > 0,  # held in a freeze of the network
            "freeze": np.zeros(3),  # the evidence for a start or an end, since when, is it on
        } | fresh_state(habits.gaps)
        self._state = {name: np.array(array) for name, array in (fresh | dict(saved or {})).items()}
        self.attendance = Attendance(habits.gaps, self._state)
        self._table, limits = habit_table(habits), habits.limits
        self._usual = np.column_stack(
            [
                np.fmax(limits.possible[0], limits.plausible[0]),
                np.fmin(limits.possible[1], limits.plausible[1]),
            ]
        )
        self._hold_state = tuple(self._state[name] for name in _HOLD_STATE)
        # Compiling must not fall in a tick.
        nobody, nothing = np.zeros(0, np.int64), np.zeros(0)
        _all_within(self._usual, nobody, nothing)
        marks, *_ = weigh_holds(0, nobody, nothing, self._table, self._hold_state, frozen)
        stuck_and_trusted(nobody, marks, frozen)

    def state(self) -> dict[str, AnyArray]:
        return dict(self._state)

    @property
    def freezing(self) -> bool:
        """Whether the network is frozen."""
        return bool(self._state["freeze"][2])

    def held_since(self, sensors: Indices) -> Floats:
        return self._state["held_since"][sensors]

    def update(
        self,
        tick: int,
        sensors: Indices,
        values: Floats,
        missing: Indices,
        day: float = 0.0,
        present: Indices | None = None,
    ) -> Verdict:
        """`sensors` gave `values`; `missing` were planned and did not. `day` is the local time.

        `present` adds to `sensors` any that gave no value but are known to be alive.
        """
        silent = self.attendance.update(tick, day, sensors if present is None else present, missing)
        if _all_within(self._usual, sensors, values):
            stuck, trusted = self._holds(tick, sensors, values)
            return Verdict(trusted, sensors[:0], stuck, *silent)
        refused = self._refused(sensors, values)
        read, healthy = sensors[~refused], ~refused
        stuck, healthy[~refused] = self._holds(tick, read, values[~refused])
        return Verdict(healthy, sensors[refused], stuck, *silent)

    def _refused(self, sensors: Indices, values: Floats) -> Mask:
        limits = self.habits.limits
        refused = limits.refuses(sensors, values)
        if refused.any():
            # A value that has crept up to a code, as a fire does to 85, is a measurement.
            (low, high), (least, most) = limits.seen[:, sensors], limits.possible[:, sensors]
            outside = np.maximum(low - values, values - high)
            crept = np.abs(values - self._state["value"][sensors]) < outside / 2
            refused &= ~crept | (values < least) | (values > most)
        return refused

    def _holds(self, tick: int, sensors: Indices, values: Floats) -> tuple[Indices, Mask]:
        """The sensors that are stuck, and which of the values may be trusted."""
        frozen = self._state["frozen"]
        marks, repeats, moved_after = weigh_holds(
            tick, sensors, values, self._table, self._hold_state, frozen
        )
        if self.freezing:
            self._thaw(sensors, marks[SAME], marks[UNUSUAL])
            joined = sensors[:0]
        else:
            joined = self._freeze(tick, repeats, moved_after)
        named, trusted = stuck_and_trusted(sensors, marks, frozen)
        return np.union1d(named, joined) if len(named) or len(joined) else named, trusted

    def _freeze(self, tick: int, repeats: float, moved_after: Floats) -> Indices:
        """A cumulative sum. A sensor last read before it began may have moved before then."""
        state = self._state
        freeze = state["freeze"]
        if freeze[0] == 0:
            freeze[1] = tick - 1
            if repeats <= 0:
                return np.zeros(0, np.int64)
        moves = np.count_nonzero(moved_after >= freeze[1])
        freeze[0] = max(freeze[0] + repeats - MOVE_EVIDENCE * moves, 0)
        if freeze[0] < FREEZE_EVIDENCE:
            return np.zeros(0, np.int64)
        recent = state["read_at"] > freeze[1]
        holding = recent & (state["evidence"] > 0)
        moving = recent & (state["held_since"] == state["read_at"])
        enough = min(FREEZE_WITNESSES, self.habits.calm_surprise.any(axis=0).sum() / 2)
        if holding.sum() < max(FREEZE_SENSORS, enough, FREEZE_SHARE * moving.sum()):
            freeze[0] = FREEZE_EVIDENCE
            return np.zeros(0, np.int64)
        # A slow analyser between its samples is no part of it.
        holding &= state["read_at"] - state["held_since"] >= self.habits.usual_hold
        if holding.sum() < FREEZE_SENSORS:
            return np.zeros(0, np.int64)
        state["frozen"][:] = holding
        freeze[0], freeze[2] = 0, 1
        return np.flatnonzero(holding)

    def _thaw(self, sensors: Indices, same: Mask, unusual: Mask) -> None:
        """Whatever holds unusually long joins the freeze. A second cumulative sum finds its end."""
        frozen, freeze = self._state["frozen"], self._state["freeze"]
        members = frozen[sensors]
        moves = (members & ~same).sum() - THAW_SHARE * (members & same).sum()
        freeze[0] = max(freeze[0] + moves, 0)
        frozen[sensors] = same & (unusual | members)
        if freeze[0] >= THAW_MOVES or frozen.sum() < FREEZE_SENSORS:
            frozen[:], freeze[:] = False, 0


@kernel
def _all_within(bounds: Floats, sensors: Indices, values: Floats) -> bool:
    """`bounds` is sensors x 2, and NaN bounds nothing."""
    outside = 0
    for i, s in enumerate(sensors):
        outside += values[i] < bounds[s, 0] or values[i] > bounds[s, 1]
    return outside == 0
