"""How rare a reading is, judged by its own sensor's past and not by an assumed distribution.

Each reading is seen in several views. For each view and each side, a sensor keeps three upper
quantiles of what it has shown. The rarity of a value is minus the log of its tail probability,
interpolated between those quantiles, with an exponential tail beyond them. So a wild sensor is as
seldom rare as a steady one, and cannot drown it.
"""

import numpy as np

from vedette_models.arrays import Floats, Indices, Singles
from vedette_models.jit import kernel

# The views: what a reading is set against.
AHEAD = 0  # the forecast from earlier ticks
ALONGSIDE = 1  # the same, corrected by this tick's other readings
ROUTINE = 2  # the routine, and the sensor's level over the last hundred or so ticks
PEERS = 3  # the background alone, in which a lasting offset stays visible
VIEWS = 4

CHANCES = np.array([0.05, 0.005, 0.0005])  # of passing each quantile, on one side
RARITIES = -np.log(2 * CHANCES)
NORMAL_QUANTILES = np.array([1.645, 2.576, 3.291])
SCORE_SHIFT = 0.6  # makes `normal_scores` right to within 4% at those quantiles
LEAST_TAIL = 0.3  # of the last quantile: the least further distance that is ten times as rare
MIN_STEP = 1.1  # from one quantile to the next
# A rounded or constant sensor has quantiles of zero. These floors are shares of the normal
# quantiles, and of the sensor's own on the other side.
FLOOR, OTHER_SIDE = 0.2, 0.25
TAIL_GROWTH = 0.7  # for t distributions, the last step is about this power of the one before
MIN_BEYOND = 3  # independent values past a quantile, below which it is also extrapolated
TAIL_ERRORS = np.array([0.15, 0.3])  # of the logs of the upper two quantiles

# While watching, each quantile is tracked by stochastic approximation, with these steps. They
# give it a memory of some hundreds to some thousands of readings.
STEPS = np.array([0.01, 0.03, 0.08])
# It stays within these multiples of what the baseline says. The view in which a slow fault shows
# has little room to grow, so that the fault is not learnt.
LEAST, MOST = 0.5, np.array([8.0, 8.0, 8.0, 1.25])


def fit_quantiles(view: Singles, groups: Indices) -> Singles:
    """Sensors x sides x quantiles, from ticks x sensors of one view with NaN gaps."""
    ordered = np.sort(view, axis=0)  # NaN sorts last
    count = np.isfinite(view).sum(axis=0)
    beyond = CHANCES[:, None] * count
    last, columns = np.maximum(count - 1, 0), np.arange(view.shape[1])
    # The one or two largest values may be faults, so no quantile rests on them.
    places = np.minimum(beyond.astype(np.int64).clip(min=MIN_BEYOND - 1), last // 10)
    sides = np.nan_to_num([ordered[last - places, columns], -ordered[places, columns]])
    sides = np.maximum(sides, OTHER_SIDE * sides[::-1])
    still = ~(sides[:, -1] > FLOOR).any(axis=0)  # it shows no scale but the baseline's noise
    sides = np.maximum(sides, np.where(still, 1, FLOOR) * NORMAL_QUANTILES[:, None])
    filled = np.nan_to_num(view)
    products, squares = (np.einsum("ts,ts->s", filled[1:], x) for x in (filled[:-1], filled[1:]))
    memory = (products / np.maximum(squares, 1e-9)).clip(0, 1)
    independent = (1 - memory) / (1 + memory)  # the share of the values that count
    for k in (1, 2):
        normal_step = NORMAL_QUANTILES[k] / NORMAL_QUANTILES[k - 1]
        # Past what the history shows, the tail goes on as heavy as it has been so far.
        step = np.maximum(normal_step, (sides[:, k - 1] / sides[:, 0]) ** TAIL_GROWTH)
        step = np.where(beyond[k] * independent < MIN_BEYOND, step, MIN_STEP)
        sides[:, k] = np.maximum(sides[:, k], step * sides[:, k - 1])
    for group in np.unique(groups[~still]):
        members = np.flatnonzero((groups == group) & ~still)
        sides[:, :, members] = _pooled(sides[:, :, members])
    return np.asarray(sides.transpose(2, 0, 1), np.float32)


def _pooled(sides: Floats) -> Floats:
    """One history says little of a tail, so each sensor's is drawn towards its group's.

    It is moved by no more than its likely error, so a wild sensor keeps its wild tail.
    """
    tails = np.log(sides[:, 1:] / sides[:, :1])
    common = np.median(tails, axis=(0, 2), keepdims=True)
    most = TAIL_ERRORS[:, None]
    drawn = np.exp(tails + (common - tails).clip(-most, most)) * sides[:, :1]
    drawn[:, 1] = np.maximum(drawn[:, 1], MIN_STEP * drawn[:, 0])
    return np.concatenate([sides[:, :1], drawn], axis=1)


@kernel
def rarities(quantiles: Singles, sensors: Indices, views: Floats) -> Floats:
    """For readings x views. `quantiles` is sensors x views x sides x quantiles."""
    found = np.zeros(views.shape)
    for i, s in enumerate(sensors):
        for v in range(VIEWS):
            size, side = abs(views[i, v]), int(views[i, v] < 0)
            low, middle, high = (
                quantiles[s, v, side, 0],
                quantiles[s, v, side, 1],
                quantiles[s, v, side, 2],
            )
            if size <= low:
                rarity = RARITIES[0] * size / low * (1 + size / low) / 2
            elif size <= middle:
                rarity = RARITIES[0] + (RARITIES[1] - RARITIES[0]) * (size - low) / (middle - low)
            else:
                share = (size - middle) / (high - middle)
                if share > 1:
                    share = 1 + (size - high) / max(high - middle, LEAST_TAIL * high)
                rarity = RARITIES[1] + (RARITIES[2] - RARITIES[1]) * share
            found[i, v] = rarity
    return found


@kernel
def normal_scores(views: Floats, rarity: Floats, view: int) -> Floats:
    """The normal deviates that are as rare as these readings are in one view, near enough."""
    scores = np.zeros(len(views))
    for i in range(len(views)):
        size = np.sqrt(2 * rarity[i, view] + SCORE_SHIFT**2) - SCORE_SHIFT
        scores[i] = np.sign(views[i, view]) * size
    return scores


@kernel
def track_quantiles(
    quantiles: Singles, fitted: Singles, sensors: Indices, views: Floats, weights: Floats
) -> None:
    """Move each quantile up if the value passed it, and otherwise a little down."""
    for i, s in enumerate(sensors):
        for v in range(VIEWS):
            for side in range(2):
                size, least = views[i, v] * (1 - 2 * side), 0.0
                for k in range(len(CHANCES)):
                    now, usual = quantiles[s, v, side, k], fitted[s, v, side, k]
                    now *= 1 + weights[i] * STEPS[k] * ((size > now) - CHANCES[k])
                    now = max(min(now, MOST[v] * usual), LEAST * usual, least)
                    quantiles[s, v, side, k], least = now, MIN_STEP * now
