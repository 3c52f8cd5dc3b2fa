"""The rule `evidence`: a Shiryaev-Roberts statistic for every pattern and kind of change.

R for a hypothesis is the sum, over the ticks at which the change might have begun, of the
likelihood ratio since then. A pattern that no reading touches only gains 1 a tick, so that is kept
as a count and applied when it is next touched.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from vedette_models.arrays import Floats, Indices, Singles, Sparse
from vedette_models.baseline.innovations import (
    MEAN_SURPRISE,
    RESTLESS_BOUNDS,
    RESTLESS_CLIP,
    RESTLESS_RATE,
)
from vedette_models.baseline.kalman import Dynamics, Surprise, Track, follow
from vedette_models.baseline.model import Baseline
from vedette_models.detection.planner import Schedule, choose, note_answers
from vedette_models.detection.spike_slab import Patterns
from vedette_models.jit import kernel

# The hypotheses: a shift of each size in each direction, then more noise, then a huge jump.
SIZES = (1.0, 2.0, 4.0, 8.0)
SHIFTS = np.outer(SIZES, [-1, 1]).ravel()
MORE_NOISE = 2.5
# A jump can be of any size, so its ratio is one over its tail probability, times this. It then
# takes a modest part of the false alarms.
JUMP_WEIGHT = 1.0
# Real tails thin out faster, far out, than the t distribution that fits their middle.
JUMP_LIGHTNESS = 3
HYPOTHESES = len(SHIFTS) + 2
# A real step falls between two sizes, which matters where a sensor is steady from tick to tick.
SIZE_ERROR = 1 / 3
LARGEST = 1e100  # likelihood ratios are cut here, so that nothing overflows

JITTER = 0.05  # breaks ties between sensors
# Each tick reads the table of jitters from another offset. Both numbers are prime, so every offset
# comes round, and the stride is near the golden section, so ticks in a row get distant ones.
JITTER_OFFSETS, JITTER_STRIDE = 4093, 1597


class Hypotheses(NamedTuple):
    """Constants, per pattern unless said."""

    unit: Floats  # what a size of 1 is, in noise deviations
    spread: Floats  # the scale of its standardised innovation
    wander: Floats  # evidence that a change has lasted is discounted by this
    recheck: Floats  # what reading it again at once tells, against a sensor with no memory
    power: Indices  # (ν + 1) / 2 of that innovation's t distribution; 0 for a Gaussian
    gain: Floats  # per entry of the pattern matrix: how much that reading tells of the pattern
    sensor_spread: Floats
    jitter: Floats
    restless_rate: float
    longest_wait: float  # a pattern gains no more than this while untouched


class Evidence(NamedTuple):
    """Updated in place."""

    ratios: Floats  # patterns x hypotheses: R when last touched
    total: Floats  # the mean of each row
    waited: Floats  # ticks with answers since then
    restless: Floats  # one number


def pattern_means(patterns: Patterns) -> Sparse:
    """Patterns x sensors: takes a value per sensor to its mean over each pattern."""
    shape = (len(patterns.start) - 1, len(patterns.overlap_start) - 1)
    return sparse.csr_array((patterns.weight**2, patterns.pattern, patterns.start), shape=shape).T


def new_hypotheses(
    patterns: Patterns, baseline: Baseline, longest_wait: int, rng: np.random.Generator
) -> Hypotheses:
    squares = pattern_means(patterns)
    # A tail is hard to measure, so each sensor's is drawn halfway to the field's.
    tails = squares @ (baseline.tail + np.median(baseline.tail)) / 2
    power = np.where(tails > 0, np.round((1 / np.maximum(tails, 1e-3) + 1) / 2), 0)
    echo = baseline.own_share * baseline.own_memory
    return Hypotheses(
        unit=squares @ baseline.unit,
        spread=squares @ baseline.spread,
        wander=squares @ baseline.wander,
        recheck=squares @ ((1 - echo) / (1 + echo) / baseline.wander**2),
        power=power.astype(np.int64),
        gain=1 - np.exp(-2 * patterns.weight**2),
        sensor_spread=baseline.spread.copy(),
        jitter=1 + JITTER * rng.random(baseline.sensor_count + JITTER_OFFSETS),
        restless_rate=RESTLESS_RATE * baseline.restless,
        longest_wait=float(longest_wait),
    )


def no_evidence(count: int) -> Evidence:
    return Evidence(np.zeros((count, HYPOTHESES)), np.zeros(count), np.zeros(count), np.ones(1))


@kernel
def tick(
    patterns: Patterns,
    hypotheses: Hypotheses,
    evidence: Evidence,
    schedule: Schedule,
    surprise: Surprise,
    sensors: Indices,
    number: int,
) -> float:
    """Weigh one tick's innovations, plan the next tick, and return the log of the mean R."""
    _, total, waited, restless = evidence
    if len(sensors):
        for j in range(len(waited)):
            waited[j] = min(waited[j] + 1, hypotheses.longest_wait)
        weigh(patterns, hypotheses, evidence, surprise, sensors)
    else:  # a field comes back from an outage unsettled, its sensors one by one
        restless[0] = min(restless[0] * (1 + hypotheses.restless_rate / 2), RESTLESS_BOUNDS[1])
    weights, summed = np.zeros(len(total)), 0.0
    for j in range(len(total)):
        weights[j] = total[j] * hypotheses.recheck[j] + waited[j] + 1
        summed += total[j] + waited[j]
    # Sensor i is worth the sum over its patterns of (R + 1) × gain.
    start, pattern, gain = patterns.start, patterns.pattern, hypotheses.gain
    offset = number * JITTER_STRIDE % JITTER_OFFSETS
    scores = np.zeros(len(start) - 1)
    for s in range(len(scores)):
        worth = 0.0
        for entry in range(start[s], start[s + 1]):
            worth += weights[pattern[entry]] * gain[entry]
        scores[s] = worth * hypotheses.jitter[offset + s]
    choose(schedule, scores, patterns, gain, weights)
    return float(np.log(max(summed / len(total), 1 / LARGEST)))


@kernel
def weigh(
    patterns: Patterns,
    hypotheses: Hypotheses,
    evidence: Evidence,
    surprise: Surprise,
    sensors: Indices,
) -> None:
    """Multiply each touched pattern's R by this tick's likelihood ratios."""
    ratios, total, waited, restless = evidence
    touched, new, old = _project(patterns, surprise, sensors, len(total))
    for slot in range(len(touched)):
        j = touched[slot]
        power, scale = hypotheses.power[j], hypotheses.spread[j] * restless[0]
        wander = hypotheses.wander[j] / min(restless[0], 1.0)  # a calm does not shrink levels
        z_new, z_old = new[slot, 0] / scale, old[slot, 0] / (scale * wander)
        step_new = hypotheses.unit[j] * new[slot, 1] / scale
        step_old = hypotheses.unit[j] * old[slot, 1] / (scale * wander)
        hidden = max(1 - (old[slot, 1] / new[slot, 1]) ** 2, 0.0)
        for h in range(len(SHIFTS)):
            size = SHIFTS[h]
            begins = lasts = _ratio(z_old, size * step_old, 1.0, power)
            if hidden > 0 or wander > 1:
                width = np.sqrt(1 + hidden * (SIZE_ERROR * size * step_new) ** 2)
                begins = _ratio(z_new, size * step_new, width, power)
            ratios[j, h] = ratios[j, h] * lasts + waited[j] * begins
        noisier = _ratio(z_new / hypotheses.wander[j], 0.0, MORE_NOISE, power)
        ratios[j, -2] = (ratios[j, -2] + waited[j]) * noisier
        ratios[j, -1] = waited[j] * JUMP_WEIGHT * _rarity(z_new, JUMP_LIGHTNESS * power)
        summed = 0.0
        for h in range(HYPOTHESES):
            ratios[j, h] = min(ratios[j, h], LARGEST)
            summed += ratios[j, h]
        total[j], waited[j] = summed / HYPOTHESES, 0.0
    if hypotheses.restless_rate > 0:
        size = 0.0
        for i in range(len(sensors)):
            z = surprise.residual[i] / np.sqrt(surprise.information[i])
            size += min(abs(z) / hypotheses.sensor_spread[sensors[i]], RESTLESS_CLIP * restless[0])
        change = hypotheses.restless_rate * (size / len(sensors) / MEAN_SURPRISE - restless[0])
        restless[0] = min(max(restless[0] + change, RESTLESS_BOUNDS[0]), RESTLESS_BOUNDS[1])


@kernel
def _ratio(z: float, shift: float, width: float, power: int) -> float:
    """The density of `z` once shifted and widened, over its normal density."""
    moved = (z - shift) / width
    if power == 0:
        return float(np.exp(min(0.5 * (z - moved) * (z + moved), 230.0))) / width
    freedom = 2 * power - 1
    return float(min(((freedom + z**2) / (freedom + moved**2)) ** power, LARGEST) / width)


@kernel
def _rarity(z: float, power: int) -> float:
    """One over the chance of a larger |z|, near enough, by Mills' ratio."""
    mills = 0.8 * (1 + (z**2 / (2 * power - 1) if power else 0.0)) / max(abs(z), 0.8)
    return _ratio(z, z, 1.0, power) / mills


@kernel
def _project(
    patterns: Patterns, surprise: Surprise, sensors: Indices, count: int
) -> tuple[Indices, Floats, Floats]:
    """The patterns that these sensors touch, and how the innovations bear on each.

    For a change that begins now (`new`) and one that began earlier (`old`), a row holds the
    standardised innovation along the change, and how far a unit change would move that.
    """
    start, pattern, entries = patterns.start, patterns.pattern, patterns.weight
    weight, basis, residual, _, lasting = surprise
    rank, most = len(basis), 0
    for s in sensors:
        most += start[s + 1] - start[s]
    most = min(most, count)
    slots, touched, used = np.zeros(count, dtype=np.int64), np.zeros(most, dtype=np.int64), 0
    new, old = np.zeros((most, 2 + rank)), np.zeros((most, 2 + rank))
    for i in range(len(sensors)):
        for entry in range(start[sensors[i]], start[sensors[i] + 1]):
            j = pattern[entry]
            if slots[j] == 0:
                touched[used] = j
                slots[j] = used = used + 1
            slot, b = slots[j] - 1, entries[entry] * weight[i]
            new[slot, 0] += b * residual[i]
            new[slot, 1] += b * b
            old[slot, 0] += b * lasting[i] * residual[i]
            old[slot, 1] += (b * lasting[i]) ** 2
            for a in range(rank):
                new[slot, 2 + a] += b * basis[a, i]
                old[slot, 2 + a] += b * lasting[i] * basis[a, i]
    for sums in (new, old):
        for slot in range(used):
            for a in range(rank):
                sums[slot, 1] -= sums[slot, 2 + a] ** 2
            sums[slot, 1] = np.sqrt(max(sums[slot, 1], 1e-18))
            sums[slot, 0] /= sums[slot, 1]
    return touched[:used], new, old


@kernel
def replay(
    patterns: Patterns,
    hypotheses: Hypotheses,
    evidence: Evidence,
    schedule: Schedule,
    dynamics: Dynamics,
    track: Track,
    readings: Singles,
    first: int,
    restart_above: float,
) -> Floats:
    """The statistic at each tick of `readings`, of which only the planned ones are used."""
    statistics = np.zeros(len(readings))
    sensors, values = schedule.plan.copy(), np.zeros(len(schedule.plan))
    for t in range(len(readings)):
        count = 0
        for sensor in schedule.plan:
            if not np.isnan(readings[t, sensor]):
                sensors[count], values[count] = sensor, readings[t, sensor]
                count += 1
        note_answers(schedule, sensors[:count])
        surprise = follow(dynamics, track, sensors[:count], values[:count], first + t)
        statistics[t] = tick(
            patterns, hypotheses, evidence, schedule, surprise, sensors[:count], first + t
        )
        if statistics[t] > restart_above:
            evidence.ratios.fill(0.0)
            evidence.total.fill(0.0)
            evidence.waited.fill(0.0)
    return statistics
