"""Bringing a baseline up to date from partial readings, without learning a slow fault."""

import copy

import numpy as np

from vedette_models.arrays import Floats
from vedette_models.baseline import Baseline
from vedette_models.cycle import MIN_DAYS, fit_cycle
from vedette_models.memory import fit_shape
from vedette_models.tracking import new_track, rehearse

# Over all refits together, a sensor's level may creep this many noise deviations away from the
# field, and its noise may grow or shrink by this factor. Beyond that it is a fault, however slow.
MAX_CREEP = 1.0
MAX_SWELL = 1.5
# A movement counts as the field's only as far as this many times that of the median sensor.
MAX_SHARED = 3.0
CAUTION = 50.0  # readings that show no change, which the recent ones must outweigh


def refit(baseline: Baseline, readings: Floats, start: int) -> Baseline:
    """`readings` is ticks x sensors from tick `start`, with NaN for all that is not normal."""
    deviations = baseline.deviations(readings, start).astype(np.float32)
    seen = ~np.isnan(deviations)
    count, answered = seen.sum(axis=0), seen.sum(axis=1) > 0
    if not answered.any():
        return baseline
    dynamics, surprises = baseline.dynamics(), np.full_like(deviations, np.nan)
    scores = rehearse(dynamics, new_track(dynamics), deviations, surprises, np.zeros(len(count)))

    breadth = np.sqrt(1 + np.sum(baseline.loadings**2, axis=1))
    moved = baseline.loadings @ scores[answered].mean(axis=0) / breadth
    most = MAX_SHARED * np.median(np.abs(moved))
    shared = moved.clip(-most, most) * breadth * answered.sum() / (answered.sum() + CAUTION)
    rest = deviations - (scores @ baseline.loadings.T).astype(np.float32)
    own = np.nansum(rest, axis=0) / (count + CAUTION)
    swell = (fit_shape(surprises).spread / baseline.spread) ** (count / (count + CAUTION))

    new = copy.copy(baseline)
    new.crept = (baseline.crept + own).clip(-MAX_CREEP, MAX_CREEP)
    new.mean = baseline.mean + (shared + new.crept - baseline.crept) * baseline.noise_sd
    new.swollen = (baseline.swollen * swell).clip(1 / MAX_SWELL, MAX_SWELL)
    new.spread = baseline.spread * new.swollen / baseline.swollen
    days = (start + np.arange(len(readings))) / baseline.period
    if baseline.cycle.size and np.ptp(days) >= MIN_DAYS:
        new.cycle = baseline.cycle + fit_cycle(deviations - shared - own, days, CAUTION)
    return new
