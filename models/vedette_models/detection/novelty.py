"""Evidence that assumes no model of the change: sums of how rare the readings are.

Likelihood ratios find a shift soonest where the model is true, but real sensors seldom keep to it.
These sums rest only on each sensor's own past:

- A burst is a reading or two that are very rare, in any view. It finds a jump or a spike.
- A lasting offset is many readings that are a little rare, all to one side. It finds a ramp too.
- The field's evidence is a tick whose readings are, on average, rarer than its ticks usually are.
  It finds the whole field moving as it never does at that hour.

Each is weighted so that one threshold serves them and the log likelihood ratio. The weights were
chosen on recordings, to share the false alarms about evenly: see docs/real-data.md.
"""

from typing import NamedTuple

import numpy as np

from vedette_models.arrays import Floats, Indices, Singles
from vedette_models.baseline.kalman import Surprise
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

# Each reading adds its rarity, less the slack, to a sum that keeps only a share of its past.
BURST_SLACK, BURST_WEIGHT = 5.0, 1.3
BURST_KEPT = np.array([0.5, 0.5, 0.5, 0.8])  # in PEERS a step is still there at the next reading
BURST_READINGS = 20  # in a tick; with more of them, rarer ones come by chance
LASTING_SLACK, LASTING_KEPT, LASTING_WEIGHT = 1.5, 0.97, 1.7
LASTING_CAP = 4.0  # on one reading's rarity, so that only persistence can fill the sum
LASTING_GAP = 4.0  # ticks; readings that are closer repeat each other, and count for less
LASTING_CHOICE = 2.5  # times the log of the number of sensors: what the largest has by chance
LASTING_AFTER_RESET = 10.0  # the most that is kept, so another sensor's alarm does not undo a sum

FIELD_WEIGHT = 2.4
FIELD_CAP = 10.0  # on one reading's rarity, so that no one sensor is the field
FIELD_TICKS = 1000  # the memory of its usual mean rarity, and of the scatter about that
FIELD_CLIP, LEAST_SCATTER = 6.0, 0.1  # in scatters; and in rarity
CHANCE_SCATTER = 1.1  # of one reading's rarity. The mean of a few has a long tail by mere chance.
# The entries of `Novelty.field`, and what they start from: a cautious guess, worth ten ticks.
USUAL, SCATTER, TICKS = range(3)
FIELD_START = (1.8, 0.8, 10.0)

# The entries of `Novelty.evidence`.
BURST, LASTING, FIELD, RATIO = range(4)
# More noise multiplies the rarities' mean by one over this. Their likelihood ratio follows.
NOISIER_RATE = 0.3
T_QUANTILE = 2.0  # the first quantile of a t distribution with the tails that real sensors have


class Novelty(NamedTuple):
    """Updated in place, except the first. They have no rows if the baseline has no quantiles."""

    fitted: Singles  # the baseline's quantiles
    quantiles: Singles  # the same as they have moved since
    habits: Singles  # sensors x views: the mean rarity of late, which is 1 as a rule
    bursts: Singles  # sensors x views
    burst: Floats  # each sensor's largest
    lasting: Floats  # each sensor's sum, with the sign of its offset
    tolerance: Floats  # each sensor's views are divided by this; the last entry is the field's
    field: Floats
    evidence: Floats  # of each kind, at the last tick


# The columns of the limits that each reading's own past sets on the likelihood ratios.
MOST_LOG_RATIO, MOST_LOG_NOISIER, LEAST_SCALE, JUMP_HABIT, OFFSET_HABIT = range(5)
NO_LIMITS = np.array([np.inf, np.inf, 0.0, 1.0, 1.0])


def no_novelty(quantiles: Singles) -> Novelty:
    count = len(quantiles)
    return Novelty(
        fitted=quantiles.copy(),
        quantiles=quantiles.copy(),
        habits=np.ones((count, VIEWS), np.float32),
        bursts=np.zeros((count, VIEWS), np.float32),
        burst=np.zeros(count),
        lasting=np.zeros(count),
        tolerance=np.ones(count + 1),
        field=np.array(FIELD_START),
        evidence=np.full(RATIO + 1, -np.inf),
    )


@kernel
def weigh(
    novelty: Novelty, sensors: Indices, surprise: Surprise, noise: Floats, threshold: float
) -> Floats:
    """Add one tick's readings to the sums. `noise` is how restless each sensor is at this hour.

    Returns readings x limits. They make a reading no more evidence, in a likelihood ratio, than it
    is rare for its own sensor.
    """
    fitted, quantiles, habits, bursts, burst, lasting, tolerance, _, evidence = novelty
    views, count = surprise.views, len(sensors)
    for i, s in enumerate(sensors):
        tolerance[s] += (1 - tolerance[s]) / TOLERANCE_READINGS
        for v in range(VIEWS):
            views[i, v] /= tolerance[s] * noise[i]
    rarity, limits = rarities(quantiles, sensors, views), np.zeros((count, len(NO_LIMITS)))
    largest_burst, largest_lasting, summed = 0.0, 0.0, 0.0
    for i, s in enumerate(sensors):
        # The slow habit, or noise that grows would be learnt as fast as it grew.
        limits[i, JUMP_HABIT] = max(habits[s, PEERS], 1.0) ** HABIT_POWER
        limits[i, OFFSET_HABIT] = max(habits[s, PEERS], limits[i, JUMP_HABIT])
        alongside = rarity[i, ALONGSIDE] / limits[i, JUMP_HABIT]
        burst[s], rarest = 0.0, 0.0
        for v in range(VIEWS):
            habit = max(habits[s, v], 1.0)
            habits[s, v] += (min(rarity[i, v], HABIT_CAP) - habits[s, v]) / HABIT_READINGS[v]
            rarity[i, v] /= habit
            bursts[s, v] = max(BURST_KEPT[v] * bursts[s, v] + rarity[i, v] - BURST_SLACK, 0.0)
            burst[s], rarest = max(burst[s], bursts[s, v]), max(rarest, rarity[i, v])
        lasting[s] = _lasting(lasting[s], views[i, PEERS], rarity[i, PEERS], surprise.gaps[i])
        largest_burst = max(largest_burst, burst[s])
        largest_lasting = max(largest_lasting, abs(lasting[s]))
        summed += min(rarest, FIELD_CAP)

        side = int(views[i, ALONGSIDE] < 0)
        limits[i, MOST_LOG_RATIO] = max(alongside, rarity[i, PEERS])
        limits[i, MOST_LOG_NOISIER] = np.log(NOISIER_RATE) + (1 - NOISIER_RATE) * alongside
        usual = quantiles[s, ALONGSIDE, side, 0] * noise[i] * tolerance[s]
        limits[i, LEAST_SCALE] = usual / T_QUANTILE
    evidence[BURST] = evidence[FIELD] = 0.0
    if largest_burst > 0:
        evidence[BURST] = BURST_WEIGHT * (largest_burst - np.log(count / BURST_READINGS))
    evidence[LASTING] = LASTING_WEIGHT * (largest_lasting - LASTING_CHOICE * np.log(len(burst)))
    if count:
        evidence[FIELD] = FIELD_WEIGHT * _field_rise(novelty, summed / count, count)
    if max(evidence[BURST], evidence[LASTING], evidence[FIELD]) <= threshold:
        track_quantiles(quantiles, fitted, sensors, views)
    return limits


@kernel
def _lasting(total: float, departure: float, rarity: float, gap: float) -> float:
    """The sum after one more reading. A reading on the other side starts it again."""
    side, share = 1.0 if departure > 0 else -1.0, min(gap / LASTING_GAP, 1.0)
    kept = max(total * side, 0.0) * (1 - share * (1 - LASTING_KEPT))
    return side * max(kept + share * (min(rarity, LASTING_CAP) - LASTING_SLACK), 0.0)


@kernel
def _field_rise(novelty: Novelty, mean_rarity: float, count: int) -> float:
    """How many scatters this tick's mean rarity is above the usual. It then joins the usual."""
    field, tolerance = novelty.field, novelty.tolerance
    rise, scatter = mean_rarity - field[USUAL], field[SCATTER]
    tolerance[-1] += (1 - tolerance[-1]) / TOLERANCE_READINGS
    field[TICKS] = min(field[TICKS] + 1, FIELD_TICKS)
    tame = min(max(rise, -FIELD_CLIP * scatter), FIELD_CLIP * scatter)
    field[USUAL] += tame / field[TICKS]
    field[SCATTER] = max(scatter + (abs(tame) - scatter) / field[TICKS], LEAST_SCATTER)
    return float(rise / (max(scatter, CHANCE_SCATTER / np.sqrt(count)) * tolerance[-1]))


@kernel
def forget(novelty: Novelty) -> None:
    novelty.bursts.fill(0.0)
    novelty.burst.fill(0.0)
    for s, total in enumerate(novelty.lasting):
        novelty.lasting[s] = min(max(total, -LASTING_AFTER_RESET), LASTING_AFTER_RESET)
