"""Concentrations, flows and counts scatter in proportion to their level, so take their logs."""

import numpy as np

from vedette_models.arrays import Floats

MIN_RATIO = 3.0  # of high readings to low ones; below this a logarithm changes little
MIN_GROWTH = 2.0  # of the steps between high readings to those between low ones
MIN_READINGS = 50


def log_offsets(history: Floats) -> Floats:
    """For each sensor, what to add to it before taking logs; NaN for one to leave as it is."""
    offsets = np.full(history.shape[1], np.nan)
    low, high = np.fmin.reduce(history), np.fmax.reduce(history)
    for sensor in np.flatnonzero((low >= 0) & (high > MIN_RATIO * low)):
        series = history[~np.isnan(history[:, sensor]), sensor]
        if len(series) >= MIN_READINGS:
            levels, steps = (series[1:] + series[:-1]) / 2, np.abs(np.diff(series))
            bottom, middle, top = np.quantile(levels, [0.1, 0.5, 0.9])
            grows = steps[levels >= top].mean() > MIN_GROWTH * steps[levels <= middle].mean()
            if grows and middle > 0 and top > MIN_RATIO * bottom:
                offsets[sensor] = middle / 4  # keeps readings near zero from dominating
    return offsets


def on_log_scale(readings: Floats, offsets: Floats) -> Floats:
    """The last axis of `readings` goes with `offsets`. Below zero, the scale goes on straight."""
    logged = ~np.isnan(offsets)
    if logged.any():
        readings = readings.copy()
        values, offset = readings[..., logged], offsets[logged]
        readings[..., logged] = (
            np.log(np.maximum(values, 0) + offset) + np.minimum(values, 0) / offset
        )
    return readings


def off_log_scale(values: Floats, offsets: Floats) -> Floats:
    """Undoes `on_log_scale`."""
    above_zero = values - np.log(offsets)
    grown = np.where(above_zero < 0, above_zero, np.expm1(np.minimum(above_zero, 600)))
    return np.where(np.isnan(offsets), values, grown * offsets)
