"""What some sensors should have read, going by the rest of the field."""

import numpy as np

from vedette_models.arrays import Floats, Indices
from vedette_models.baseline.kalman import follow, new_track
from vedette_models.baseline.model import Baseline

BAND = 3.0  # deviations


def expected_band(
    baseline: Baseline, readings: Floats, start: int, sensors: Indices, suspects: Indices
) -> Floats:
    """(low, expected, high) x ticks x `sensors`. The readings of `suspects` have no say."""
    deviations = baseline.deviations(readings, start)
    deviations[:, suspects] = np.nan
    dynamics = baseline.dynamics()
    track, loadings = new_track(dynamics), dynamics.loadings[sensors]
    band = np.zeros((3, len(readings), len(sensors)))
    for tick, row in enumerate(deviations):
        read = np.flatnonzero(~np.isnan(row))
        follow(dynamics, track, read, row[read], tick)
        doubt = np.sqrt(1 + np.sum(loadings @ track.covariance * loadings, axis=1))
        levels = loadings @ track.scores + np.outer([-BAND, 0, BAND], doubt)
        band[:, tick] = baseline.readings(sensors, levels, start + tick)
    return band
