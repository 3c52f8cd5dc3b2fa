"""Bringing a baseline up to date from partial readings, without learning a slow fault."""

import numpy as np

from vedette_models.arrays import Floats, Singles
from vedette_models.baseline.cycle import MIN_DAYS, fit_cycle
from vedette_models.baseline.innovations import fit_shape
from vedette_models.baseline.kalman import new_track, rehearse
from vedette_models.baseline.model import Baseline

# Over all refits together, a sensor's level may creep this many noise deviations away from the
# field, and its noise may grow by this factor. Beyond that it is a fault, however slow.
MAX_LEVEL_DRIFT = 1.0
MAX_NOISE_GROWTH = 1.5
# A movement counts as the field's only as far as this many times that of the median sensor.
MAX_SHARED = 3.0
WANDER = 0.3  # noise deviations; chasing a smaller offset adds more error than it removes
CAUTION = 50.0  # readings that show no change, which the recent ones must outweigh
AGEING = ("mean", "level_drift", "spread", "noise_growth", "cycle")


def refit(baseline: Baseline, readings: Floats, start: int) -> dict[str, Floats]:
    """New values for the baseline's attributes that age.

    `readings` is ticks x sensors from tick `start`, with NaN for all that is not normal.
    """
    new = {name: getattr(baseline, name) for name in AGEING}
    deviations = baseline.deviations(readings, start).astype(np.float32)
    seen = ~np.isnan(deviations)
    count, answered = seen.sum(axis=0), seen.sum(axis=1) > 0
    if not answered.any():
        return new
    scores, own, surprises = _follow(baseline, deviations)
    astray = np.abs(baseline.level_drift + own) > MAX_LEVEL_DRIFT
    if astray.any():  # such sensors must not drag the field along
        scores, kept, _ = _follow(baseline, np.where(astray, np.float32(np.nan), deviations))
        own = np.where(astray, own, kept)

    # A score with a long memory has been seen only a few separate times, however many the ticks.
    separate = answered.sum() * (1 - baseline.score_memory) / (1 + baseline.score_memory)
    breadth = np.sqrt(1 + np.sum(baseline.loadings**2, axis=1))
    moved = (
        baseline.loadings @ (scores[answered].mean(axis=0) * separate / (separate + 5)) / breadth
    )
    most = MAX_SHARED * np.median(np.abs(moved))
    shared = moved.clip(-most, most) * breadth
    growth = (fit_shape(surprises).spread / baseline.spread) ** (count / (count + CAUTION))

    new["level_drift"] = (baseline.level_drift + own - own.clip(-WANDER, WANDER)).clip(
        -MAX_LEVEL_DRIFT, MAX_LEVEL_DRIFT
    )
    new["mean"] = (
        baseline.mean + (shared + new["level_drift"] - baseline.level_drift) * baseline.noise_sd
    )
    new["noise_growth"] = (baseline.noise_growth * growth).clip(1, MAX_NOISE_GROWTH)
    new["spread"] = baseline.spread * new["noise_growth"] / baseline.noise_growth
    days = (start + np.arange(len(readings))) / baseline.period
    if baseline.cycle.size and np.ptp(days) >= MIN_DAYS:
        new["cycle"] = baseline.cycle + fit_cycle(deviations - shared - own, days, CAUTION)
    return new


def _follow(baseline: Baseline, deviations: Singles) -> tuple[Floats, Floats, Singles]:
    """The background's scores at each tick, each sensor's offset from it, and the innovations."""
    dynamics, surprises = baseline.dynamics(), np.full_like(deviations, np.nan)
    blurs = np.zeros(baseline.sensor_count)
    scores = rehearse(dynamics, new_track(dynamics), deviations, surprises, blurs)
    rest = deviations - (scores @ baseline.loadings.T).astype(np.float32)
    return scores, np.nansum(rest, axis=0) / (np.isfinite(rest).sum(axis=0) + CAUTION), surprises
