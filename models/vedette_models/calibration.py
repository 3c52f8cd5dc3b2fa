"""From a statistic's values on normal ticks to the threshold for a promised run length."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vedette_models.arrays import Floats

QUIET_TICKS = 20  # twice the posterior's memory: crossings closer than this are one episode
MIN_EPISODES = 40  # a rate that rests on fewer episodes is extrapolated instead
MIN_DISTINCT_EPISODES = 5  # likewise, counting a history's episodes once however often replayed
MIN_THRESHOLD = 1e-3  # a tick with no answers scores 0, and must not alarm


def threshold_for(statistics: Floats, arl0: float, distinct_ticks: int) -> float:
    """The threshold that normal ticks first cross after `arl0` ticks on average.

    `distinct_ticks` is less than the length of `statistics` when a history was replayed repeatedly.
    """
    shown = min(arl0, len(statistics) / MIN_EPISODES, distinct_ticks / MIN_DISTINCT_EPISODES)
    quiet = int(np.clip(shown / 4, 1, QUIET_TICKS))
    anchor = max(_level_with_run_length(statistics, shown, quiet), MIN_THRESHOLD)
    peaks = _episode_peaks(statistics, anchor, quiet)
    if shown == arl0 or not len(peaks):
        return anchor
    # The tail is a little heavier than exponential, so take its square root to be exponential.
    centre = min(float(np.median(statistics)), anchor)
    root = np.sqrt(anchor - centre)
    excess = np.mean(np.sqrt(peaks - centre) - root)
    return float(centre + (root + excess * np.log(arl0 / shown)) ** 2)


def _level_with_run_length(statistics: Floats, run_length: float, quiet: int) -> float:
    """The lowest level above which every level has at least this mean run length.

    A level's run length is the ticks at risk, which follow `quiet` ticks at or below it, divided
    by the crossings among them.
    """
    before = sliding_window_view(statistics[:-1], quiet).max(axis=1)
    through = np.maximum(before, statistics[quiet:])
    levels = np.unique(statistics)
    at_risk = np.searchsorted(np.sort(before), levels, side="right")
    crossings = at_risk - np.searchsorted(np.sort(through), levels, side="right")
    too_low = np.flatnonzero(at_risk < run_length * crossings)
    return float(levels[too_low[-1] + 1] if len(too_low) else levels[-1])


def _episode_peaks(statistics: Floats, level: float, quiet: int) -> Floats:
    above = np.flatnonzero(statistics > level)
    starts = np.flatnonzero(np.diff(above, prepend=-np.inf) > quiet)
    return np.maximum.reduceat(statistics[above], starts)
