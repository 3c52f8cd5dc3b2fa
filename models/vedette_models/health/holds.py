"""Weighs each reading that repeats the last one, for the monitor."""

import math

import numpy as np

from vedette_models.arrays import Floats, Indices, Mask
from vedette_models.health.habits import LAGS, Habits
from vedette_models.jit import kernel

# Evidence is minus the log chance of the repeats seen. Repeats come in calm spells, not
# independently, so the thresholds are far above what the arithmetic alone would ask.
STUCK_EVIDENCE, RELAPSE_EVIDENCE = 12.0, 2.0
# A field with more sensors than this has as many more chances of a run of repeats.
NARROW = 100
WARY_HOLDS = 10  # for this many of its longest holds, a sensor that was stuck is doubted sooner
NEVER = -1e18
SAME, STUCK, DOUBTED, UNUSUAL = range(4)  # the rows of marks that `weigh_holds` gives
_FIRST_SURPRISE = 7
_FIRST_CALM = _FIRST_SURPRISE + len(LAGS)


def habit_table(habits: Habits) -> Floats:
    """A row for each sensor, in the order that `weigh_holds` reads it."""
    limits = habits.limits
    columns = [*limits.moving, *limits.seen, habits.alone, habits.usual_hold, habits.longest_hold]
    return np.column_stack([*columns, *habits.surprise, *habits.calm_surprise])


@kernel
def stuck_evidence(sensors: int) -> float:
    """The evidence at which a sensor is stuck, in a field of so many."""
    return STUCK_EVIDENCE + math.log(max(sensors / NARROW, 1.0))


@kernel
def weigh_holds(
    tick: int,
    sensors: Indices,
    values: Floats,
    table: Floats,
    state: tuple[Floats, ...],
    frozen: Mask,
) -> tuple[Mask, float, Floats]:
    """Updates `state`. Returns four rows with an entry for each reading (it is the same as the
    last, stuck, doubted, an unusual hold by a fit witness), the surprise of the witnesses'
    repeats, and when each witness that moved was last read.
    """
    last, read_at, held_since, evidence, stuck_at = state
    marks, repeats = np.zeros((4, len(sensors)), np.bool_), 0.0
    moved_after, moved = np.empty(len(sensors)), 0
    enough = stuck_evidence(len(table))
    for i, s in enumerate(sensors):
        floor, ceiling, low, high, alone, usual, longest = table[s, :_FIRST_SURPRISE]
        value, before = values[i], read_at[s]
        same, judged = value == last[s], not (value <= floor or value >= ceiling)
        lag = (np.searchsorted(LAGS, tick - before, side="right") - 1) % len(LAGS)
        calm = table[s, _FIRST_CALM + lag]
        if same:
            evidence[s] += judged * (table[s, _FIRST_SURPRISE + lag] if alone else calm)
        else:
            evidence[s], held_since[s] = 0.0, tick
        last[s], read_at[s], held = value, tick, tick - held_since[s] + 1
        unusual = judged and held > usual
        # With no peers to say otherwise, far from its range it is a fault that has hit a stop.
        stopped = alone > 0 and abs(value - (low + high) / 2) > high - low
        overlong = unusual and held > longest and evidence[s] >= enough and not stopped
        stuck = overlong and not frozen[s]
        stuck_at[s] = tick if stuck else min(stuck_at[s], tick)
        well_for = (tick - stuck_at[s]) / min(longest, -NEVER / 1e3)
        relapsing = well_for < WARY_HOLDS and unusual and evidence[s] > RELAPSE_EVIDENCE
        witness = judged and well_for >= 1
        marks[SAME, i], marks[STUCK, i] = same, stuck
        marks[DOUBTED, i], marks[UNUSUAL, i] = well_for < 1 or relapsing, witness and unusual
        if witness and same:
            repeats += calm
        elif witness:
            moved_after[moved] = before
            moved += 1
    return marks, repeats, moved_after[:moved]


@kernel
def stuck_and_trusted(sensors: Indices, marks: Mask, frozen: Mask) -> tuple[Indices, Mask]:
    """The sensors that are stuck or frozen, and which of the readings may be trusted."""
    stuck, trusted, count = sensors.copy(), np.zeros(len(sensors), np.bool_), 0
    for i, s in enumerate(sensors):
        trusted[i] = not (marks[DOUBTED, i] or frozen[s])
        if marks[STUCK, i] or frozen[s]:
            stuck[count], count = s, count + 1
    return stuck[:count], trusted
