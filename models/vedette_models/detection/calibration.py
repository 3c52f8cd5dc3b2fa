"""Thresholds for a promised run length, from running a rule, plans and all, on normal ticks."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vedette_models.arrays import Floats
from vedette_models.baseline.kalman import new_track
from vedette_models.baseline.model import Baseline
from vedette_models.baseline.rehearsal import Block
from vedette_models.detection import diffuse, evidence_rule, tick
from vedette_models.detection.evidence_rule import Evidence
from vedette_models.detection.novelty import no_novelty
from vedette_models.detection.planner import Schedule
from vedette_models.detection.spike_slab import Patterns, Posterior
from vedette_models.detection.tick import Parts
from vedette_models.routine import routine_at

# Calibration is bounded by a count of operations, not by a clock, so that it is repeatable.
WORK = 1e8  # about a second
KNOWN_MODEL_WORK = 2e9  # its run length is met closely, where a history's only needs to be safe
RUNS = 1000  # false alarms to see, which gives the run length to about 3%
PASSES = 2  # over a history; further passes only find the same episodes again
MIN_TICKS = 200
SEARCHED, TRIALS = 40.0, 6  # how far above the ideal level it is sought, in so many halvings
PRECISION = 0.02  # there are fewer if the threshold is already known to within this share
# On recordings, the threshold that keeps a promise is about this many times the log of its run
# length. A history may ask for more, and is heeded as far as it is long enough to show the rate.
SLOPE = 2.0

QUIET_TICKS = 20  # twice the posterior's memory: crossings closer than this are one episode
MIN_EPISODES = 40  # a rate that rests on fewer episodes is extrapolated instead
MIN_DISTINCT_EPISODES = 5  # likewise, counting a history's episodes once however often replayed
MIN_THRESHOLD = 1e-3  # a tick with no answers scores 0, and must not alarm


class Caution(NamedTuple):
    """How a history's own alarms are heeded."""

    shown_alarms: int  # its level is sought where it gives this many
    safety: float  # it is asked for a run this many times as long as is promised
    least_heeded: float  # the share of what it asks for that even the shortest history gets


# A threshold that stays as it is must allow for a future that is wilder than the past.
FIXED = Caution(12, 3.0, 0.3)
# One that follows its rate of alarms can start lower. Most histories hold some real events, and a
# level that only a few ticks pass would be set by those.
FOLLOWED = Caution(40, 1.0, 0.1)


def calibrate(
    baseline: Baseline,
    parts: Parts,
    rule: str,
    arl0: float,
    rng: np.random.Generator,
    caution: Caution,
) -> float:
    """`parts` is a detector's, with a schedule to spare. Nothing else of it is changed."""
    means, sampling = evidence_rule.pattern_means(parts.patterns), rng if rule == "paper" else None
    parts = parts._replace(
        evidence=Evidence(*(part.copy() for part in parts.evidence)),
        novelty=no_novelty(baseline),
        posterior=Posterior(*(part.copy() for part in parts.posterior)),
    )

    def run(ticks: int, level: float) -> Floats:
        def replay(block: Block, first: int) -> Floats:
            dynamics = baseline.dynamics(block)
            unseen = parts.hypotheses._replace(wander=means @ block.wander)
            own = parts._replace(hypotheses=unseen, dynamics=dynamics, track=new_track(dynamics))
            noise = np.zeros((0, 0), np.float32)
            if baseline.noise_routine.size:
                days = baseline.calendar.days(block.start + np.arange(len(block.readings)))
                noise = np.ascontiguousarray(1 + routine_at(baseline.noise_routine, days))
            return tick.replay(own.plain(), block.readings, noise, first, level, sampling)

        return _run(baseline, ticks, replay, rng)

    ticks = _affordable_ticks(baseline, parts.patterns, parts.schedule, arl0)
    if rule == "paper":
        return threshold_for(run(ticks, np.inf), arl0, baseline.held_out_ticks or ticks)
    if baseline.held_out:
        return _from_history(run, ticks, arl0, baseline.held_out_ticks, caution)
    # Where the model is true, the run length is about exp(threshold), and in proportion to it.
    shown = min(arl0, ticks / MIN_EPISODES)
    level = np.log(shown / 2)
    for part in (ticks // 8, ticks):
        alarms = int(np.count_nonzero(run(part, level) > level))
        level += np.log(shown * max(alarms, 1) / part)
    return float(min(level + np.log(arl0 / shown), np.log(arl0 * (1 + diffuse.WEIGHT))))


def _from_history(
    run: Callable[[int, float], Floats],
    ticks: int,
    arl0: float,
    history_ticks: int,
    caution: Caution,
) -> float:
    """Find the level at which the history alarms often enough to count, and go on from there.

    Each trial drops its evidence at the level tried, as a detector does, so every alarm counts.
    Beyond what the history shows, the threshold rises with the log of the run length.
    """
    wanted = caution.safety * arl0
    shown = min(wanted, max(history_ticks / caution.shown_alarms, 2))
    quiet = int(np.clip(shown / 4, 1, QUIET_TICKS))
    low, high = np.log(shown) / 2, np.log(shown) + SEARCHED
    usual, heeded = SLOPE * np.log(arl0), np.clip(shown / arl0, caution.least_heeded, 1)
    for _ in range(TRIALS):
        if heeded * (high - low) < PRECISION * usual:
            break
        level = np.sqrt(low * high)
        above = np.flatnonzero(run(ticks, level) > level)
        alarms = np.count_nonzero(np.diff(above, prepend=-np.inf) > quiet)
        # A level that is passed all the time would otherwise look like one long alarm.
        at_risk = ticks - np.minimum(np.diff(above, append=ticks), quiet).sum()
        low, high = (level, high) if alarms * shown > at_risk else (low, level)
    asked = np.sqrt(low * high) + SLOPE * np.log(wanted / shown)
    return float(usual + heeded * max(asked - usual, 0))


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
    baseline: Baseline, patterns: Patterns, schedule: Schedule, arl0: float
) -> int:
    work = (  # operations in a tick, roughly
        500
        + 10 * (baseline.sensor_count + len(patterns.column_start))
        + 2 * len(patterns.weight)
        + len(schedule.plan) * (baseline.rank + 3) ** 2 / 2
    )
    if not (held_out := baseline.held_out_ticks):
        return int(max(min(RUNS * arl0, KNOWN_MODEL_WORK / work), MIN_TICKS))
    wanted = max(min(RUNS * arl0, PASSES * held_out), MIN_TICKS)
    return int(max(min(wanted, WORK / work), held_out))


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
