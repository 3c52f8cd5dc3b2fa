"""Evidence that assumes no model of the change: sums of how rare the readings are.

Likelihood ratios find a shift soonest where the model is true, but real sensors seldom keep to it.
These sums rest only on each sensor's own past:

- A burst is a reading or two that are very rare, in any view. It finds a jump or a spike.
- A lasting offset is many readings that are a little rare, all to one side. It finds a ramp too.
- A tick, or a few, whose readings are rare on average shows the `whole_field` moving as it never
  does at that hour.

Each is weighted so that one threshold serves them and the log likelihood ratio. The weights were
chosen on recordings: see docs/methods/real-data.md.
"""

from typing import NamedTuple

import numpy as np

from vedette_models.arrays import Floats, Indices, Singles
from vedette_models.baseline.kalman import Surprise
from vedette_models.baseline.model import Baseline
from vedette_models.baseline.rarity import ALONGSIDE, PEERS, VIEWS, rarities, track_quantiles
from vedette_models.detection import whole_field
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
BURST_SLACK, BURST_WEIGHT = 5.0, 1.55
BURST_KEPT = np.array([0.5, 0.5, 0.5, 0.87])  # in PEERS a step is still there at the next reading
BURST_READINGS = 20  # in a tick; with more of them, rarer ones come by chance
LASTING_SLACK, LASTING_KEPT, LASTING_WEIGHT = 1.5, 0.97, 1.3
LASTING_CAP = 4.0  # on one reading's rarity, so that only persistence can fill the sum
LASTING_PATIENCE = 0.4  # a sum fills more slowly by this power of the time its sensor remembers
LASTING_CHOICE = 2.5  # times the log of the number of sensors: what the largest has by chance
# The most that sums keep after an alarm, so that another sensor's alarm does not undo them.
BURST_AFTER_RESET, LASTING_AFTER_RESET = 5.0, 10.0

# The entries of `Novelty.evidence`.
EVIDENCE_KINDS = 4
BURST, LASTING, FIELD, RATIO = range(EVIDENCE_KINDS)
# More noise multiplies the rarities' mean by one over this. Their likelihood ratio follows.
NOISIER_RATE = 0.3
T_QUANTILE = 2.0  # the first quantile of a t distribution with the tails that real sensors have


class Novelty(NamedTuple):
    """Updated in place, except the first three. Without quantiles, sensors have no rows."""

    shared: float  # see `whole_field.largest_share`
    lasting_gap: Floats  # ticks after which a reading counts in full towards a lasting offset
    fitted: Singles  # the baseline's quantiles
    quantiles: Singles  # the same as they have moved since
    habits: Singles  # sensors x views: the mean rarity of late, which is 1 as a rule
    bursts: Singles  # sensors x views
    burst: Floats  # each sensor's largest
    lasting: Floats  # each sensor's sum, with the sign of its offset
    tolerance: Floats  # each sensor's views are divided by this
    field: Floats  # the running means of `whole_field`
    evidence: Floats  # of each kind, at the last tick
    leeway: Floats  # each kind's evidence is divided by this


# The columns of the limits that each reading's own past sets on the likelihood ratios.
MOST_LOG_RATIO, MOST_LOG_NOISIER, LEAST_SCALE, JUMP_HABIT, OFFSET_HABIT, SIZE_FACTOR = range(6)
NO_LIMITS = np.array([np.inf, np.inf, 0.0, 1.0, 1.0, 1.0])


def no_novelty(baseline: Baseline) -> Novelty:
    quantiles, count = baseline.quantiles, len(baseline.quantiles)
    remembered = baseline.own_share / (1 - baseline.own_memory) / FRESH_GAP
    return Novelty(
        shared=whole_field.largest_share(baseline),
        lasting_gap=FRESH_GAP * (1 + remembered[:count]) ** LASTING_PATIENCE,
        fitted=quantiles.copy(),
        quantiles=quantiles.copy(),
        habits=np.ones((count, VIEWS), np.float32),
        bursts=np.zeros((count, VIEWS), np.float32),
        burst=np.zeros(count),
        lasting=np.zeros(count),
        tolerance=np.ones(count),
        field=whole_field.new_means(),
        evidence=np.full(EVIDENCE_KINDS, -np.inf),
        leeway=np.ones(EVIDENCE_KINDS),
    )


@kernel
def rank(
    novelty: Novelty,
    sensors: Indices,
    surprise: Surprise,
    noise: Floats,
    restless: Floats,
    extra_noise: Floats,
) -> tuple[Floats, Floats]:
    """Rank one tick's readings against their sensors' past. Returns their rarities and limits.

    `noise` is how restless each reading's sensor is at this hour, and `restless` how restless its
    group is now. The limits make a reading no more evidence, in a likelihood ratio, than it is
    rare for its own sensor. The views of `surprise` are scaled in place.
    """
    quantiles, habits, tolerance = novelty.quantiles, novelty.habits, novelty.tolerance
    views, gaps = surprise.views, surprise.gaps
    for i, s in enumerate(sensors):
        tolerance[s] += (1 - tolerance[s]) / TOLERANCE_READINGS
        for v in range(VIEWS):
            views[i, v] /= tolerance[s] * (restless[i] if v == ALONGSIDE else noise[i])
    rarity, limits = rarities(quantiles, sensors, views), np.zeros((len(sensors), len(NO_LIMITS)))
    for i, s in enumerate(sensors):
        # The slow habit, or noise that grows would be learnt as fast as it grew.
        limits[i, JUMP_HABIT] = habits[s, PEERS] ** HABIT_POWER if habits[s, PEERS] > 1 else 1.0
        limits[i, OFFSET_HABIT] = max(habits[s, PEERS], limits[i, JUMP_HABIT])
        alongside, fresh = rarity[i, ALONGSIDE] / limits[i, JUMP_HABIT], min(gaps[i] / FRESH_GAP, 1)
        for v in range(VIEWS):
            habit = habits[s, v]
            habits[s, v] += (min(rarity[i, v], HABIT_CAP) - habit) * fresh / HABIT_READINGS[v]
            rarity[i, v] /= max(habit, 1.0)
        limits[i, MOST_LOG_RATIO] = max(alongside, rarity[i, PEERS])
        limits[i, MOST_LOG_NOISIER] = np.log(NOISIER_RATE) + (1 - NOISIER_RATE) * alongside
        usual = quantiles[s, ALONGSIDE, int(views[i, ALONGSIDE] < 0), 0]
        limits[i, LEAST_SCALE] = usual * restless[i] * tolerance[s] / T_QUANTILE
        # Shifts too small to tell from what it is allowed would be checked for ever, at a cost.
        limits[i, SIZE_FACTOR] = tolerance[s] * np.sqrt(1 + extra_noise[s])
    return rarity, limits


@kernel
def weigh(
    novelty: Novelty, sensors: Indices, surprise: Surprise, rarity: Floats, limits: Floats
) -> None:
    """Add one tick's ranked readings to the sums, and set each sum's `evidence`."""
    bursts, burst, lasting = novelty.bursts, novelty.burst, novelty.lasting
    views, gaps, lasting_gap = surprise.views, surprise.gaps, novelty.lasting_gap
    largest_burst, largest_lasting = 0.0, 0.0
    for i, s in enumerate(sensors):
        # A jump that stays is one step, so its evidence goes on in the view that still shows it.
        bursts[s, PEERS], burst[s] = max(bursts[s, PEERS], bursts[s, ALONGSIDE]), 0.0
        for v in range(VIEWS):
            bursts[s, v] = max(BURST_KEPT[v] * bursts[s, v] + rarity[i, v] - BURST_SLACK, 0.0)
            burst[s] = max(burst[s], bursts[s, v])
        share = min(gaps[i] / lasting_gap[s], 1.0)
        # Only half of the habit is excused here, or a slow drift would be learnt as it grew.
        offset = rarity[i, PEERS] * np.sqrt(limits[i, OFFSET_HABIT])
        lasting[s] = _lasting(lasting[s], views[i, PEERS], offset, share)
        largest_burst = max(largest_burst, burst[s])
        largest_lasting = max(largest_lasting, abs(lasting[s]))
    evidence = novelty.evidence
    evidence[BURST] = 0.0
    if largest_burst > 0:
        evidence[BURST] = BURST_WEIGHT * (largest_burst - np.log(len(sensors) / BURST_READINGS))
    evidence[LASTING] = LASTING_WEIGHT * (largest_lasting - LASTING_CHOICE * np.log(len(burst)))
    evidence[FIELD] = whole_field.weigh(novelty.field, rarity, novelty.shared)
    for kind in (BURST, LASTING, FIELD):
        evidence[kind] /= novelty.leeway[kind]


@kernel
def learn(novelty: Novelty, sensors: Indices, surprise: Surprise) -> None:
    """Let the quantiles follow a tick that raised no alarm."""
    fresh = surprise.gaps.copy()
    for i, gap in enumerate(fresh):
        fresh[i] = min(gap / FRESH_GAP, 1.0)
    track_quantiles(novelty.quantiles, novelty.fitted, sensors, surprise.views, fresh)


@kernel
def _lasting(total: float, departure: float, rarity: float, share: float) -> float:
    """The sum after a `share` of one more reading. One on the other side starts it again."""
    side = 1.0 if departure > 0 else -1.0
    kept = max(total * side, 0.0) * (1 - share * (1 - LASTING_KEPT))
    return side * max(kept + share * (min(rarity, LASTING_CAP) - LASTING_SLACK), 0.0)


@kernel
def forget(novelty: Novelty, kept: float) -> None:
    """Cut each sum down to the share `kept` of the most that it may keep after an alarm."""
    whole_field.forget(novelty.field)
    most_burst, most_lasting = kept * BURST_AFTER_RESET, kept * LASTING_AFTER_RESET
    for s, total in enumerate(novelty.lasting):
        novelty.lasting[s] = min(max(total, -most_lasting), most_lasting)
        novelty.burst[s] = min(novelty.burst[s], most_burst)
        for v in range(VIEWS):
            novelty.bursts[s, v] = min(novelty.bursts[s, v], most_burst)
