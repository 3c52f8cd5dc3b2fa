"""The rule `evidence`: a Shiryaev-Roberts statistic for every pattern and kind of change.

R for a hypothesis is the sum, over the ticks at which the change might have begun, of the
likelihood ratio since then. A pattern that no reading touches only gains 1 a tick, so that is kept
as a count and applied when it is next touched.
"""

from typing import NamedTuple

import numpy as np

from vedette_models.arrays import Floats, Indices, Sparse
from vedette_models.baseline.innovations import (
    MEAN_SURPRISE,
    RESTLESS_BOUNDS,
    RESTLESS_CLIP,
    RESTLESS_RATE,
)
from vedette_models.baseline.kalman import Surprise
from vedette_models.baseline.model import Baseline
from vedette_models.detection.novelty import (
    JUMP_HABIT,
    LEAST_SCALE,
    MOST_LOG_NOISIER,
    MOST_LOG_RATIO,
    NO_LIMITS,
    OFFSET_HABIT,
    SIZE_FACTOR,
)
from vedette_models.detection.planner import Schedule, choose
from vedette_models.detection.spike_slab import Patterns, pattern_matrix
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
LARGEST_EXPONENT = 230.0  # its logarithm
MEAN_NORMAL_SIZE = 0.8  # of |z|, which is also twice the normal density at 0

# Ratios overstate their case where sensors break the model. A field's trust in the model, from 0
# to 1, is the square of the share of its sensors that have light tails and do not wander.
TAME_TAIL, TAME_WANDER = 1 / 8, 1.2
WEIGHTS = (0.5, 1.25)  # of the ratios, with no trust and with all, for a fitted baseline
FITTED_TRUST = 0.7  # the most for `diffuse`, since a fit's own small errors are a thin change too
# With no trust, R counts for this little in a plan. Reading a real sensor again and again mostly
# sees the same passing departure, while the others wait.
LEAST_CHASE = 0.01
# A reading tells 1 − exp(−this × its squared part in a pattern) of that pattern. It is half the
# square of a middling size.
INFORMATION = 5.0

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
    group: Indices
    sensor_group: Indices
    restless_rate: Floats  # per group
    longest_wait: float  # a pattern gains no more than this while untouched
    thin_power: float  # the R of `diffuse` is raised to this, which is 1 for a model that is true
    weight: float  # of the log of the mean R, against the evidence of `novelty`


class Evidence(NamedTuple):
    """Updated in place."""

    ratios: Floats  # patterns x hypotheses: R when last touched
    total: Floats  # the mean of each row
    waited: Floats  # ticks with answers since then
    restless: Floats  # per group
    diffuse: Floats  # one number: R for the hypothesis of `diffuse`


def pattern_means(patterns: Patterns) -> Sparse:
    """Patterns x sensors: takes a value per sensor to its mean over each pattern."""
    return pattern_matrix(patterns).power(2).T


def new_hypotheses(
    patterns: Patterns, baseline: Baseline, longest_wait: int, rng: np.random.Generator
) -> Hypotheses:
    squares = pattern_means(patterns)
    # A tail is hard to measure, so each sensor's is drawn halfway to the field's.
    tails = squares @ (baseline.tail + np.median(baseline.tail)) / 2
    power = np.where(tails > 0, np.round((1 / np.maximum(tails, 1e-3) + 1) / 2), 0)
    echo = baseline.own_share * baseline.own_memory
    tame = (baseline.tail <= TAME_TAIL) & (baseline.wander <= TAME_WANDER)
    ranked = len(baseline.quantiles) > 0
    trust = float(tame.mean() ** 2) if ranked else 1.0
    return Hypotheses(
        unit=squares @ baseline.unit,
        spread=squares @ baseline.spread,
        wander=squares @ baseline.wander,
        recheck=squares
        @ ((1 - echo) / (1 + echo) / baseline.wander**2)
        * LEAST_CHASE ** (1 - trust),
        power=power.astype(np.int64),
        gain=1 - np.exp(-INFORMATION * patterns.weight**2),
        sensor_spread=baseline.spread.copy(),
        jitter=1 + JITTER * rng.random(baseline.sensor_count + JITTER_OFFSETS),
        group=np.rint(squares @ baseline.groups).astype(np.int64),
        sensor_group=baseline.groups.copy(),
        restless_rate=RESTLESS_RATE * baseline.restless,
        longest_wait=float(longest_wait),
        # One fitted in format 1 has no ranks, and its threshold does not allow for `diffuse`.
        thin_power=FITTED_TRUST * trust * ranked if baseline.held_out else 1.0,
        weight=float(np.interp(trust, (0, 1), WEIGHTS)) if ranked else 1.0,
    )


def no_evidence(count: int, groups: int = 1) -> Evidence:
    return Evidence(
        np.zeros((count, HYPOTHESES)),
        np.zeros(count),
        np.zeros(count),
        np.ones(groups),
        np.zeros(1),
    )


@kernel
def gather(
    patterns: Patterns,
    hypotheses: Hypotheses,
    evidence: Evidence,
    surprise: Surprise,
    sensors: Indices,
    limits: Floats,
) -> float:
    """Weigh one tick's innovations, and return the mean R."""
    total, waited = evidence.total, evidence.waited
    if len(sensors):
        for j in range(len(waited)):
            waited[j] = min(waited[j] + 1, hypotheses.longest_wait)
        weigh(patterns, hypotheses, evidence, surprise, sensors, limits)
    summed = 0.0
    for j in range(len(total)):
        summed += total[j] + waited[j]
    return max(summed / len(total), 1 / LARGEST)


@kernel
def plan(
    patterns: Patterns,
    hypotheses: Hypotheses,
    evidence: Evidence,
    schedule: Schedule,
    scores: Floats,
    shares: Floats,
    number: int,
) -> None:
    """Choose the sensors to read after tick `number`. `scores` is what each is worth already.

    To that is added the sum, over the sensor's patterns, of (R + 1) times what reading the sensor
    would tell of the pattern. `shares` is what each pattern has of the R of `diffuse`.
    """
    total, waited = evidence.total, evidence.waited
    weights = np.zeros(len(total))
    for j in range(len(total)):
        weights[j] = (total[j] + shares[j]) * hypotheses.recheck[j] + waited[j] + 1
    start, pattern, gain = patterns.start, patterns.pattern, hypotheses.gain
    offset = number * JITTER_STRIDE % JITTER_OFFSETS
    worths = np.zeros(len(scores))
    for s in range(len(scores)):
        worth = 0.0
        for entry in range(start[s], start[s + 1]):
            worth += weights[pattern[entry]] * gain[entry]
        worths[s], scores[s] = worth, (scores[s] + worth) * hypotheses.jitter[offset + s]
    choose(schedule, scores, patterns, gain, weights, worths)


@kernel
def weigh(
    patterns: Patterns,
    hypotheses: Hypotheses,
    evidence: Evidence,
    surprise: Surprise,
    sensors: Indices,
    limits: Floats,
) -> None:
    """Multiply each touched pattern's R by this tick's likelihood ratios.

    `limits` are what `novelty.rank` gave for these readings; with no rows, nothing is limited.
    """
    ratios, total, waited, restless, _ = evidence
    touched, new, old, allowed = _project(patterns, surprise, sensors, limits, len(total))
    lasts, begins, spare = np.zeros(len(SHIFTS)), np.zeros(len(SHIFTS)), np.zeros(len(SHIFTS))
    for slot in range(len(touched)):
        j, power = touched[slot], hypotheses.power[touched[slot]]
        limit = allowed[slot] if len(limits) else NO_LIMITS
        most, most_noisier = np.exp(limit[MOST_LOG_RATIO]), np.exp(limit[MOST_LOG_NOISIER])
        now = restless[hypotheses.group[j]]
        scale = max(hypotheses.spread[j] * now, limit[LEAST_SCALE]) * limit[JUMP_HABIT]
        # Calm weather lowers the noise from tick to tick, but not how far a level drifts.
        wander = hypotheses.wander[j] / min(now, 1.0)
        wander *= limit[OFFSET_HABIT] / limit[JUMP_HABIT]
        # A change that begins now shows whole. Of an older one, the filter has absorbed a part.
        z_new, z_old = new[slot, 0] / scale, old[slot, 0] / (scale * wander)
        unit = hypotheses.unit[j] * limit[SIZE_FACTOR]
        step_new = unit * new[slot, 1] / scale
        step_old = unit * old[slot, 1] / (scale * wander)
        absorbed = max(1 - (old[slot, 1] / new[slot, 1]) ** 2, 0.0)
        _shift_ratios(z_old, step_old, 0.0, power, lasts, spare)
        if differs := absorbed > 0 or wander > 1:
            _shift_ratios(z_new, step_new, absorbed, power, begins, spare)
        for h in range(len(SHIFTS)):
            begun = waited[j] * min(begins[h] if differs else lasts[h], most)
            ratios[j, h] = ratios[j, h] * min(lasts[h], most) + begun
        noisier = _ratio(z_new / hypotheses.wander[j], 0.0, MORE_NOISE, power)
        ratios[j, -2] = (ratios[j, -2] + waited[j]) * min(noisier, most_noisier)
        jump = JUMP_WEIGHT * _inverse_tail(z_new, JUMP_LIGHTNESS * power)
        ratios[j, -1] = waited[j] * min(jump, most)
        summed = 0.0
        for h in range(HYPOTHESES):
            ratios[j, h] = min(ratios[j, h], LARGEST)
            summed += ratios[j, h]
        total[j], waited[j] = summed / HYPOTHESES, 0.0


@kernel
def unrest(
    hypotheses: Hypotheses, evidence: Evidence, sensors: Indices, otherwise: Floats
) -> Floats:
    """How restless each sensor's group is now, if the group has spells."""
    found = np.zeros(len(sensors))
    for i, s in enumerate(sensors):
        group = hypotheses.sensor_group[s]
        found[i] = evidence.restless[group] if hypotheses.restless_rate[group] else otherwise[i]
    return found


@kernel
def follow_unrest(
    hypotheses: Hypotheses, restless: Floats, surprise: Surprise, sensors: Indices
) -> None:
    """Follow the mean size of each group's innovations, which scales its next ones."""
    if not len(sensors):  # after an outage the first readings are unsettled, so expect larger ones
        for group, rate in enumerate(hypotheses.restless_rate):
            restless[group] = min(restless[group] * (1 + rate / 2), RESTLESS_BOUNDS[1])
    sizes, counts = np.zeros(len(restless)), np.zeros(len(restless))
    for i, s in enumerate(sensors):
        group, z = hypotheses.sensor_group[s], surprise.residual[i]
        z /= np.sqrt(surprise.information[i]) * hypotheses.sensor_spread[s]
        sizes[group] += min(abs(z), RESTLESS_CLIP * restless[group])
        counts[group] += 1
    for group, rate in enumerate(hypotheses.restless_rate):
        if counts[group]:
            change = rate * (sizes[group] / counts[group] / MEAN_SURPRISE - restless[group])
            restless[group] = min(
                max(restless[group] + change, RESTLESS_BOUNDS[0]), RESTLESS_BOUNDS[1]
            )


@kernel
def _shift_ratios(
    z: float, step: float, absorbed: float, power: int, found: Floats, bases: Floats
) -> None:
    """Fill `found` with the `_ratio` of each shift. `bases` is working space.

    All are raised to the power together, by squaring, which is far quicker than one at a time.
    """
    freedom = 2 * power - 1
    for h in range(len(SHIFTS)):
        shift, narrowing = SHIFTS[h] * step, 1.0
        if absorbed > 0:
            narrowing = 1 / np.sqrt(1 + absorbed * (SIZE_ERROR * shift) ** 2)
        moved = (z - shift) * narrowing
        if power:
            found[h], bases[h] = narrowing, (freedom + z * z) / (freedom + moved * moved)
        else:
            found[h] = narrowing * np.exp(min(0.5 * (z - moved) * (z + moved), LARGEST_EXPONENT))
    while power:
        for h in range(len(SHIFTS)):
            found[h] = min(found[h] * bases[h], LARGEST) if power & 1 else found[h]
            bases[h] *= bases[h]
        power >>= 1


@kernel
def _ratio(z: float, shift: float, width: float, power: int) -> float:
    """The density of `z` once shifted and widened, over its normal density."""
    moved = (z - shift) / width
    if power == 0:
        return float(np.exp(min(0.5 * (z - moved) * (z + moved), LARGEST_EXPONENT))) / width
    freedom = 2 * power - 1
    return float(min(((freedom + z**2) / (freedom + moved**2)) ** power, LARGEST) / width)


@kernel
def _inverse_tail(z: float, power: int) -> float:
    """One over the chance of a larger |z|, near enough, by Mills' ratio."""
    mills = (
        MEAN_NORMAL_SIZE
        * (1 + (z**2 / (2 * power - 1) if power else 0.0))
        / max(abs(z), MEAN_NORMAL_SIZE)
    )
    return _ratio(z, z, 1.0, power) / mills


@kernel
def _project(
    patterns: Patterns, surprise: Surprise, sensors: Indices, limits: Floats, count: int
) -> tuple[Indices, Floats, Floats, Floats]:
    """The patterns that these sensors touch, and how the innovations bear on each.

    For a change that begins now (`new`) and one that began earlier (`old`), a row holds the
    standardised innovation along the change, and how far a unit change would move that. Its
    other entries are working space. Last come each pattern's `limits`: the sum over its
    readings for those on a log ratio, and the weighted mean for the rest.
    """
    start, pattern, entries = patterns.start, patterns.pattern, patterns.weight
    weight, basis, residual, _, lasting, _, _ = surprise
    rank, most = len(basis), 0
    for s in sensors:
        most += start[s + 1] - start[s]
    most = min(most, count)
    slots, touched, used = np.zeros(count, dtype=np.int64), np.zeros(most, dtype=np.int64), 0
    new, old = np.zeros((most, 2 + rank)), np.zeros((most, 2 + rank))
    allowed = np.zeros((most if len(limits) else 0, len(NO_LIMITS)))
    for i in range(len(sensors)):
        for entry in range(start[sensors[i]], start[sensors[i] + 1]):
            j = pattern[entry]
            if slots[j] == 0:
                touched[used] = j
                slots[j] = used = used + 1
            slot, b = slots[j] - 1, entries[entry] * weight[i]
            if len(limits):
                for column in range(len(NO_LIMITS)):
                    share = 1.0 if column < LEAST_SCALE else b * b
                    allowed[slot, column] += share * limits[i, column]
            new[slot, 0] += b * residual[i]
            new[slot, 1] += b * b
            old[slot, 0] += b * lasting[i] * residual[i]
            old[slot, 1] += (b * lasting[i]) ** 2
            for a in range(rank):
                new[slot, 2 + a] += b * basis[a, i]
                old[slot, 2 + a] += b * lasting[i] * basis[a, i]
    for slot in range(used if len(limits) else 0):
        for column in range(LEAST_SCALE, len(NO_LIMITS)):
            allowed[slot, column] /= new[slot, 1]
    _standardise(new[:used])
    _standardise(old[:used])
    return touched[:used], new, old, allowed


@kernel
def _standardise(sums: Floats) -> None:
    """Take out of each row's squared length what the background could explain, and scale by it."""
    for row in range(len(sums)):
        for a in range(2, sums.shape[1]):
            sums[row, 1] -= sums[row, a] ** 2
        sums[row, 1] = np.sqrt(max(sums[row, 1], 1e-18))
        sums[row, 0] /= sums[row, 1]
