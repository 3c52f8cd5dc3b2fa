"""From edges that disagree to the stations at fault."""

import numpy as np
from scipy import sparse

from vedette_models.arrays import Floats, Mask
from vedette_models.graph import Graph


def station_scores(graph: Graph, differences: Floats, cut: float) -> Floats:
    """Each station's squared distance from its neighbours' weighted mean, times its degree.

    `differences` are the edges' whitened residuals, so under the model a score is chi-square.
    A wrong station raises its neighbours' scores too, though never above its own. So a station
    above `cut` that no neighbour exceeds keeps its score, and the rest are scored without it.
    """
    i, j = graph.edges.T
    score = np.full(graph.n, np.nan)
    score[graph.edges] = 0.0
    blamed: Mask = np.zeros(graph.n, dtype=bool)
    ends = (graph.edges.T.ravel(), np.tile(np.arange(len(i)), 2))
    flow = sparse.csr_array((np.r_[graph.weight, -graph.weight], ends), shape=(graph.n, len(i)))
    while True:
        live = ~(blamed[i] | blamed[j])
        pull = flow @ (differences * live[:, None])
        degree = abs(flow) @ live
        current = (pull**2).sum(axis=1) / np.where(degree > 0, degree, 1.0)
        score = np.where(blamed | np.isnan(score), score, current)
        worst = current > cut
        # The margin blames both of a pair that nothing tells apart.
        worst[i[current[i] < current[j] * (1 - 1e-9)]] = False
        worst[j[current[j] < current[i] * (1 - 1e-9)]] = False
        if not worst.any():
            return score
        blamed |= worst
