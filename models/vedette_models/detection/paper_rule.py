"""The rule `paper`: CDSSD's statistic (eq. 19) and Thompson sampling (eq. 23)."""

import numpy as np

from vedette_models.arrays import Floats, Indices
from vedette_models.baseline.projection import dot, without_background
from vedette_models.detection.planner import Schedule, choose
from vedette_models.detection.spike_slab import (
    PAPER,
    SPIKE_SHARE,
    Patterns,
    Posterior,
    absorb,
    expected_change,
)
from vedette_models.jit import kernel


@kernel
def tick(
    patterns: Patterns,
    posterior: Posterior,
    schedule: Schedule,
    basis: Floats,
    sensors: Indices,
    values: Floats,
    rng: np.random.Generator,
) -> float:
    """Take in one tick's answers, plan the next tick, and return the statistic.

    A tick with no answers leaves the evidence as it was.
    """
    result = 0.0
    if len(sensors):
        absorb(patterns, posterior, PAPER, basis, sensors, values)
        result = statistic(patterns, posterior, basis, sensors, values)
    scores = thompson_scores(patterns, posterior, np.arange(len(schedule.waited)), rng)
    choose(schedule, scores, patterns, np.zeros(0), np.zeros(0), np.zeros(0))
    return result


@kernel
def statistic(
    patterns: Patterns, posterior: Posterior, basis: Floats, sensors: Indices, values: Floats
) -> float:
    """Eq. 19, rearranged: 2 m'(I − H)x − m'(I − H)m − doubt, for the expected change m."""
    change = expected_change(patterns, posterior, sensors)
    visible = without_background(basis, change)
    total = 2 * dot(visible, values) - dot(visible, change)
    for doubt in _doubts(patterns, posterior, sensors):
        total -= doubt
    return total


@kernel
def thompson_scores(
    patterns: Patterns, posterior: Posterior, sensors: Indices, rng: np.random.Generator
) -> Floats:
    """Eq. 23: what each sensor would add to the statistic, were a posterior draw the truth."""
    draw = np.zeros(len(posterior.size))
    for j in range(len(draw)):
        spread = np.sqrt(posterior.variance[j]) * rng.standard_normal()
        if rng.random() < posterior.inclusion[j]:
            draw[j] = posterior.size[j] + spread
        else:
            draw[j] = np.sqrt(SPIKE_SHARE) * spread
    change = expected_change(patterns, posterior, sensors)
    scores = _doubts(patterns, posterior, sensors)
    for i in range(len(sensors)):
        reading = rng.standard_normal()
        for entry in range(patterns.start[sensors[i]], patterns.start[sensors[i] + 1]):
            reading += patterns.weight[entry] * draw[patterns.pattern[entry]]
        scores[i] = (2 * reading - change[i]) * change[i] - scores[i]
    return scores


@kernel
def _doubts(patterns: Patterns, posterior: Posterior, sensors: Indices) -> Floats:
    """The variance of the change at each sensor that comes from not knowing what is on."""
    doubts = np.zeros(len(sensors))
    for i in range(len(sensors)):
        for entry in range(patterns.start[sensors[i]], patterns.start[sensors[i] + 1]):
            j = patterns.pattern[entry]
            on = posterior.inclusion[j]
            doubts[i] += on * (1 - on) * (patterns.weight[entry] * posterior.size[j]) ** 2
    return doubts
