"""Thresholds for a promised run length, from running a rule, plans and all, on normal ticks."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vedette_models.arrays import Floats
from vedette_models.baseline.fit import Block
from vedette_models.baseline.kalman import new_track
from vedette_models.baseline.model import Baseline
from vedette_models.detection import evidence_rule, paper_rule
from vedette_models.detection.planner import Schedule
from vedette_models.detection.spike_slab import Patterns, Posterior

# Calibration is bounded by a count of operations, not by a clock, so that it is repeatable.
WORK = 3e8  # about a second
KNOWN_MODEL_WORK = 2e9  # its run length is met closely, where a history's only needs to be safe
RUNS = 1000  # false alarms to see, which gives the run length to about 3%
PASSES = 10  # over a history; further passes only find the same episodes again
MIN_TICKS = 200
# A history may hold a real fault. Its evidence is dropped this far above the ideal threshold.
RUNAWAY = 40.0
# The future is wilder than the past, the more so the less of the past there is. So aim at a run
# length of the promise times (SAFETY + SHORT_HISTORY / its ticks).
SAFETY = 2.0
SHORT_HISTORY = 4000

QUIET_TICKS = 20  # twice the posterior's memory: crossings closer than this are one episode
MIN_EPISODES = 40  # a rate that rests on fewer episodes is extrapolated instead
MIN_DISTINCT_EPISODES = 5  # likewise, counting a history's episodes once however often replayed
MIN_THRESHOLD = 1e-3  # a tick with no answers scores 0, and must not alarm


def paper_threshold(
    baseline: Baseline,
    patterns: Patterns,
    schedule: Schedule,
    quiet: Posterior,
    arl0: float,
    rng: np.random.Generator,
) -> float:
    posterior = Posterior(*(part.copy() for part in quiet))

    def replay(block: Block, _: int) -> Floats:
        loadings = block.loadings.copy()
        return paper_rule.replay(patterns, posterior, schedule, loadings, block.readings, rng)

    ticks = _affordable_ticks(baseline, patterns, schedule, arl0, more=len(patterns.overlap))
    return threshold_for(_run(baseline, ticks, replay, rng), arl0, baseline.held_out_ticks or ticks)


def evidence_threshold(
    baseline: Baseline,
    patterns: Patterns,
    schedule: Schedule,
    hypotheses: evidence_rule.Hypotheses,
    arl0: float,
    rng: np.random.Generator,
) -> float:
    """Where the model is true, the run length is at least exp(threshold), and in proportion."""
    weighed = evidence_rule.no_evidence(len(hypotheses.unit))
    means = evidence_rule.pattern_means(patterns)
    level = np.inf  # the evidence is forgotten above this

    def replay(block: Block, first: int) -> Floats:
        dynamics = baseline.dynamics(block)
        state = (weighed, schedule, dynamics, new_track(dynamics))
        unseen = hypotheses._replace(wander=means @ block.wander)
        return evidence_rule.replay(patterns, unseen, *state, block.readings, first, level)

    ticks = _affordable_ticks(baseline, patterns, schedule, arl0)
    if baseline.held_out:
        level = np.log(arl0) + RUNAWAY
        return _from_history(_run(baseline, ticks, replay, rng), arl0, baseline.held_out_ticks)
    shown = min(arl0, ticks / MIN_EPISODES)
    level = np.log(shown / 2)
    for part in (ticks // 8, ticks):
        alarms = int(np.count_nonzero(_run(baseline, part, replay, rng) > level))
        level += np.log(shown * max(alarms, 1) / part)
    return float(min(level + np.log(arl0 / shown), np.log(arl0)))


def _from_history(statistics: Floats, arl0: float, history_ticks: int) -> float:
    """Beyond what the history shows, the threshold goes on rising with the log of the run length.

    The slope comes from how often levels are crossed and not by how much, so that a real fault or
    two in the history do not set the threshold. It is 1 where the model is true, and never less.
    """
    wanted = arl0 * (SAFETY + SHORT_HISTORY / history_ticks)
    shown = min(wanted, history_ticks / MIN_DISTINCT_EPISODES)
    low, high = (
        _level_with_run_length(statistics, length, int(np.clip(length / 4, 1, QUIET_TICKS)))
        for length in (shown / 8, shown)
    )
    slope = max((high - low) / np.log(8), 1)
    return float(max(high + slope * np.log(wanted / shown), np.log(arl0)))


def _run(
    baseline: Baseline, ticks: int, replay: Callable[[Block, int], Floats], rng: np.random.Generator
) -> Floats:
    series, done = [], 0
    for block in baseline.normal_blocks(rng):
        series.append(replay(replace(block, readings=block.readings[: ticks - done]), done))
        done += len(series[-1])
        if done == ticks:
            break
    return np.concatenate(series)


def _affordable_ticks(
    baseline: Baseline, patterns: Patterns, schedule: Schedule, arl0: float, more: int = 0
) -> int:
    work = (  # operations in a tick, roughly
        500
        + 10 * (baseline.sensor_count + len(patterns.overlap_start))
        + more
        + len(patterns.weight)
        + len(schedule.plan) * (baseline.rank + 3) ** 2 / 2
    )
    ticks = min(RUNS * arl0, (WORK if baseline.held_out else KNOWN_MODEL_WORK) / work)
    if baseline.held_out:
        ticks = min(ticks, PASSES * baseline.held_out_ticks)
    return int(max(ticks, baseline.held_out_ticks, MIN_TICKS))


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
