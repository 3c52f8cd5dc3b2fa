"""Slow, obvious twins of the edgewise kernels."""

import numpy as np
from scipy.stats import norm


def effective_resistances(graph):
    inverse = np.linalg.pinv(graph.laplacian().toarray(), 1e-12, hermitian=True)
    return np.array([inverse[i, i] + inverse[j, j] - 2 * inverse[i, j] for i, j in graph.edges])


def qn(values):
    gaps = np.abs(np.subtract.outer(values, values))[np.triu_indices(len(values), 1)]
    half = len(values) // 2 + 1
    return np.sort(gaps)[half * (half - 1) // 2 - 1] / (np.sqrt(2) * norm.ppf(5 / 8))
