"""What to expect of the next readings, given the past. Everything is in noise deviations.

A tick is loadings @ scores + own + white noise. Each score, and each sensor's own level, is an
autoregression. The filter is Kalman's, except that it forgets how the errors of different sensors'
levels are related, which keeps a tick's cost independent of the size of the field. It also takes
outliers and far strays for their sensors' own. With no memory it is exactly the Woodbury form of
CDSSD's model.
"""

from typing import NamedTuple

import numpy as np

from vedette_models.arrays import Floats, Indices, Singles
from vedette_models.baseline.projection import background_basis, without_background
from vedette_models.baseline.rarity import AHEAD, ALONGSIDE, PEERS, ROUTINE, VIEWS
from vedette_models.jit import kernel

LONG_AGO = -1e18
LEVEL_TICKS = 100.0  # the memory of the level in the view ROUTINE
STRAYED = 2.0  # deviations of a sensor's own level
OUTLYING = 3.5  # deviations of a reading from what the past and the other readings say
CLEAR_LEAD = 1.3  # over the next most outlying reading
LEAST_SAY = 0.02  # a reading with less leverage than this cannot drag the background


class Dynamics(NamedTuple):
    loadings: Floats  # sensors x rank
    score_memory: Floats  # each score's autocorrelation over one tick
    own_share: Floats  # the part of each sensor's noise variance that has a memory
    own_memory: Floats


class Track(NamedTuple):
    """The filter's state. Updated in place."""

    scores: Floats
    covariance: Floats  # of the scores
    tick: Floats  # one number: when the scores were last updated
    own: Floats  # each sensor's own level
    own_variance: Floats
    absorbed: Floats  # how much of a lasting offset `own` would have taken in by now
    read_at: Floats
    level: Floats  # each sensor's slowly moving level, background included
    level_doubt: Floats  # its variance, against that of a reading about it
    extra_noise: Floats  # variance beyond the baseline's, which a lasting fault has added


class Surprise(NamedTuple):
    """One tick's innovations. Their inverse covariance is D (I − W'W) D."""

    weight: Floats  # D
    basis: Floats  # its rows start with W
    residual: Floats  # (I − W'W) D times the innovations
    information: Floats  # the diagonal of I − W'W
    lasting: Floats  # how much of an old offset still shows in each innovation
    views: Floats  # readings x the views of `rarity`, each standardised as the model expects
    gaps: Floats  # ticks since each sensor was last read


def new_track(dynamics: Dynamics) -> Track:
    sensors, rank = dynamics.loadings.shape
    return Track(
        scores=np.zeros(rank),
        covariance=np.eye(rank),
        tick=np.full(1, LONG_AGO),
        own=np.zeros(sensors),
        own_variance=dynamics.own_share.copy(),
        absorbed=np.zeros(sensors),
        read_at=np.full(sensors, LONG_AGO),
        level=np.zeros(sensors),
        level_doubt=np.zeros(sensors),
        extra_noise=np.zeros(sensors),
    )


@kernel
def follow(
    dynamics: Dynamics, track: Track, sensors: Indices, values: Floats, tick: int
) -> Surprise:
    """Take in one tick's readings, and say how surprising they were."""
    loadings, _, own_share, own_memory = dynamics
    scores, covariance, _, own, own_variance, absorbed, read_at = track[:7]
    extra_noise = track.extra_noise
    count, rank = len(sensors), len(scores)
    root = _predict_scores(dynamics, track, tick)
    weight, scaled, lasting = np.zeros(count), np.zeros(count), np.zeros(count)
    # `reach` is how much each uncertain direction of the scores moves each weighted reading.
    reach = np.zeros((count, rank))
    views, gaps = np.zeros((count, VIEWS)), np.zeros(count)
    for i in range(count):
        # Carry the sensor's own level forward from its last reading, and forecast this one.
        s = sensors[i]
        gaps[i] = gap = max(tick - read_at[s], 1.0)
        kept = own_memory[s] ** gap if own_share[s] > 0 else 0.0
        # A level that has strayed far is freer to go on, or the background would take in a drift.
        stray = max(abs(own[s]) - STRAYED, 0.0)
        own[s] = kept * own[s] + (1 - kept) * np.sign(own[s]) * stray * (kept > 0)
        absorbed[s] *= kept
        own_variance[s] = own_share[s] + kept**2 * (own_variance[s] - own_share[s])
        own_variance[s] += (1 - kept**2) * own_share[s] * stray**2
        weight[i] = 1 / np.sqrt(own_variance[s] + 1 - own_share[s] + extra_noise[s])
        innovation, forecast_variance = values[i] - own[s], 1.0
        for a in range(rank):
            innovation -= loadings[s, a] * scores[a]
            for b in range(a + 1):
                reach[i, b] += weight[i] * loadings[s, a] * root[a, b]
        for a in range(rank):
            forecast_variance += reach[i, a] ** 2
        scaled[i], lasting[i] = weight[i] * innovation, 1 - absorbed[s]
        views[i, AHEAD] = scaled[i] / np.sqrt(forecast_variance)
        read_at[s] = tick
    basis, residual, information = _against_each_other(reach, scaled)
    surprise = Surprise(weight.copy(), basis, residual, information, lasting, views, gaps)
    _view_by_others(surprise, track, sensors, count)
    _view_by_level(surprise, track, sensors, values)
    worst, alone = _outlier(surprise)
    if worst >= 0:
        # Take it for a jump of its sensor's own level, so that it does not drag the background.
        added = ((views[worst, ALONGSIDE] / OUTLYING) ** 2 - 1) / information[worst]
        own_variance[sensors[worst]] += added / weight[worst] ** 2
        _scale_row(worst, 1 / np.sqrt(1 + added), weight, scaled, reach)
        basis, residual, information = _against_each_other(reach, scaled)
        if alone:  # nor should it make the others look odd
            calmer = Surprise(weight, basis, residual, information, lasting, views, gaps)
            _view_by_others(calmer, track, sensors, worst)
    for i, s in enumerate(sensors):
        gain = own_variance[s] * weight[i] ** 2 * information[i]
        own[s] += own_variance[s] * weight[i] * residual[i]
        own_variance[s] *= 1 - gain
        absorbed[s] += gain * lasting[i]
    _update_scores(scores, covariance, root, basis, scaled)
    return surprise


@kernel
def _view_by_level(surprise: Surprise, track: Track, sensors: Indices, values: Floats) -> None:
    """Fill in the view ROUTINE. It is near 0 after a long gap, from which a level starts afresh."""
    level, level_doubt, extra_noise = track.level, track.level_doubt, track.extra_noise
    views, gaps = surprise.views, surprise.gaps
    for i, s in enumerate(sensors):
        doubt, rise = level_doubt[s] + (gaps[i] / LEVEL_TICKS) ** 2, values[i] - level[s]
        views[i, ROUTINE] = rise / np.sqrt((1 + doubt) * (1 + extra_noise[s]))
        level_doubt[s] = doubt / (1 + doubt)
        level[s] += level_doubt[s] * rise


@kernel
def _against_each_other(reach: Floats, scaled: Floats) -> tuple[Floats, Floats, Floats]:
    """`Surprise.basis`, `residual` and `information`, from the weighted innovations."""
    basis = background_basis(reach, np.arange(len(scaled)))
    information = np.ones(len(scaled))
    for i in range(len(scaled)):
        for a in range(len(basis)):
            information[i] -= basis[a, i] ** 2
        information[i] = max(information[i], 1e-12)
    return basis, without_background(basis, scaled), information


@kernel
def _view_by_others(surprise: Surprise, track: Track, sensors: Indices, but: int) -> None:
    """Fill in the views ALONGSIDE and PEERS of every reading `but` one."""
    weight, _, residual, information, _, views, _ = surprise
    own, extra_noise = track.own, track.extra_noise
    for i, s in enumerate(sensors):
        if i != but:
            views[i, ALONGSIDE] = residual[i] / np.sqrt(information[i])
            departure = residual[i] / (weight[i] * information[i]) + own[s]
            blur = (1 / information[i] - 1) / weight[i] ** 2
            views[i, PEERS] = departure / np.sqrt(1 + extra_noise[s] + blur)


@kernel
def _outlier(surprise: Surprise) -> tuple[int, bool]:
    """The most outlying reading that has a say in the background, or -1; and whether it is
    clearly the only one that could be at fault.
    """
    worst, largest, second = -1, 0.0, 0.0
    views, information = surprise.views, surprise.information
    for i in range(len(views)):
        size = abs(views[i, ALONGSIDE]) * (information[i] < 1 - LEAST_SAY)
        if size > largest:
            worst, largest, second = i, size, largest
        else:
            second = max(second, size)
    return (worst if largest > OUTLYING else -1), largest > CLEAR_LEAD * second


@kernel
def _scale_row(row: int, factor: float, weight: Floats, scaled: Floats, reach: Floats) -> None:
    weight[row] *= factor
    scaled[row] *= factor
    for a in range(reach.shape[1]):
        reach[row, a] *= factor


@kernel
def _predict_scores(dynamics: Dynamics, track: Track, tick: int) -> Floats:
    """Carry the scores forward to `tick`, and return the Cholesky root of their covariance."""
    scores, covariance, rank = track.scores, track.covariance, len(track.scores)
    kept, root = np.zeros(rank), np.zeros((rank, rank))
    for a in range(rank):
        kept[a] = dynamics.score_memory[a] ** max(tick - track.tick[0], 1.0)
        scores[a] *= kept[a]
        for b in range(a + 1):
            rest = kept[a] * kept[b] * covariance[a, b] + (1 - kept[a] ** 2 if a == b else 0.0)
            for c in range(b):
                rest -= root[a, c] * root[b, c]
            root[a, b] = np.sqrt(max(rest, 1e-18)) if a == b else rest / root[b, b]
    track.tick[0] = tick
    return root


@kernel
def _update_scores(
    scores: Floats, covariance: Floats, root: Floats, basis: Floats, scaled: Floats
) -> None:
    """Kalman's update. Past its first `len(scaled)` entries, each row of `basis` holds a column
    of the square root of the scores' remaining covariance, in the coordinates of `root`.
    """
    count, rank = len(scaled), len(scores)
    column = np.zeros(rank)
    covariance.fill(0.0)
    for c in range(rank):
        pull = 0.0
        for i in range(count):
            pull += basis[c, i] * scaled[i]
        for a in range(rank):
            column[a] = 0.0
            for b in range(a + 1):
                column[a] += root[a, b] * basis[c, count + b]
            scores[a] += column[a] * pull
            for b in range(a + 1):
                covariance[a, b] += column[a] * column[b]
                covariance[b, a] = covariance[a, b]


@kernel
def rehearse(
    dynamics: Dynamics, track: Track, readings: Singles, views: Singles, blurs: Floats
) -> Floats:
    """Follow ticks x sensors with NaN gaps, and return the scores at each tick.

    Each reading's views go in `views`, which is views x ticks x sensors. The variance that the
    unknown background adds to the reading is added to its sensor's entry in `blurs`.
    """
    ticks, size = readings.shape
    scores = np.zeros((ticks, len(track.scores)))
    sensors, values = np.zeros(size, dtype=np.int64), np.zeros(size)
    for t in range(ticks):
        count = 0
        for s in range(size):
            if not np.isnan(readings[t, s]):
                sensors[count], values[count] = s, readings[t, s]
                count += 1
        surprise = follow(dynamics, track, sensors[:count], values[:count], t)
        weight, information = surprise.weight, surprise.information
        for i in range(count):
            for v in range(VIEWS):
                views[v, t, sensors[i]] = surprise.views[i, v]
            blurs[sensors[i]] += (1 / information[i] - 1) / weight[i] ** 2
        for a in range(len(track.scores)):
            scores[t, a] = track.scores[a]
    return scores
