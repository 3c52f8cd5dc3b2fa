"""Taking error codes and frozen stretches out of a history."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vedette_models.arrays import Floats, Indices, Mask
from vedette_models.health.columns import Runs, blocks, peer_groups
from vedette_models.health.limits import Limits
from vedette_models.jit import kernel

# The share at either end of a sensor's values that may be wild without widening its range.
TRIM = 0.02
# A value is frozen when held this many times longer than is normal, and for this many readings.
HOLD_FACTOR, MIN_HOLD = 3, 10
# A length of hold is a habit once it has come this often.
HABIT_RUNS = 5
USUAL_SHARE = 0.9  # of a sensor's holds are no longer than its usual one
# The network is frozen while this share of its moving sensors repeat, if chance would give
# so many repeats with a log probability below minus FREEZE_EVIDENCE.
FREEZE_SHARE, FREEZE_EVIDENCE, FREEZE_SENSORS = 0.9, 30.0, 3
SLUGGISH = 0.85  # a sensor that repeats more of its readings than this says nothing of a freeze


@dataclass(frozen=True)
class Holds:
    """For how many readings each sensor holds a value, when it is not at rest."""

    median: Floats
    usual: Floats  # nine holds in ten are no longer
    habitual: Floats  # reached HABIT_RUNS times
    longest: Floats
    count: Floats


def clean_history(
    history: Floats,
    groups: ArrayLike | None = None,
    low: ArrayLike | None = None,
    high: ArrayLike | None = None,
    kinds: Indices | None = None,
) -> Floats:
    """`history` (ticks x sensors) with NaN for error codes, values outside `low` to `high`, and
    all but the first value of a frozen stretch. It is copied only if something is wrong.

    `groups` labels each sensor's quantity, with -1 for unknown. `kinds` are those of `signals`.
    """
    if not history.size:
        return history
    count, peers = history.shape[1], peer_groups(groups)
    limits = Limits.fit(history, peers, TRIM, kinds).within(
        np.full(count, -np.inf if low is None else low, dtype=np.float64),
        np.full(count, np.inf if high is None else high, dtype=np.float64),
    )
    sensors, clean = np.arange(count), history

    def drop(part: slice, wrong: Mask) -> None:
        nonlocal clean
        if wrong.any():
            clean = history.copy() if clean is history else clean
            clean[:, part][wrong.T] = np.nan

    repeating = False
    for part, block in blocks(history):
        drop(part, limits.refuses(sensors[part, None], block))
        repeating = repeating or bool(_repeats(block).any())
    if not repeating:
        return clean
    if (frozen := _network_freezes(clean, limits)).any():
        for part, block in blocks(clean):
            drop(part, _repeats(block) & frozen)
    longest = longest_normal_hold(measure_holds(clean, limits), peers)
    for part, block in blocks(clean):
        runs = Runs.of(block)
        owner = part.start + runs.row
        stuck = (runs.length > longest[owner]) & ~limits.at_rest(owner, runs.value)
        wrong = np.zeros(block.shape, bool)
        wrong[~np.isnan(block)] = np.repeat(stuck, runs.length)
        drop(part, wrong & _repeats(block))
    return clean


def measure_holds(history: Floats, limits: Limits) -> Holds:
    found = np.zeros((5, history.shape[1]))
    for part, block in blocks(history):
        resting = limits.at_rest(part.start + np.arange(len(block))[:, None], block)
        found[:, part] = _holds(block, resting)
    return Holds(*found)


@kernel
def _holds(block: Floats, resting: Mask) -> Floats:
    """The fields of `Holds` x the rows of a block. A gap does not end a hold."""
    rows, ticks = block.shape
    found, runs = np.zeros((5, rows)), np.zeros(ticks + 1, np.int64)
    for row in range(rows):
        runs.fill(0)  # how many holds have each length
        held, length, count = np.nan, 0, 0
        for t in range(ticks):
            if np.isnan(block[row, t]):
                continue
            if block[row, t] != held:
                held, length = block[row, t], 0
            if not resting[row, t]:
                count += length == 0
                runs[length] -= 1
                length += 1
                runs[length] += 1
        # Each field's place among the holds, counted from the longest.
        ranks = 1 + count // 2, 1 + int(count * (1 - USUAL_SHARE)), HABIT_RUNS, 1
        as_long = 0
        for length in range(ticks, 0, -1):
            for field, rank in enumerate(ranks):
                if as_long < rank <= as_long + runs[length]:
                    found[field, row] = length
            as_long += runs[length]
        found[4, row] = count
    return found


def longest_normal_hold(holds: Holds, peers: list[Indices]) -> Floats:
    """Alone, a sensor is judged by what it does often. Among peers, frequent long holds are no
    excuse unless most of its holds are long, as a slow or coarse instrument's are.
    """
    known = holds.count >= HABIT_RUNS
    normal = np.where(known, np.maximum(holds.habitual, HOLD_FACTOR * holds.usual), np.inf)
    own = np.where(known, HOLD_FACTOR * holds.median, 0)
    for members in peers:
        if known[members].mean() > 0.5:
            theirs = np.median(holds.longest[members[known[members]]])
            normal[members] = np.maximum(own[members], theirs)
    return np.asarray(np.maximum(HOLD_FACTOR * normal, MIN_HOLD))


def _repeats(block: Floats) -> Mask:
    """Whether each value equals the sensor's previous reading."""
    present = ~np.isnan(block)
    values, repeats = block[present], np.zeros(block.shape, bool)
    repeats[present] = np.append(False, values[1:] == values[:-1])[: len(values)]
    repeats[np.arange(len(block)), present.argmax(axis=1)] = False
    return repeats


def _network_freezes(history: Floats, limits: Limits) -> Mask:
    """The ticks at which nearly every sensor that should move repeats itself."""
    moving, repeating, evidence = np.zeros((3, len(history)))
    for part, block in blocks(history):
        sensors = part.start + np.arange(len(block))[:, None]
        judged = ~np.isnan(block) & ~limits.at_rest(sensors, block)
        repeats = _repeats(block) & judged
        chance = (repeats.sum(axis=1) + 1) / (judged.sum(axis=1) + 1)
        judged[chance > SLUGGISH] = repeats[chance > SLUGGISH] = False
        moving += judged.sum(axis=0)
        repeating += repeats.sum(axis=0)
        evidence -= np.log(chance) @ repeats
    still = (repeating >= FREEZE_SENSORS) & (repeating >= FREEZE_SHARE * moving)
    stretches = np.flatnonzero(np.diff(still, prepend=False, append=False)).reshape(-1, 2)
    lengths = stretches[:, 1] - stretches[:, 0]
    # A network that is read faster than it measures stands still between all its measurements.
    habitual = np.median(lengths) if len(lengths) >= 2 * HABIT_RUNS else 0
    for start, stop in stretches:
        brief = stop - start <= HOLD_FACTOR * habitual
        if brief or evidence[start:stop].sum() < FREEZE_EVIDENCE:
            still[start:stop] = False
    return np.asarray(still)
