"""Bringing a baseline up to date from partial readings, without learning a slow fault.

What the whole field does is followed in full: its level, its noise, how its sensors move together,
and its routine. What one sensor does alone is followed only a little way.
"""

import copy

import numpy as np

from vedette_models.arrays import AnyArray, Floats, Singles
from vedette_models.baseline.kalman import new_track, rehearse
from vedette_models.baseline.model import Baseline
from vedette_models.baseline.rarity import ALONGSIDE, CHANCES, VIEWS
from vedette_models.routine import Smoothing, routine_at

# Over all refits together, a sensor's level may drift this many noise deviations away from the
# field. Beyond that it is a fault, however slow.
MAX_LEVEL_DRIFT = 1.0
NOISE_GROWTH = (0.5, 20.0)  # bounds on the field's noise, against the history's
# A movement counts as the field's only as far as this many times that of the median sensor.
MAX_SHARED = 3.0
SMALL_OFFSET = 0.3  # noise deviations; chasing a smaller one adds more error than it removes
CAUTION = 50.0  # readings that show no change, which the recent ones must outweigh
SEPARATE_CAUTION = 5.0  # the same for the background, counted in independent sightings
SHAPE_CAUTION = 30.0  # the same for the loadings
ROUTINE_GAIN = 0.1  # partial readings give a noisy routine, so it changes only for a clear gain
SHAPE_PASSES = 2  # the scores take in part of a wrong loading, so one pass finds only some of it
OUTLYING = 4.0  # noise deviations; a residual has no more say than this


def refit(baseline: Baseline, readings: Floats, start: int) -> dict[str, AnyArray]:
    """New values for the baseline's level, noise and shape, by the names of its attributes.

    `readings` is ticks x sensors from tick `start`, with NaN for all that is not normal.
    """
    deviations = baseline.deviations(readings, start).astype(np.float32)
    answered = ~np.isnan(deviations).all(axis=1)
    if not answered.any():
        return {}
    scores, own, innovations = _follow(baseline, deviations)
    most = MAX_LEVEL_DRIFT * baseline.noise_growth.clip(min=1)
    astray = np.abs(baseline.level_drift + own) > most
    if astray.any():  # such sensors must not drag the field along
        scores, kept, _ = _follow(baseline, np.where(astray, np.float32(np.nan), deviations))
        own = np.where(astray, own, kept)
    drift = baseline.level_drift + own - own.clip(-SMALL_OFFSET, SMALL_OFFSET)
    drift = drift.clip(-most, most)
    shared = _shared_move(baseline, scores[answered])
    reshaped = copy.copy(baseline)
    for _ in range(SHAPE_PASSES):
        scores = _follow(reshaped, deviations)[0][answered]
        change = _reshape(reshaped, deviations[answered], scores)
        # A loading of zero belongs to another quantity's factor, and stays so.
        reshaped.loadings = reshaped.loadings + change * (baseline.loadings != 0)
    moved = shared + drift - baseline.level_drift
    growth = _noise_growth(baseline, innovations, start)
    return {
        "mean": baseline.mean + moved * baseline.noise_sd,
        "level_drift": drift,
        "loadings": reshaped.loadings,
        "noise_growth": baseline.noise_growth * growth,
        "spread": baseline.spread * growth,
        "quantiles": baseline.quantiles * np.float32(growth),
    }


def refit_routine(baseline: Baseline, readings: Floats, start: int) -> Singles:
    """The routine, plus whatever held-out days of `readings` show that it lacks."""
    deviations = _completed(baseline, baseline.deviations(readings, start).astype(np.float32))
    days, routine = baseline.calendar.days(start + np.arange(len(readings))), baseline.routine
    change = Smoothing.choose(deviations, days, baseline.period, ROUTINE_GAIN).fit(deviations, days)
    if not routine.size:
        return change
    return routine + change if change.shape[1] == routine.shape[1] else routine


def _completed(baseline: Baseline, deviations: Singles) -> Singles:
    """With each gap filled by the background, and the sensor's offset from it before and after.

    Sensors are read at different ticks. Fitted to its own readings alone, each one's routine would
    take in a different part of what they share, and set them apart where they never differed.
    """
    background = (_follow(baseline, deviations)[0] @ baseline.loadings.T).astype(np.float32)
    offsets, ticks = deviations - background, np.arange(len(deviations))
    for column in offsets.T:
        if (read := ~np.isnan(column)).any():
            column[:] = np.interp(ticks, ticks[read], column[read])
    offsets[np.isnan(deviations).all(axis=1)] = np.nan
    return np.asarray(background + offsets)


def _follow(baseline: Baseline, deviations: Singles) -> tuple[Floats, Floats, Singles]:
    """The background's scores at each tick, each sensor's offset from it, and the innovations."""
    dynamics, views = baseline.dynamics(), np.full((VIEWS, *deviations.shape), np.nan, np.float32)
    blurs = np.zeros(baseline.sensor_count)
    scores = rehearse(dynamics, new_track(dynamics), deviations, views, blurs)
    rest = deviations - (scores @ baseline.loadings.T).astype(np.float32)
    offsets = np.nansum(rest.clip(-OUTLYING, OUTLYING), axis=0) / (
        np.isfinite(rest).sum(axis=0) + CAUTION
    )
    return scores, offsets, views[ALONGSIDE].copy()


def _shared_move(baseline: Baseline, scores: Floats) -> Floats:
    """How far the background has moved each sensor's level, in noise deviations."""
    # A score with a long memory has been seen only a few separate times, however many the ticks.
    separate = len(scores) * (1 - baseline.score_memory) / (1 + baseline.score_memory)
    breadth = np.sqrt(1 + np.sum(baseline.loadings**2, axis=1))
    trusted = scores.mean(axis=0) * separate / (separate + SEPARATE_CAUTION)
    moved = baseline.loadings @ trusted / breadth
    most = MAX_SHARED * np.median(np.abs(moved))
    return np.asarray(moved.clip(-most, most) * breadth)


def _reshape(baseline: Baseline, deviations: Singles, scores: Floats) -> Floats:
    """The change of the loadings: a ridge regression of each sensor's residuals on the scores.

    The regression also has a level and a trend, which are thrown away. Otherwise a sensor that
    drifts while the season turns would be explained by the season.
    """
    rest = deviations - (scores @ baseline.loadings.T).astype(np.float32)
    seen = ~np.isnan(rest)
    rest -= rest.sum(axis=0, where=seen) / np.maximum(seen.sum(axis=0), 1).astype(np.float32)
    rest = np.nan_to_num(rest).clip(-OUTLYING, OUTLYING)
    time = np.linspace(-1, 1, len(scores))
    design = np.column_stack([scores - scores.mean(axis=0), np.ones(len(time)), time])
    size = design.shape[1]
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    # Residuals with a long memory are worth fewer independent readings.
    echo = baseline.own_share * baseline.own_memory**4
    caution = np.outer(
        SHAPE_CAUTION * (1 + echo) / (1 - echo) ** 0.5, np.arange(size) < baseline.rank
    )
    gram = (seen.T @ products).reshape(-1, size, size) + (caution + 1e-3)[:, None] * np.eye(size)
    return np.asarray(np.linalg.solve(gram, (rest.T @ design)[..., None])[:, : baseline.rank, 0])


def _noise_growth(baseline: Baseline, innovations: Singles, start: int) -> float:
    """The factor by which the typical sensor's innovations have outgrown its first quantile."""
    if not len(baseline.quantiles):
        return 1.0
    days = baseline.calendar.days(start + np.arange(len(innovations)))
    usual = baseline.quantiles[:, ALONGSIDE, :, 0].mean(axis=1)
    sizes = np.abs(innovations) / usual / (1 + routine_at(baseline.noise_routine, days))
    count = np.isfinite(sizes).sum(axis=0)
    place = (count * (1 - 2 * CHANCES[0])).astype(np.int64).clip(max=len(sizes) - 1)
    grown = np.sort(sizes, axis=0)[place, np.arange(len(count))]
    # A sensor that never moves, such as a state, says nothing of the field's noise.
    if not (telling := (grown > NOISE_GROWTH[0] / 2) & (count > CAUTION / 2)).any():
        return 1.0
    weight = np.median(count[telling]) / (np.median(count[telling]) + CAUTION)
    before = baseline.noise_growth[0]
    return float(np.clip(before * np.median(grown[telling]) ** weight, *NOISE_GROWTH) / before)
