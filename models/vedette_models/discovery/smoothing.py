"""Derivatives of a noisy signal, by Savitzky and Golay's local polynomials."""

import numpy as np

from vedette_models.arrays import Floats

DEGREE, MAX_DERIVATIVE = 4, 3
WINDOWS = (7, 9, 11, 15, 21, 29, 41, 57, 81, 115, 161, 227, 321)
TRIED_SAMPLES = 100_000
# Derivatives want more smoothing than the signal does, so the window may predict this much worse.
TOLERANCE = 1.1


def smoothed(signal: Floats, window: int, derivative: int = 0) -> Floats:
    """Per step. NaN wherever the window meets a gap or an end."""
    found, half = np.full(len(signal), np.nan), window // 2
    if len(signal) >= window:
        weights, level = _weights(window, derivative), signal[np.isfinite(signal).argmax()]
        found[half:-half] = np.convolve(signal - level, weights, "valid") + level * (not derivative)
        # So that a signal at rest has a derivative with no sign.
        noise = 1e-13 * np.convolve(np.abs(signal - level), np.abs(weights), "valid")
        found[half:-half][(np.abs(found[half:-half]) < noise) & (derivative > 0)] = 0
    return found


def best_window(signal: Floats) -> int:
    """The widest that predicts a left-out sample nearly as well as any does."""
    signal, errors = signal[:TRIED_SAMPLES], []
    for window in WINDOWS:
        misses = (signal - smoothed(signal, window)) / (1 - _weights(window, 0)[window // 2])
        if np.isfinite(misses).sum() <= np.isfinite(signal).sum() / 2:
            break
        errors.append(np.nanmean(misses**2))
    good = [
        w for w, error in zip(WINDOWS, errors, strict=False) if error <= TOLERANCE * min(errors)
    ]
    return max(good, default=WINDOWS[0])


def _weights(window: int, derivative: int) -> Floats:
    from scipy.signal import savgol_coeffs  # slow to load, and only this needs it

    return np.asarray(savgol_coeffs(window, DEGREE, derivative))
