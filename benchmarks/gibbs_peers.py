"""What graph Gibbs is compared with."""

import math
from collections.abc import Iterator

import numba
import numpy as np
from scipy.special import expit, logit

from vedette_models import Graph


def printed_sampler(graph: Graph, y: np.ndarray, seed: int) -> Iterator[np.ndarray]:
    """Section 3.3 of the paper in plain numpy. Yields each sweep's indicators."""
    rng, n = np.random.default_rng(seed), graph.n
    eigenvalues, basis = np.linalg.eigh(graph.laplacian().toarray())
    eigenvalues[0] = 0
    slab_precision = 1 / (2 * (1.4826 * np.median(np.abs(y - np.median(y)))) ** 2)
    s, delta, rate = np.zeros(n), np.zeros(n), np.full(n, 0.1)
    tau = gamma = 1 / y.var()
    while True:
        precision = tau + gamma * eigenvalues
        modes = tau * ((y - s * delta) @ basis) / precision
        modes += rng.standard_normal(n) / np.sqrt(precision)
        r = y - basis @ modes
        s = rng.random(n) < expit(logit(rate) + tau * delta * r - tau / 2 * delta**2)
        precision = slab_precision + s * tau
        delta = s * tau * r / precision + rng.standard_normal(n) / np.sqrt(precision)
        rate = rng.beta(1 + s, 10 - s)
        tau = rng.gamma((n - 1) / 2, 2 / np.sum((r - s * delta) ** 2))
        gamma = rng.gamma((n - 2) / 2, 2 / (eigenvalues @ modes**2))
        yield s


@numba.njit(cache=True)
def told_sampler(y, precision, rate, size, variance, sweeps=600, settle=100):
    """Outlier probabilities given the clean values' precision and effects ±N(size, variance)."""
    np.random.seed(0)
    effect, total, pull = np.zeros(len(y)), np.zeros(len(y)), precision @ y
    for sweep in range(settle + sweeps):
        for i in range(len(y)):
            own = 1 / precision[i, i]
            r, wide = effect[i] + own * pull[i], own + variance
            clean = (1 - rate) * math.exp(-0.5 * r**2 / own) / math.sqrt(own)
            up = rate / 2 * math.exp(-0.5 * (r - size) ** 2 / wide) / math.sqrt(wide)
            down = rate / 2 * math.exp(-0.5 * (r + size) ** 2 / wide) / math.sqrt(wide)
            if sweep >= settle:
                total[i] += (up + down) / (up + down + clean)
            pick, drawn = np.random.random() * (up + down + clean), 0.0
            if pick < up + down:
                mean = ((size if pick < up else -size) * own + r * variance) / wide
                drawn = np.random.normal(mean, math.sqrt(own * variance / wide))
            if drawn != effect[i]:
                pull -= (drawn - effect[i]) * precision[i]
                effect[i] = drawn
    return total / sweeps


def local_median_score(graph: Graph, y: np.ndarray) -> np.ndarray:
    """The paper's baseline: the modified z-score of the residual, flagged above 3.5."""
    near = (graph.adjacency().toarray() > 0) | np.eye(graph.n, dtype=bool)
    residual = y - np.ma.median(np.ma.array(np.tile(y, (graph.n, 1)), mask=~near), axis=1).data
    distance = np.abs(residual - np.median(residual))
    return 0.6745 * distance / np.median(distance)


def consistency_test(
    lat_lon: np.ndarray, y: np.ndarray, threshold: float, noise_ratio: float
) -> np.ndarray:
    """titanlib's spatial consistency test, with every station in one box."""
    import titanlib

    assert np.isfinite(y).all(), "titanlib aborts the process on NaN"
    n, everywhere = len(y), 2e7  # metres
    points = titanlib.Points(lat_lon[:, 0], lat_lon[:, 1], np.zeros(n))
    limit, ratio = np.full(n, threshold), np.full(n, noise_ratio)
    box = 5, n, everywhere, everywhere
    iterations, flat_terrain = 2, (n + 1, 200, 10_000, 200)
    flags = titanlib.sct(points, y, *box, iterations, *flat_terrain, limit, limit, ratio)
    return np.asarray(flags) == 1
