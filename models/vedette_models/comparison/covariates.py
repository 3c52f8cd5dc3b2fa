"""Which covariates explain the differences between neighbours, and by how much.

Any column of numbers in a sensor table is a covariate, a serial number as much as a height. A
small network could fit a fault with those that mean nothing, so each has to earn its place.
"""

from dataclasses import dataclass

import numpy as np

from vedette_models.arrays import Floats, Indices
from vedette_models.graph import Graph

FREEDOM = 3  # of the residuals' Student-t distribution, whose tails leave room for faults
PASSES = 20
# Twice the gain in log likelihood that earns a place: about the 1% point of chi-square.
ENTRY = 6.6
STATIONS_EACH = 4  # that a field needs for each covariate
MOST_EDGES = 10_000  # more add time, and no accuracy that matters


@dataclass(frozen=True)
class Effects:
    chosen: Indices  # columns of the covariates
    slopes: Floats  # one for each of those

    def of(self, covariates: Floats) -> Floats:
        """Each station's effect. NaN for one that lacks a chosen covariate."""
        return np.asarray(covariates[:, self.chosen] @ self.slopes)


def covariate_effects(graph: Graph, values: Floats, covariates: Floats) -> Effects:
    """Forward selection among `covariates` (stations x columns). Either may have NaN gaps."""
    edges = graph.edges[np.isfinite(values)[graph.edges].all(axis=1)]
    i, j = edges[:: len(edges) // MOST_EDGES + 1].T
    steps, rises = values[i] - values[j], covariates[i] - covariates[j]
    effects = Effects(np.zeros(0, np.int64), np.zeros(0))
    while True:
        best, best_gain = effects, ENTRY
        for column in np.setdiff1d(np.arange(rises.shape[1]), effects.chosen):
            chosen = np.append(effects.chosen, column)
            known = np.isfinite(rises[:, chosen]).all(axis=1)
            stations = len(np.union1d(i[known], j[known]))
            if stations < STATIONS_EACH * len(chosen) or not steps[known].any():
                continue
            _, before = _regress(steps[known], rises[known][:, effects.chosen])
            slopes, after = _regress(steps[known], rises[known][:, chosen])
            # Edges share their stations, so it is the stations that count as evidence.
            if (gain := 2 * (stations - len(chosen) - 1) * (after - before)) > best_gain:
                best, best_gain = Effects(chosen, slopes), gain
        if best is effects:
            return effects
        effects = best


def _regress(steps: Floats, rises: Floats) -> tuple[Floats, float]:
    """The slopes of a Student-t regression with no intercept, and its mean log likelihood."""
    unit = np.median(np.abs(steps[steps != 0]))
    spread = np.abs(rises).max(axis=0)
    spread[spread == 0] = 1.0
    steps, rises = (steps / unit).clip(-1e9, 1e9), rises / spread
    rest, variance = steps, 1.0
    for _ in range(PASSES):
        weights = (FREEDOM + 1) / (FREEDOM + rest**2 / variance)
        weighted = rises.T * weights
        slopes = np.linalg.lstsq(weighted @ rises, weighted @ steps)[0]
        rest = steps - rises @ slopes
        variance = max(np.mean(weights * rest**2), 1e-12)
    misfit = (FREEDOM + 1) * np.log1p(rest**2 / (FREEDOM * variance)).mean()
    return slopes * unit / spread, float(-(np.log(variance) + misfit) / 2)
