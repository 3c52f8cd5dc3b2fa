"""Evidence that assumes no model of the change: sums of how rare the readings are.

Likelihood ratios find a shift soonest where the model is true, but real sensors seldom keep to it.
These sums rest only on each sensor's own past:

- A burst is a reading or two that are very rare, in any view. It finds a jump or a spike.
- A lasting offset is many readings that are a little rare, all to one side. It finds a ramp too.
- The field's evidence is a tick, or a few, whose readings are on average rarer than is usual. It
  finds the whole field moving as it never does at that hour.

Each is weighted so that one threshold serves them and the log likelihood ratio. The weights were
chosen on recordings: see docs/real-data.md.
"""

from typing import NamedTuple

import numpy as np

from vedette_models.arrays import Floats, Indices, Singles
from vedette_models.baseline.kalman import Surprise
from vedette_models.baseline.model import Baseline
from vedette_models.baseline.rarity import ALONGSIDE, PEERS, VIEWS, rarities, track_quantiles
from vedette_models.jit import kernel

# A sensor whose readings have been rare of late has a new habit, and its rarities are divided by
# their mean over so many readings. For PEERS that is slow, so a lasting offset is found first.
HABIT_READINGS = np.array([50.0, 50.0, 50.0, 400.0])
HABIT_CAP = 12.0  # on one reading's rarity, so that one wild reading makes no habit
# Turns a habit into a factor of scale. A rarity grows as the square of a normal reading, and in
# proportion to one with a heavy tail.
HABIT_POWER = 0.75
TOLERANCE_READINGS = 2000  # over which a raised tolerance wears off

# Readings of one sensor that are fewer ticks apart than this repeat each other, and count for less.
FRESH_GAP = 4.0

# Each reading adds its rarity, less the slack, to a sum that keeps only a share of its past.
BURST_SLACK, BURST_WEIGHT = 5.0, 1.5
BURST_KEPT = np.array([0.5, 0.5, 0.5, 0.87])  # in PEERS a step is still there at the next reading
BURST_READINGS = 20  # in a tick; with more of them, rarer ones come by chance
LASTING_SLACK, LASTING_KEPT, LASTING_WEIGHT = 1.5, 0.97, 1.5
LASTING_CAP = 4.0  # on one reading's rarity, so that only persistence can fill the sum
LASTING_PATIENCE = 0.4  # a sum fills more slowly by this power of the time its sensor remembers
LASTING_CHOICE = 2.5  # times the log of the number of sensors: what the largest has by chance
# The most that sums keep after an alarm, so that another sensor's alarm does not undo them.
BURST_AFTER_RESET, LASTING_AFTER_RESET = 5.0, 10.0

# The field has two running means of its ticks' rarity: the tick itself, and the last few.
FIELD_MEMORIES, FIELD_WEIGHT = np.array([0.0, 0.7]), 3.3
# One movement of the background makes many readings rare together. The more of the field it
# explains, the less their mean rarity can count for: at most this, over that share. One reading
# among few is such a share too.
SHARED_WEIGHT = 2.4
FIELD_CAP = 10.0  # on one reading's rarity, so that no one sensor is the field
FIELD_TICKS = 1000  # the memory of a running mean's usual level, and of the scatter about that
FIELD_CLIP, LEAST_SCATTER = 4.0, 0.1  # in scatters; and in rarity
CHANCE_SCATTER = 1.5  # of one reading's rarity. The mean of a few has a long tail by mere chance.
# The columns of `Novelty.field`, and what they start from: a cautious guess, worth ten ticks.
RUNNING, USUAL, SCATTER, TICKS = range(4)
FIELD_START = (1.8, 1.8, 1.1, 10.0)

# The entries of `Novelty.evidence`.
EVIDENCE_KINDS = 4
BURST, LASTING, FIELD, RATIO = range(EVIDENCE_KINDS)
# More noise multiplies the rarities' mean by one over this. Their likelihood ratio follows.
NOISIER_RATE = 0.3
T_QUANTILE = 2.0  # the first quantile of a t distribution with the tails that real sensors have


class Novelty(NamedTuple):
    """Updated in place, except the first three. Without quantiles, sensors have no rows."""

    shared: float  # how much of the field's variance its largest movement explains
    lasting_gap: Floats  # ticks after which a reading counts in full towards a lasting offset
    fitted: Singles  # the baseline's quantiles
    quantiles: Singles  # the same as they have moved since
    habits: Singles  # sensors x views: the mean rarity of late, which is 1 as a rule
    bursts: Singles  # sensors x views
    burst: Floats  # each sensor's largest
    lasting: Floats  # each sensor's sum, with the sign of its offset
    tolerance: Floats  # each sensor's views are divided by this
    field: Floats
    evidence: Floats  # of each kind, at the last tick
    leeway: Floats  # each kind's evidence is divided by this


# The columns of the limits that each reading's own past sets on the likelihood ratios.
MOST_LOG_RATIO, MOST_LOG_NOISIER, LEAST_SCALE, JUMP_HABIT, OFFSET_HABIT, SIZE_FACTOR = range(6)
NO_LIMITS = np.array([np.inf, np.inf, 0.0, 1.0, 1.0, 1.0])


def no_novelty(baseline: Baseline, wanted: bool = True) -> Novelty:
    quantiles, loadings = baseline.quantiles[: None if wanted else 0], baseline.loadings
    count, shares = len(quantiles), loadings / np.sqrt(1 + np.sum(loadings**2, axis=1))[:, None]
    remembered = baseline.own_share / (1 - baseline.own_memory) / FRESH_GAP
    return Novelty(
        shared=float(np.linalg.eigvalsh(shares.T @ shares).max(initial=1) / len(shares)),
        lasting_gap=FRESH_GAP * (1 + remembered[:count]) ** LASTING_PATIENCE,
        fitted=quantiles.copy(),
        quantiles=quantiles.copy(),
        habits=np.ones((count, VIEWS), np.float32),
        bursts=np.zeros((count, VIEWS), np.float32),
        burst=np.zeros(count),
        lasting=np.zeros(count),
        tolerance=np.ones(count),
        field=np.array([FIELD_START] * len(FIELD_MEMORIES)),
        evidence=np.full(EVIDENCE_KINDS, -np.inf),
        leeway=np.ones(EVIDENCE_KINDS),
    )


@kernel
def weigh(
    novelty: Novelty,
    sensors: Indices,
    surprise: Surprise,
    noise: Floats,
    restless: Floats,
    extra_noise: Floats,
    threshold: float,
) -> Floats:
    """Add one tick's readings to the sums.

    `noise` is how restless each reading's sensor is at this hour, and `restless` how restless its
    group is now. Returns readings x limits. They make a reading no more evidence, in a likelihood
    ratio, than it is rare for its own sensor.
    """
    shared, lasting_gap, fitted, quantiles, habits, bursts, burst, lasting = novelty[:8]
    tolerance, field, evidence, leeway = novelty[8:]
    views, gaps, count = surprise.views, surprise.gaps, len(sensors)
    for i, s in enumerate(sensors):
        tolerance[s] += (1 - tolerance[s]) / TOLERANCE_READINGS
        for v in range(VIEWS):
            views[i, v] /= tolerance[s] * (restless[i] if v == ALONGSIDE else noise[i])
    rarity, limits = rarities(quantiles, sensors, views), np.zeros((count, len(NO_LIMITS)))
    fresh = np.zeros(count)
    largest_burst, largest_lasting, summed = 0.0, 0.0, 0.0
    for i, s in enumerate(sensors):
        # The slow habit, or noise that grows would be learnt as fast as it grew.
        limits[i, JUMP_HABIT] = habits[s, PEERS] ** HABIT_POWER if habits[s, PEERS] > 1 else 1.0
        limits[i, OFFSET_HABIT] = max(habits[s, PEERS], limits[i, JUMP_HABIT])
        alongside = rarity[i, ALONGSIDE] / limits[i, JUMP_HABIT]

        fresh[i] = min(gaps[i] / FRESH_GAP, 1.0)
        # A jump that stays is one step, so its evidence goes on in the view that still shows it.
        bursts[s, PEERS] = max(bursts[s, PEERS], bursts[s, ALONGSIDE])
        burst[s], rarest = 0.0, 0.0
        for v in range(VIEWS):
            habit = habits[s, v]
            habits[s, v] += (min(rarity[i, v], HABIT_CAP) - habit) * fresh[i] / HABIT_READINGS[v]
            rarity[i, v] /= max(habit, 1.0)
            bursts[s, v] = max(BURST_KEPT[v] * bursts[s, v] + rarity[i, v] - BURST_SLACK, 0.0)
            burst[s], rarest = max(burst[s], bursts[s, v]), max(rarest, rarity[i, v])
        summed += min(rarest, FIELD_CAP)

        share = min(gaps[i] / lasting_gap[s], 1.0)
        # Only half of the habit is excused here, or a slow drift would be learnt as it grew.
        offset = rarity[i, PEERS] * np.sqrt(limits[i, OFFSET_HABIT])
        lasting[s] = _lasting(lasting[s], views[i, PEERS], offset, share)
        largest_burst = max(largest_burst, burst[s])
        largest_lasting = max(largest_lasting, abs(lasting[s]))

        limits[i, MOST_LOG_RATIO] = max(alongside, rarity[i, PEERS])
        limits[i, MOST_LOG_NOISIER] = np.log(NOISIER_RATE) + (1 - NOISIER_RATE) * alongside
        usual = quantiles[s, ALONGSIDE, int(views[i, ALONGSIDE] < 0), 0]
        limits[i, LEAST_SCALE] = usual * restless[i] * tolerance[s] / T_QUANTILE
        # Shifts too small to tell from what it is allowed would be checked for ever, at a cost.
        limits[i, SIZE_FACTOR] = tolerance[s] * np.sqrt(1 + extra_noise[s])
    evidence[BURST] = evidence[FIELD] = 0.0
    if largest_burst > 0:
        evidence[BURST] = BURST_WEIGHT * (largest_burst - np.log(count / BURST_READINGS))
    evidence[LASTING] = LASTING_WEIGHT * (largest_lasting - LASTING_CHOICE * np.log(len(burst)))
    for row in range(len(field) if count else 0):
        rise = _field_rise(field[row], FIELD_MEMORIES[row], summed / count, count)
        # As far as averaging has narrowed the scatter, it has also shortened the tail.
        lighter = np.sqrt(field[0, SCATTER] / field[row, SCATTER])
        most = SHARED_WEIGHT * field[row, RUNNING] / max(shared, 1 / count)
        evidence[FIELD] = max(evidence[FIELD], min(FIELD_WEIGHT * lighter * rise, most))
    for kind in (BURST, LASTING, FIELD):
        evidence[kind] /= leeway[kind]
    if max(evidence[BURST], evidence[LASTING], evidence[FIELD]) <= threshold:
        track_quantiles(quantiles, fitted, sensors, views, fresh)
    return limits


@kernel
def _lasting(total: float, departure: float, rarity: float, share: float) -> float:
    """The sum after a `share` of one more reading. One on the other side starts it again."""
    side = 1.0 if departure > 0 else -1.0
    kept = max(total * side, 0.0) * (1 - share * (1 - LASTING_KEPT))
    return side * max(kept + share * (min(rarity, LASTING_CAP) - LASTING_SLACK), 0.0)


@kernel
def _field_rise(field: Floats, memory: float, mean_rarity: float, count: int) -> float:
    """By how many scatters a running mean of the ticks' rarity is above its usual level.

    `field` is that mean's row of `Novelty.field`, and is updated.
    """
    field[RUNNING] = memory * field[RUNNING] + (1 - memory) * mean_rarity
    rise, scatter = field[RUNNING] - field[USUAL], field[SCATTER]
    field[TICKS] = min(field[TICKS] + 1, FIELD_TICKS)
    tame = min(max(rise, -FIELD_CLIP * scatter), FIELD_CLIP * scatter)
    field[USUAL] += tame / field[TICKS]
    if tame > 0:  # only the upper side matters, and it is the longer
        variance = scatter**2 + 2 * (tame**2 - scatter**2) / field[TICKS]
        field[SCATTER] = max(np.sqrt(variance), LEAST_SCATTER)
    by_chance = CHANCE_SCATTER * np.sqrt((1 - memory) / (1 + memory) / count)
    return float(rise / max(scatter, by_chance))


@kernel
def forget(novelty: Novelty) -> None:
    for row in novelty.field:
        row[RUNNING] = row[USUAL]
    for s, total in enumerate(novelty.lasting):
        novelty.lasting[s] = min(max(total, -LASTING_AFTER_RESET), LASTING_AFTER_RESET)
        novelty.burst[s] = min(novelty.burst[s], BURST_AFTER_RESET)
        for v in range(VIEWS):
            novelty.bursts[s, v] = min(novelty.bursts[s, v], BURST_AFTER_RESET)
