"""The daily cycle, as a few sines and cosines for each sensor."""

import numpy as np

from vedette_models.arrays import AnyArray, Floats

HARMONICS = 2
MIN_DAYS = 3  # fewer cannot tell a daily cycle from the weather of those days


def waves(days: Floats) -> Floats:
    """Times x terms. `days` is each time in days, of which only the fraction matters."""
    angles = 2 * np.pi * np.multiply.outer(days % 1, np.arange(1, HARMONICS + 1))
    return np.concatenate([np.sin(angles), np.cos(angles)], axis=-1)


def fit_cycle(values: AnyArray, days: Floats, caution: float = 1.0) -> Floats:
    """Sensors x terms for ticks x sensors with gaps, as if `caution` more readings showed none."""
    design = np.column_stack([np.ones(len(days)), waves(days)]).astype(np.float32)
    size = design.shape[1]
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    gram = (np.isfinite(values).T @ products).reshape(-1, size, size) + caution * np.eye(size)
    terms = np.linalg.solve(gram, (np.nan_to_num(values).T @ design)[..., None])
    return np.asarray(terms[:, 1:, 0], dtype=np.float64)
