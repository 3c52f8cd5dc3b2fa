"""One whole tick of the rule `evidence`, which the detector and its calibration both run."""

from typing import Any, NamedTuple

import numpy as np

from vedette_models.arrays import Floats, Indices, Singles
from vedette_models.baseline.kalman import Dynamics, Track, follow
from vedette_models.baseline.projection import background_basis
from vedette_models.detection import evidence_rule, novelty
from vedette_models.detection.evidence_rule import LARGEST_EXPONENT, Evidence, Hypotheses
from vedette_models.detection.novelty import Novelty
from vedette_models.detection.planner import Schedule, note_answers
from vedette_models.detection.spike_slab import Patterns, Posterior, absorb
from vedette_models.jit import kernel

RECHECK = 0.3  # what a burst's evidence counts for in a plan, against the same in a ratio

Plain = tuple[tuple[Any, ...], ...]


class Parts(NamedTuple):
    """All that a tick reads and updates."""

    patterns: Patterns
    hypotheses: Hypotheses
    evidence: Evidence
    novelty: Novelty
    schedule: Schedule
    dynamics: Dynamics
    track: Track
    posterior: Posterior

    def plain(self) -> Plain:
        """Plain tuples enter a kernel in a third of the time that named ones take."""
        return tuple(tuple(part) for part in self)


@kernel
def run_tick(
    parts: Plain,
    sensors: Indices,
    values: Floats,
    noise: Floats,
    tick: int,
    origin: int,
    threshold: float,
    estimate: bool,
) -> float:
    """Judge the readings, plan the next tick, and return the statistic.

    `noise` is how restless each reading's sensor is at this hour. Plans depend on the ticks since
    `origin`, and not on the date. Without `estimate`, the spike-and-slab update is left out, as it
    has no part in the statistic or the plan.
    """
    patterns, hypotheses, evidence = Patterns(*parts[0]), Hypotheses(*parts[1]), Evidence(*parts[2])
    rare, schedule, dynamics = Novelty(*parts[3]), Schedule(*parts[4]), Dynamics(*parts[5])
    note_answers(schedule, sensors)
    read, deviations, hourly, count = sensors.copy(), values.copy(), noise.copy(), 0
    for i, s in enumerate(sensors):
        if not schedule.held[s]:
            read[count], deviations[count], hourly[count] = s, values[i], noise[i]
            count += 1
    read, deviations = read[:count], deviations[:count]
    track = Track(*parts[6])
    surprise = follow(dynamics, track, read, deviations, tick)
    if count and estimate:
        basis = background_basis(dynamics.loadings, read)
        absorb(patterns, Posterior(*parts[7]), basis, read, deviations)
    scores, limits = np.zeros(len(schedule.held)), np.zeros((0, 0))
    if len(rare.burst):
        restless = evidence_rule.unrest(hypotheses, evidence, read, hourly)
        limits = novelty.weigh(rare, read, surprise, hourly, restless, track.extra_noise, threshold)
        for s, burst in enumerate(rare.burst):
            if burst > 0:
                scores[s] = RECHECK * np.expm1(min(novelty.BURST_WEIGHT * burst, LARGEST_EXPONENT))
    ratio = evidence_rule.gather(patterns, hypotheses, evidence, surprise, read, limits)
    evidence_rule.plan(patterns, hypotheses, evidence, schedule, scores, tick - origin)
    rare.evidence[novelty.RATIO] = hypotheses.weight * ratio / rare.leeway[novelty.RATIO]
    return float(rare.evidence.max())


@kernel
def forget(parts: Plain) -> None:
    """Drop the ratios, and all but a little of the sums in `novelty`."""
    evidence = Evidence(*parts[2])
    evidence.ratios.fill(0.0)
    evidence.total.fill(0.0)
    evidence.waited.fill(0.0)
    novelty.forget(Novelty(*parts[3]))


@kernel
def replay(parts: Plain, readings: Singles, noise: Singles, first: int, level: float) -> Floats:
    """The statistic at each tick of `readings`, of which only the planned ones are used.

    The evidence is dropped whenever it passes `level`, as it is after an alarm.
    """
    plan, statistics = Schedule(*parts[4]).plan, np.zeros(len(readings))
    sensors, values, hourly = plan.copy(), np.zeros(len(plan)), np.ones(len(plan))
    estimate = len(plan) < 0  # never; but a literal False would compile `run_tick` a second time
    for t in range(len(readings)):
        count = 0
        for s in plan:
            if not np.isnan(readings[t, s]):
                sensors[count], values[count] = s, readings[t, s]
                hourly[count] = noise[t, s] if len(noise) else 1.0
                count += 1
        answers = sensors[:count], values[:count], hourly[:count]
        statistics[t] = run_tick(parts, *answers, first + t, 0, level, estimate)
        if statistics[t] > level:
            forget(parts)
    return statistics
