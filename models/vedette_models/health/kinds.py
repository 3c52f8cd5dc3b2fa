"""Learns each sensor's kind of signal from its history. `signals` says what the kinds mean."""

import numpy as np

from vedette_models.arrays import Floats, Indices, Mask
from vedette_models.health.limits import is_code
from vedette_models.signals import ANGLE, BURST, IGNORE, LEVEL, STATE, TOTAL, UNSET

MIN_READINGS = 20
LEAST_CODE = 999  # a smaller error code could as well be a reading
# A total falls only when it is reset or rolls over, and then by most of what it had gained.
RESET_DEPTH, RISES_PER_RESET, MIN_RISES = 0.5, 3, 10
# An angle fills its circle, and is far smoother once its steps may pass through north.
FULL_TURNS, EDGE = (360.0, 2 * np.pi), 0.1
MIN_CROSSINGS = 2
# A state has few values, or holds each value for a long time, as a set point does.
MAX_STATES = 3
MAX_CHANGE_SHARE, MAX_SET_POINTS = 0.02, 20
CONSTANT_SHARE = 0.9  # a sensor that is at one value for so much of the time is a state too
MAX_STATES_AMONG_PEERS = 8  # with more values than this, it is a stuck sensor and not a command
# A burst lies on its floor for this share of the time, and leaps to many different heights.
FLOOR_SHARE = 0.8
PEER_MAJORITY = 0.5


def learn_kinds(
    history: Floats, given: Indices, peers: list[Indices], named: Mask
) -> tuple[Indices, Mask]:
    """Each sensor's kind, and whether what is judged of it comes in bursts.

    `given` are the user's kinds, which stand. Peers measure one quantity, so they get the kind
    that most of them show: a gauge on which no rain fell is still a rain gauge. `named` marks the
    sensors whose quantity is known; among the rest, peers are only a guess.
    """
    kinds, bursty, values = np.zeros((3, history.shape[1]), np.int64)
    for sensor in np.flatnonzero(_may_be_special(history) | (given != UNSET)):
        series = history[np.isfinite(history[:, sensor]), sensor]
        series = series[~is_code(series) | (np.abs(series) < LEAST_CODE)]
        kinds[sensor], values[sensor] = _kind_of(series), len(np.unique(series))
        kind = kinds[sensor] if given[sensor] == UNSET else given[sensor]
        bursty[sensor] = _leaps(np.diff(series).clip(min=0) if kind == TOTAL else series)
    for members in peers:
        if len(telling := members[values[members] != 1]):  # a constant could be anything
            votes = np.bincount(kinds[telling])
            sure = named[members] | (values[members] > MAX_STATES_AMONG_PEERS) * (
                kinds[members] == STATE
            )
            # An angle shows as one only where it passes north, so a few such peers are enough.
            winner = ANGLE if np.sum(kinds[telling] == ANGLE) >= 2 else votes.argmax()
            if winner == ANGLE or votes[winner] > PEER_MAJORITY * len(telling):
                kinds[members[sure]] = winner
                bursty[members[sure]] = np.median(bursty[telling]) >= PEER_MAJORITY
    kinds = np.where(given == UNSET, kinds, given)
    return kinds, (kinds == BURST) | ((kinds == TOTAL) & (bursty > 0))


def _may_be_special(history: Floats) -> Mask:
    """A quick look, which spares a wide field a slow one at each of its plain levels."""
    rises, falls, holds = np.zeros((3, history.shape[1]))
    last = np.full(history.shape[1], np.nan)
    for row in history:
        rises += row > last
        falls += row < last
        holds += row == last
        last = np.where(np.isnan(row), last, row)
    low, high = np.fmin.reduce(history), np.fmax.reduce(history)
    turns = np.array(FULL_TURNS)[:, None]
    full = np.abs((high - low) / turns - 1) < 2 * EDGE
    circular = (full & (low < EDGE * turns) & (high > 0)).any(axis=0)
    return np.asarray((rises > RISES_PER_RESET * falls) | (holds > (rises + falls) / 3) | circular)


def _kind_of(series: Floats) -> int:
    if len(series) < MIN_READINGS:
        return LEVEL
    steps = np.diff(series)
    if _counts_up(series, steps):
        rises = steps[steps >= 0]
        return IGNORE if np.ptp(rises) <= 1e-6 * rises.max() else TOTAL  # a clock or a row number
    _, counts = np.unique(series, return_counts=True)
    if len(counts) <= MAX_STATES:
        return STATE
    if _leaps(series):
        return BURST
    set_point = np.mean(steps != 0) <= MAX_CHANGE_SHARE and len(counts) <= MAX_SET_POINTS
    if set_point or counts.max() >= CONSTANT_SHARE * len(series):
        return STATE
    return ANGLE if any(_circles(series, steps, turn) for turn in FULL_TURNS) else LEVEL


def _counts_up(series: Floats, steps: Floats) -> bool:
    rises, falls = steps > 0, steps < 0
    resets = falls & (-steps > RESET_DEPTH * (series[:-1] - min(series.min(), 0)))
    enough = max(MIN_RISES, RISES_PER_RESET * falls.sum())
    # Allow one stray fall in a hundred rises: a corrected reading, or a glitch.
    return bool(rises.sum() >= enough and (falls & ~resets).sum() <= rises.sum() / 100)


def _leaps(series: Floats) -> bool:
    return bool(len(series) and np.mean(series == series.min()) >= FLOOR_SHARE)


def _circles(series: Floats, steps: Floats, turn: float) -> bool:
    low, high = series.min() / turn, series.max() / turn
    start = 0.0 if low > -EDGE else -0.5
    if not (0 <= low - start + 1e-3 < EDGE and 0 <= start + 1 + 1e-3 - high < EDGE):
        return False
    # A level that happens to have this range makes more middling steps than nearly full ones.
    size = np.abs(steps) / turn
    crossings = np.sum(size > 0.75)
    return bool(
        crossings >= MIN_CROSSINGS and crossings > np.sum((size > 0.5) & (size <= 0.75)) / 2
    )
