"""Turning a score for each sensor into a plan that keeps to every budget and starves nobody."""

from typing import NamedTuple

import numpy as np

from vedette_models.arrays import Floats, Indices, Mask
from vedette_models.detection.spike_slab import Patterns, Places
from vedette_models.jit import kernel

# A sensor is overdue after this many times the wait that plain rotation would give it. One that
# only changes along with others, as it has no pattern to itself, can wait longer.
PATIENCE, SHARED_PATIENCE = 3.0, 8.0
TIE_BREAK = 1e-12  # per tick waited: among equal scores, the longest wait wins
DISTRUST = 0.25  # each plan that a sensor leaves unanswered multiplies its score by this


class Schedule(NamedTuple):
    """One entry per sensor, except the last two. Updated in place."""

    hub: Indices
    turn: Floats  # its wait in a plain rotation
    patience: Floats  # the wait after which it is overdue
    held: Floats  # 1 for a sensor that is read in its turn, whatever its score
    trust: Floats
    waited: Floats  # ticks since it was last planned
    hub_budget: Indices
    plan: Indices


def new_schedule(
    patterns: Patterns, hub: Indices, hub_budget: Indices, budget: int, rng: np.random.Generator
) -> Schedule:
    """A random first plan, with waits staggered so that sensors do not fall overdue together."""
    count, sizes = len(hub), np.bincount(hub, minlength=len(hub_budget))
    hub_budget = np.minimum(hub_budget, sizes)
    budget = min(budget, hub_budget.sum())
    sizes[hub_budget == 0] = 0  # those are never planned
    turn = np.maximum(sizes.sum() / budget, sizes[hub] / np.maximum(hub_budget[hub], 1))
    patience = turn * np.where(_stands_alone(patterns), PATIENCE, SHARED_PATIENCE)
    waited = rng.uniform(0, patience)
    plan = np.zeros(budget, dtype=np.int64)
    schedule = Schedule(
        hub.copy(), turn, patience, np.zeros(count), np.ones(count), waited, hub_budget, plan
    )
    choose(schedule, np.zeros(count), patterns, *np.zeros((3, 0)))
    return schedule


def _stands_alone(patterns: Patterns) -> Mask:
    """Whether each sensor has a pattern to itself, or none at all."""
    counts = np.diff(patterns.start)
    alone = counts == 0
    alone[np.repeat(np.arange(len(counts)), counts)[np.isclose(np.abs(patterns.weight), 1)]] = True
    return np.asarray(alone)


def revisit_ticks(schedule: Schedule) -> int:
    """The wait until a sensor is overdue, and then for every other sensor to go before it."""
    longest, for_overdue = schedule.turn.max(), (len(schedule.plan) + 1) // 2
    queue = -(-len(schedule.turn) // for_overdue)
    if schedule.hub_budget.min() < len(schedule.plan) and len(schedule.hub_budget) > 1:
        queue += int(np.ceil(longest))
    return int(schedule.patience.max()) + queue + 1


@kernel
def note_answers(schedule: Schedule, sensors: Indices) -> None:
    """A sensor that does not answer must not soak up the budget."""
    for s in schedule.plan:
        schedule.trust[s] = max(schedule.trust[s] * DISTRUST, 1e-200)
    for s in sensors:
        schedule.trust[s] = 1.0


@kernel
def choose(
    schedule: Schedule,
    scores: Floats,
    patterns: Patterns,
    gain: Floats,
    weights: Floats,
    worths: Floats,
) -> None:
    """Give up to half the budget to overdue sensors, and the rest to the best scores.

    With a `gain` for each entry of `patterns`, a score is in proportion to the sum of `weights` ×
    `gain`, which starts at `worths`, and each pick leaves 1 − `gain` of its patterns' weights.
    Scores then only fall, so a sensor is scored again only when it reaches the top of the heap.
    """
    hub, turn, patience, held, trust, waited, hub_budget, plan = schedule
    start, pattern = patterns.start, patterns.pattern
    count, room = len(waited), hub_budget.copy()
    late, order, size = np.zeros(count), np.zeros(count, dtype=np.uint32), 0
    for s in range(count):
        waited[s] += 1
        score = 0.0 if held[s] else min(scores[s], scores[s] * trust[s])
        scores[s] = score + TIE_BREAK * waited[s]
        excess = waited[s] - (turn[s] if held[s] else patience[s])
        if excess > 0:
            late[size], order[size] = excess, s
            size += 1
    taken, keys, top = 0, late, min(count, 1)  # a literal 1 would compile `_sift` again
    for quota in ((len(plan) + 1) // 2, len(plan)):
        _sift(keys, order, size // 2, size)
        while size and taken < quota:
            s = order[0]
            if waited[s] > 0 and room[hub[s]] > 0:
                if len(gain) and keys is not late:
                    now = 0.0
                    for entry in range(start[s], start[s + 1]):
                        now += weights[pattern[entry]] * gain[entry]
                    if now < worths[s]:
                        keys[0], worths[s] = keys[0] * (now / worths[s]), now
                        _sift(keys, order, top, size)
                        if order[0] != s:
                            continue
                plan[taken], waited[s] = s, 0.0
                taken += 1
                room[hub[s]] -= 1
                for entry in range(start[s], start[s + 1] if len(gain) else 0):
                    weights[pattern[entry]] *= 1 - gain[entry]
            size -= 1
            keys[0], order[0] = keys[size], order[size]
            _sift(keys, order, top, size)
        keys, size = scores, count
        for s in range(count):
            order[s] = s


@kernel
def _sift(keys: Floats, order: Places, roots: int, size: int) -> None:
    """Let the first `roots` entries sink to their places in a heap with the largest key on top."""
    for root in range(roots - 1, -1, -1):
        slot, key, item = root, keys[root], order[root]
        while 2 * slot + 1 < size:
            left, right = np.uint32(2 * slot + 1), np.uint32(min(2 * slot + 2, size - 1))
            child = left + (keys[right] > keys[left])
            if keys[child] <= key:
                break
            keys[slot], order[slot] = keys[child], order[child]
            slot = child
        keys[slot], order[slot] = key, item
