"""Evidence that the whole field is moving: its readings are on average rarer than is usual.

For each view, and for a short and a longer memory, a running mean of the ticks' mean rarity is set
against its own usual level and scatter. So a field whose sensors often move together needs more.
"""

import numpy as np

from vedette_models.arrays import Floats
from vedette_models.baseline.model import Baseline
from vedette_models.jit import kernel

# For the views AHEAD, ALONGSIDE and ROUTINE. On recordings, the first tells events apart best.
# PEERS is left out, as a move that the sensors share does not show in it.
VIEW_WEIGHTS = np.array([3.5, 1.75, 1.75])
MEMORIES = np.array([0.0, 0.7])  # the tick itself, and the last few
# One movement of the background makes many readings rare together, and is only one rare event. So
# a rise counts as at most this many times the mean rarity, over the share that it explains.
# One reading among few is such a share too.
SHARED_WEIGHT = 0.6
CAP = 25.0  # on one reading's rarity
USUAL_TICKS = 1000  # the memory of a running mean's usual level, and of the scatter about that
CLIP, LEAST_SCATTER = 4.0, 0.1  # in scatters; and in rarity
# What is kept for each running mean, and what it starts from: a cautious guess, worth ten ticks.
RUNNING, USUAL, SCATTER, TICKS = range(4)
START = (1.0, 1.0, 0.8, 10.0)


def new_means() -> Floats:
    """Views x memories x what is kept for each."""
    return np.tile(START, (len(VIEW_WEIGHTS), len(MEMORIES), 1))


def largest_share(baseline: Baseline) -> float:
    """How much of the field's change from tick to tick its largest movement explains."""
    steps = baseline.loadings * np.sqrt(1 - baseline.score_memory**2)
    shares = steps / np.sqrt(1 + np.sum(steps**2, axis=1))[:, None]
    return float(np.linalg.eigvalsh(shares.T @ shares).max(initial=1) / len(shares))


@kernel
def weigh(means: Floats, rarity: Floats, shared: float) -> float:
    """Take in readings x views, and return the evidence. `shared` is `largest_share`."""
    evidence, count = 0.0, len(rarity)
    for v in range(len(VIEW_WEIGHTS) if count else 0):
        summed = 0.0
        for i in range(count):
            summed += min(rarity[i, v], CAP)
        for m, memory in enumerate(MEMORIES):
            rise = _rise(means[v, m], memory, summed / count, count)
            most = SHARED_WEIGHT * means[v, m, RUNNING] / max(shared, 1 / count)
            evidence = max(evidence, VIEW_WEIGHTS[v] * min(rise, most))
    return evidence


@kernel
def forget(means: Floats) -> None:
    for view in means:
        for mean in view:
            mean[RUNNING] = mean[USUAL]


@kernel
def _rise(mean: Floats, memory: float, mean_rarity: float, count: int) -> float:
    """Update one running mean, and return by how many scatters it is above its usual level."""
    mean[RUNNING] = memory * mean[RUNNING] + (1 - memory) * mean_rarity
    rise, scatter = mean[RUNNING] - mean[USUAL], mean[SCATTER]
    mean[TICKS] = min(mean[TICKS] + 1, USUAL_TICKS)
    tame = min(max(rise, -CLIP * scatter), CLIP * scatter)
    mean[USUAL] += tame / mean[TICKS]
    if tame > 0:  # only the upper side matters, and it is the longer
        variance = scatter**2 + 2 * (tame**2 - scatter**2) / mean[TICKS]
        mean[SCATTER] = max(np.sqrt(variance), LEAST_SCATTER)
    # One rarity has a deviation of 1, so a tick with few answers scatters more than the usual one.
    by_chance = np.sqrt((1 - memory) / (1 + memory) / count)
    return float(rise / max(scatter, by_chance))
