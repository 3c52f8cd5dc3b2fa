"""The sampler's inner loops. Covariances are in units of the process's variance."""

import numpy as np

from vedette_models.arrays import Floats
from vedette_models.jit import kernel

JITTER = 1e-8  # keeps a smooth correlation positive definite
KEEP = 0.7  # of a weight's distance from its neighbours' prediction, in a proposal


@kernel
def correlations(distances: Floats, reach: float, smoothness: float) -> Floats:
    """Matérn's, for a smoothness of 0.5 (the exponential), 1.5 or 2.5."""
    found, rate = np.empty_like(distances), np.sqrt(2 * smoothness) / reach
    linear, square = 1.0 * (smoothness > 1), (smoothness > 2) / 3
    for i in range(len(found)):
        for j in range(i):
            x = min(distances[i, j] * rate, 50.0)
            found[i, j] = found[j, i] = (1 + x * (linear + x * square)) * np.exp(-x)
        found[i, i] = 1 + JITTER
    return found


@kernel
def covariances(correlation: Floats, log_weights: Floats, noise: Floats) -> Floats:
    """Eq. 4."""
    found, sd = np.empty_like(correlation), np.exp(-log_weights / 2)
    for i in range(len(found)):
        for j in range(len(found)):
            found[i, j] = sd[i] * correlation[i, j] * sd[j]
        found[i, i] += noise[i]
    return found


@kernel
def whitened(root: Floats, vector: Floats) -> tuple[Floats, float]:
    """Solves with a lower Cholesky factor, and gives the logarithm of its determinant."""
    found, log_determinant = vector.copy(), 0.0
    for j in range(len(found)):
        found[j] /= root[j, j]
        log_determinant += np.log(root[j, j])
        for i in range(j + 1, len(found)):
            found[i] -= root[i, j] * found[j]
    return found, log_determinant


@kernel
def visit_stations(
    rest: Floats,
    precision: Floats,
    log_weights: Floats,
    weight_precision: Floats,
    tails: float,
    shifts: Floats,
    nugget: float,
    options: Floats,
    rng: np.random.Generator,
) -> None:
    """Redraws each station's weight and shift, and keeps `precision` in step.

    `rest` is the values less the trend, over the process's deviation. `tails` is 0 where weights
    are fixed. `options` has the shifts that a station may have, and their log chances, as rows.

    Given the others, a value is normal. Scaling its own deviation by f scales the mean by f, and
    the process's part of the variance by f², so a proposal costs nothing until it is taken.
    """
    pull, odds = precision @ rest, np.empty(options.shape[1])
    for i in range(len(rest)):
        variance = 1 / precision[i, i]
        mean, noise = rest[i] - pull[i] * variance, nugget + shifts[i]
        own, factor = max(variance - noise, 1e-14), 1.0
        if tails:
            lead = (weight_precision[i] @ (log_weights + tails / 2)) / weight_precision[i, i]
            spread = np.sqrt(tails * (1 - KEEP**2) / weight_precision[i, i])
            step = (KEEP - 1) * lead + spread * rng.standard_normal()
            f = np.exp(-step / 2)
            gain = _log_normal(rest[i] - f * mean, f * f * own + noise)
            if np.log(rng.random()) < gain - _log_normal(rest[i] - mean, own + noise):
                log_weights[i] += step
                factor = f
        miss, own = rest[i] - factor * mean, factor**2 * own
        if len(odds) > 1:
            for k in range(len(odds)):
                odds[k] = options[1, k] + _log_normal(miss, own + nugget + options[0, k])
            total = np.cumsum(np.exp(odds - odds.max()))
            shifts[i] = options[0, np.searchsorted(total, rng.random() * total[-1])]
        if factor != 1 or nugget + shifts[i] != noise:
            noisy = noise > 0 or shifts[i] > 0
            _replace(precision, pull, i, factor, own + nugget + shifts[i], miss, noisy)


@kernel
def _log_normal(miss: float, variance: float) -> float:
    return float(-(miss * miss / variance + np.log(variance)) / 2)


@kernel
def _replace(
    precision: Floats,
    pull: Floats,
    i: int,
    factor: float,
    variance: float,
    miss: float,
    noisy: bool,
) -> None:
    """Station i's regression on the others is scaled by `factor`, and leaves `variance`."""
    slopes = -precision[i] / precision[i, i]
    if noisy:  # otherwise the change is exactly 0
        change = factor**2 / variance - precision[i, i]
        for j in range(len(pull)):
            row, share = precision[j], change * slopes[j]
            for k in range(len(pull)):
                row[k] += share * slopes[k]
    pull += slopes * (pull[i] - factor * miss / variance)
    precision[i] = precision[:, i] = -factor * slopes / variance
    precision[i, i], pull[i] = 1 / variance, miss / variance
