"""Judging each tick's readings against the sensors' habits. A tick costs what it reads."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from vedette_models.arrays import AnyArray, Floats, Indices, Mask
from vedette_models.health.habits import GAP_FACTOR, LAGS, Habits
from vedette_models.health.history import FREEZE_SENSORS, FREEZE_SHARE

# Evidence is minus the log chance of the repeats seen. Repeats come in calm spells, not
# independently, so the thresholds are far above what the arithmetic alone would ask.
STUCK_EVIDENCE, RELAPSE_EVIDENCE, FREEZE_EVIDENCE = 12.0, 2.0, 25.0
FREEZE_WITNESSES = 12  # sensors that hold, or half of those that can tell if that is fewer
MOVE_EVIDENCE = 6.0  # against a freeze, for each sensor that moves during it
# A freeze is over when THAW_MOVES more of its sensors have moved than this share of its repeats.
THAW_SHARE, THAW_MOVES = 0.25, 3
WARY_HOLDS = 10  # for this many of its longest holds, a sensor that was stuck is doubted sooner
NEVER = -1e18


@dataclass(frozen=True)
class Verdict:
    healthy: Mask  # one per answer
    out_of_range: Indices  # the rest are sensors
    stuck: Indices
    silent: Indices


class Monitor:
    def __init__(self, habits: Habits, saved: Mapping[str, AnyArray] | None = None) -> None:
        self.habits = habits
        zero, frozen = np.zeros(len(habits.misses)), np.isfinite(habits.frozen_at)
        fresh = {
            "value": habits.frozen_at,  # the last one in range
            "read_at": zero + NEVER,
            "held_since": zero + NEVER,
            "evidence": np.where(frozen, STUCK_EVIDENCE, 0),
            "stuck_at": np.where(frozen, np.inf, NEVER),  # inf: not read since the history
            "missed": zero,
            "missed_since": zero,
            "longest_gap": habits.longest_gap,
            "frozen": zero > 0,  # held in a freeze of the network
            "freeze": np.zeros(3),  # the evidence for a start or an end, since when, is it on
        }
        self._state = {name: np.array(array) for name, array in (fresh | dict(saved or {})).items()}

    def state(self) -> dict[str, AnyArray]:
        return dict(self._state)

    @property
    def freezing(self) -> bool:
        """Whether the network is frozen."""
        return bool(self._state["freeze"][2])

    def held_since(self, sensors: Indices) -> Floats:
        return self._state["held_since"][sensors]

    def missed_since(self, sensors: Indices) -> Floats:
        return self._state["missed_since"][sensors]

    def update(self, tick: int, sensors: Indices, values: Floats, missing: Indices) -> Verdict:
        """`sensors` gave `values`; `missing` were planned and gave nothing."""
        silent = self._attendance(tick, sensors, missing)
        refused = self._refused(sensors, values)
        read, healthy = sensors[~refused], ~refused
        stuck, healthy[~refused] = self._holds(tick, read, values[~refused])
        return Verdict(healthy, sensors[refused], stuck, silent)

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

    def _attendance(self, tick: int, answered: Indices, missing: Indices) -> Indices:
        missed, since, longest = (self._state[n] for n in ("missed", "missed_since", "longest_gap"))
        back = answered[missed[answered] > 0]
        if len(back):
            # A gap that ended before it was silence is a habit, which helps before a history.
            gap = tick - since[back]
            brief = (missed[back] < self.habits.misses[back]) & (self.habits.longest_gap[back] == 0)
            longest[back] = np.maximum(
                longest[back], GAP_FACTOR * missed[back].clip(max=gap) * brief
            )
            missed[back] = 0
        since[missing[missed[missing] == 0]] = tick
        missed[missing] += 1
        long = tick - since[missing] >= longest[missing]
        return np.asarray(missing[long & (missed[missing] >= self.habits.misses[missing])])

    def _holds(self, tick: int, sensors: Indices, values: Floats) -> tuple[Indices, Mask]:
        """The sensors that are stuck, and which of the values may be trusted."""
        state, habits = self._state, self.habits
        before, same = state["read_at"][sensors], values == state["value"][sensors]
        lag = np.searchsorted(LAGS, tick - before, side="right") - 1
        judged = ~habits.limits.at_rest(sensors, values)
        calm, alone = habits.calm_surprise[lag, sensors], habits.alone[sensors] > 0
        surprise = np.where(alone, habits.surprise[lag, sensors], calm) * judged
        evidence = np.where(same, state["evidence"][sensors] + surprise, 0)
        since = np.where(same, state["held_since"][sensors], tick)
        state["value"][sensors], state["read_at"][sensors] = values, tick
        state["evidence"][sensors], state["held_since"][sensors] = evidence, since
        held, longest = tick - since + 1, habits.longest_hold[sensors]
        unusual = judged & (held > habits.usual_hold[sensors])
        # With no peers to say otherwise, far from its range it is a fault that has hit a stop.
        low, high = habits.limits.seen[:, sensors]
        stopped = (np.abs(values - (low + high) / 2) > high - low) & alone
        overlong = unusual & (held > longest) & (evidence >= STUCK_EVIDENCE) & ~stopped
        stuck = overlong & ~state["frozen"][sensors]
        stuck_at = np.where(stuck, tick, state["stuck_at"][sensors].clip(max=tick))
        state["stuck_at"][sensors] = stuck_at
        well_for = (tick - stuck_at) / longest.clip(max=-NEVER / 1e3)
        doubted = (well_for < 1) | (well_for < WARY_HOLDS) & unusual & (evidence > RELAPSE_EVIDENCE)
        witness = judged & (well_for >= 1)
        if self.freezing:
            self._thaw(sensors, same, witness & unusual)
            joined = sensors[:0]
        else:
            moved = witness & ~same
            repeats = calm[witness & same].sum()
            joined = self._freeze(tick, repeats, before[moved])
        frozen = state["frozen"][sensors]
        return np.union1d(sensors[stuck | frozen], joined), ~(doubted | frozen)

    def _freeze(self, tick: int, repeats: float, moved_after: Floats) -> Indices:
        """A cumulative sum. A sensor last read before it began may have moved before then."""
        state = self._state
        freeze = state["freeze"]
        if freeze[0] == 0:
            freeze[1] = tick - 1
        freeze[0] = max(freeze[0] + repeats - MOVE_EVIDENCE * (moved_after >= freeze[1]).sum(), 0)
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
