"""One whole tick under either rule, which the detector and its calibration both run."""

from typing import Any, NamedTuple

import numpy as np

from vedette_models.arrays import Floats, Indices, Singles
from vedette_models.baseline.kalman import Dynamics, Track, follow
from vedette_models.baseline.projection import background_basis
from vedette_models.baseline.rarity import ALONGSIDE, PEERS, normal_scores
from vedette_models.detection import diffuse, evidence_rule, novelty, paper_rule
from vedette_models.detection.evidence_rule import LARGEST_EXPONENT, Evidence, Hypotheses
from vedette_models.detection.novelty import Novelty
from vedette_models.detection.planner import Schedule, note_answers
from vedette_models.detection.spike_slab import Patterns, Posterior
from vedette_models.jit import kernel

RECHECK = 0.3  # what a burst's evidence counts for in a plan, against the same in a ratio
STEERING = 0.5  # likewise for the evidence of a thin change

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
    rng: np.random.Generator | None,
) -> float:
    """Judge the readings, plan the next tick, and return the statistic.

    `noise` is how restless each reading's sensor is at this hour. Plans depend on the ticks since
    `origin`, and not on the date. The rule is `paper` if there is an `rng` for its sampling, and
    `evidence` if that is None. numba then compiles only the one that is used.
    """
    patterns, hypotheses, evidence = Patterns(*parts[0]), Hypotheses(*parts[1]), Evidence(*parts[2])
    rare, schedule, dynamics = Novelty(*parts[3]), Schedule(*parts[4]), Dynamics(*parts[5])
    track, posterior, ranked = Track(*parts[6]), Posterior(*parts[7]), len(rare.burst) > 0
    note_answers(schedule, sensors)
    read, values, noise = _not_held(schedule.held, sensors, values, noise)
    surprise = follow(dynamics, track, read, values, tick)
    if ranked:
        restless = evidence_rule.unrest(hypotheses, evidence, read, noise)
        rarity, limits = novelty.rank(rare, read, surprise, noise, restless, track.extra_noise)
        novelty.weigh(rare, read, surprise, rarity, limits)
        # CDSSD takes readings to be normal, so it is given normal scores. A likelihood ratio also
        # needs them to be independent, while the paper's statistic needs a step to stay in sight.
        view = ALONGSIDE if rng is None else PEERS
        values, basis = normal_scores(surprise.views, rarity, view), np.zeros((0, 0))
    else:
        limits, basis = np.zeros((0, 0)), background_basis(dynamics.loadings, read)

    if rng is None:
        if len(read) and hypotheses.thin_power > 0:
            before = evidence.diffuse[0]
            values = diffuse.tempered(values, surprise.information) if ranked else values
            evidence.diffuse[0] = diffuse.weigh(patterns, posterior, before, basis, read, values)
        thin = diffuse.counted(evidence.diffuse[0], hypotheses.thin_power)
        ratio = thin + evidence_rule.gather(patterns, hypotheses, evidence, surprise, read, limits)
        result = hypotheses.weight * np.log(ratio)
        scores = _rechecks(rare.burst, len(schedule.held))
        shares = diffuse.shares(posterior, STEERING * thin * len(evidence.total))
        evidence_rule.plan(patterns, hypotheses, evidence, schedule, scores, shares, tick - origin)
    else:
        result = paper_rule.tick(patterns, posterior, schedule, basis, read, values, rng)
        rare.evidence.fill(-np.inf)  # the sums only help to name the sensors

    rare.evidence[novelty.RATIO] = result / rare.leeway[novelty.RATIO]
    statistic = float(rare.evidence.max())
    evidence_rule.follow_unrest(hypotheses, evidence.restless, surprise, read)
    if ranked and statistic <= threshold:
        novelty.learn(rare, read, surprise)
    return statistic


@kernel
def _not_held(
    held: Floats, sensors: Indices, values: Floats, noise: Floats
) -> tuple[Indices, Floats, Floats]:
    read, deviations, hourly, count = sensors.copy(), values.copy(), noise.copy(), 0
    for i, s in enumerate(sensors):
        if not held[s]:
            read[count], deviations[count], hourly[count] = s, values[i], noise[i]
            count += 1
    return read[:count], deviations[:count], hourly[:count]


@kernel
def _rechecks(bursts: Floats, sensors: int) -> Floats:
    """What reading each sensor again is worth, for its burst."""
    scores = np.zeros(sensors)
    for s, burst in enumerate(bursts):
        if burst > 0:
            scores[s] = RECHECK * np.expm1(min(novelty.BURST_WEIGHT * burst, LARGEST_EXPONENT))
    return scores


@kernel
def forget(parts: Plain, kept: float) -> None:
    """Drop the ratios and the estimate. `kept` is as in `novelty.forget`."""
    evidence, posterior = Evidence(*parts[2]), Posterior(*parts[7])
    evidence.ratios.fill(0.0)
    for sums in (
        evidence.total,
        evidence.waited,
        evidence.diffuse,
        posterior.match,
        posterior.size,
    ):
        sums.fill(0.0)
    novelty.forget(Novelty(*parts[3]), kept)


@kernel
def replay(
    parts: Plain,
    readings: Singles,
    noise: Singles,
    first: int,
    level: float,
    rng: np.random.Generator | None,
) -> Floats:
    """The statistic at each tick of `readings`, of which only the planned ones are used.

    The evidence is dropped whenever it passes `level`, as it is after an alarm.
    """
    plan, statistics = Schedule(*parts[4]).plan, np.zeros(len(readings))
    sensors, values, hourly = plan.copy(), np.zeros(len(plan)), np.ones(len(plan))
    for t in range(len(readings)):
        count = 0
        for s in plan:
            if not np.isnan(readings[t, s]):
                sensors[count], values[count] = s, readings[t, s]
                hourly[count] = noise[t, s] if len(noise) else 1.0
                count += 1
        answers = sensors[:count], values[:count], hourly[:count]
        statistics[t] = run_tick(parts, *answers, first + t, 0, level, rng)
        if statistics[t] > level:
            forget(parts, 1.0)
    return statistics
