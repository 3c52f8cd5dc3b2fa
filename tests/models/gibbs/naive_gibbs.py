"""The graph Gibbs posterior by enumeration and quadrature, with no sampling."""

import itertools

import numpy as np
from scipy.linalg import null_space


def exact_posterior(graph, values, wide):
    """Outlier probabilities and mean signal for a few stations with untied values."""
    seen = ~np.isnan(values)
    y = values[seen]
    distance = np.abs(y - np.median(y))
    scale = np.median(distance) / 0.6745
    slab = np.maximum(8 * scale**2, distance**2) if wide else np.full(len(y), 2 * scale**2)
    laplacian = graph.laplacian().toarray()
    shape = np.linalg.pinv(laplacian)[:, seen]
    levels = null_space(laplacian)
    contrasts = null_space(levels[seen].T)

    grid = scale * np.geomspace(1e-3, 1e2, 45)
    noise, roughness = (part.reshape(-1, 1, 1) for part in np.meshgrid(grid, grid))
    total, probability, signal = 0, np.zeros(graph.n), np.zeros(graph.n)
    for indicators in itertools.product([0, 1], repeat=len(y)):
        on = np.array(indicators)
        covariance = roughness**2 * shape[seen] + noise**2 * np.eye(len(y)) + np.diag(on * slab)
        reduced = contrasts.T @ covariance @ contrasts
        pull = np.linalg.solve(reduced, contrasts.T @ y) @ contrasts.T
        likelihood = np.exp(-0.5 * (pull @ y + np.linalg.slogdet(reduced)[1]))
        # Flat priors, on a logarithmic grid.
        weight = likelihood * (noise * roughness).ravel() * np.prod(np.where(on, 0.1, 0.9))
        total += weight.sum()
        probability[seen] += weight.sum() * on
        level = (y - (covariance @ pull[..., None])[..., 0]) @ np.linalg.pinv(levels[seen]).T
        signal += weight @ (roughness[:, 0] ** 2 * pull @ shape.T + level @ levels.T)
    return probability / total, signal / total
