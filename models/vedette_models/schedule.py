"""Turning a score for each sensor into a plan that starves none of them."""

from typing import NamedTuple

import numpy as np

from vedette_models.arrays import Floats, Indices, Mask
from vedette_models.jit import kernel

# Thompson sampling scores a sensor with no evidence at zero, so on a small budget it never gets
# read. A sensor is overdue after this many times the wait that plain rotation would give it.
PATIENCE = 3.0
TIE_BREAK = 1e-12  # per tick waited: among equal scores, the longest wait wins


class Schedule(NamedTuple):
    """The current plan and how long each sensor has waited. Updated in place."""

    candidates: Indices  # the sensors that may be planned
    waited: Floats  # ticks since each candidate was last planned
    plan: Indices


def new_schedule(known: Mask, budget: int, rng: np.random.Generator) -> Schedule:
    """A random first plan, with waits staggered so that sensors do not fall overdue together."""
    candidates = np.flatnonzero(known)
    budget = min(budget, len(candidates))
    waited = rng.uniform(0, PATIENCE * len(candidates) / budget, len(candidates))
    schedule = Schedule(candidates, waited, np.zeros(budget, dtype=np.int64))
    choose(schedule, np.zeros(len(candidates)))
    return schedule


def revisit_ticks(schedule: Schedule) -> int:
    """The wait until a sensor is overdue, and then for every other sensor to go before it."""
    sensors, budget = len(schedule.candidates), len(schedule.plan)
    return int(PATIENCE * sensors / budget) + -(-sensors // ((budget + 1) // 2)) + 1


@kernel
def choose(schedule: Schedule, scores: Floats) -> None:
    """Plan the best-scoring candidates, after giving up to half the budget to overdue ones."""
    candidates, waited, plan = schedule
    for i in range(len(candidates)):
        waited[i] += 1
        scores[i] += TIE_BREAK * waited[i]
    for i in largest(waited, (len(plan) + 1) // 2):
        if waited[i] > PATIENCE * len(candidates) / len(plan):
            scores[i] = np.inf
    chosen = largest(scores, len(plan))
    for slot in range(len(plan)):
        plan[slot] = candidates[chosen[slot]]
        waited[chosen[slot]] = 0.0


@kernel
def largest(values: Floats, count: int) -> Indices:
    """The indices of the `count` largest values, in no order, by a heap with the least on top."""
    heap = np.zeros(count, dtype=np.int64)
    held = np.full(count, -np.inf)
    for i in range(len(values)):
        if values[i] <= held[0]:
            continue
        slot = 0
        while 2 * slot + 1 < count:
            child = 2 * slot + 1
            if child + 1 < count and held[child + 1] < held[child]:
                child += 1
            if held[child] >= values[i]:
                break
            heap[slot], held[slot] = heap[child], held[child]
            slot = child
        heap[slot], held[slot] = i, values[i]
    return heap
