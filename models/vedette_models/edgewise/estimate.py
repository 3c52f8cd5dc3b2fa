"""The robust fit to edge differences: C-steps from each start, then reweighting."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from vedette_models.arrays import Floats, Mask
from vedette_models.edgewise.scale import tie_scales
from vedette_models.edgewise.starts import starting_scatters

EDGE_TAIL = 0.025  # the paper's share of clean edges that are flagged
# The share of edges that C-steps keep. Three quarters would break at the paper's 30% of
# corrupted edges; a half is unsteady on small graphs.
KEPT = 2 / 3
MAX_STEPS = 50  # a guard: the paper reports convergence within about ten
SETTLED = 1e-4  # a gain in log determinant too small to move a verdict
REWEIGHTINGS = 3
RIDGE = 1e-10  # keeps an exact fit invertible; columns have unit scale


@dataclass(frozen=True)
class Estimate:
    """The paper's θ (covariates x quantities) and Σ."""

    coefficients: Floats
    covariance: Floats

    def whiten(self, rows: Floats) -> Floats:
        """Uncorrelated unit residuals of `rows`, which hold covariates and then quantities."""
        root = np.linalg.inv(np.linalg.cholesky(self.covariance)).T
        return rows @ np.vstack([-self.coefficients @ root, root])

    def distances(self, rows: Floats) -> Floats:
        """Each row's squared Mahalanobis distance."""
        white = self.whiten(rows)
        return np.asarray(np.einsum("ij,ij->i", white, white))


class EdgeRegression:
    """Quantities regressed on covariates across edges.

    `rows` holds each edge's differences over the root of its resistance, covariates first, so
    that a row's distance is its score. `leverage` is weight × resistance: times the score, it
    gives the paper's Δ, and its sum is the Laplacian's rank.
    """

    def __init__(self, rows: Floats, leverage: Floats, covariates: int) -> None:
        self.rows = rows
        self.leverage = leverage
        self.weighted = rows * np.sqrt(leverage)[:, None]
        self.covariates = covariates
        self.quantities = rows.shape[1] - covariates
        self.least_variance = np.maximum(tie_scales(rows[:, covariates:]) ** 2, RIDGE)
        # With few stations for its quantities, trimming always finds a nearly flat subset.
        # Shrinking the correlations prevents that, and fades quickly as stations are added.
        self.shrinkage = max(((self.quantities - 1) / (leverage.sum() - covariates)) ** 2, RIDGE)

    def fit(self) -> Estimate:
        """The reweighted estimate from the start that ends with the least determinant."""
        starts = [self._from_scatter(scatter) for scatter in starting_scatters(self.rows)]
        # Rank-based starts miss the effect of a covariate that few edges cross.
        starts.append(self._least_squares(np.ones(len(self.rows), dtype=bool)))
        _, estimate = min(map(self._concentrate, starts), key=lambda end: end[0])
        estimate = self._match_median(estimate, self.rows, 0.5)
        for _ in range(REWEIGHTINGS):
            keep = estimate.distances(self.rows) <= chdtri(self.quantities, EDGE_TAIL)
            estimate = self._least_squares(keep)
            estimate = self._match_median(estimate, self.rows[keep], (1 - EDGE_TAIL) / 2)
        return estimate

    def _concentrate(self, estimate: Estimate) -> tuple[float, Estimate]:
        """C-steps (section 3.2) until the log determinant, which is returned too, settles."""
        last = int(np.ceil(KEPT * len(self.rows))) - 1
        objective = np.inf
        for _ in range(MAX_STEPS):
            delta = estimate.distances(self.weighted)
            # Edges that tie at the cut all stay, or their order would decide.
            keep = delta <= np.partition(delta, last)[last] * (1 + 1e-9)
            estimate = self._least_squares(keep, self.leverage.sum() * keep.mean())
            previous, objective = objective, np.linalg.slogdet(estimate.covariance).logabsdet
            if previous - objective < SETTLED:
                break
        return objective, estimate

    def _least_squares(self, keep: Mask, rank: float | None = None) -> Estimate:
        """Eq. 10 and 11 on the kept edges, over their share of the Laplacian's rank."""
        kept = np.compress(keep, self.weighted, axis=0)
        return self._from_scatter(kept.T @ kept / (rank or self.leverage @ keep))

    def _from_scatter(self, scatter: Floats) -> Estimate:
        """The regression that the joint second moments of covariates and quantities imply."""
        q = self.covariates
        scatter = scatter + np.diag(RIDGE * (1 + np.diag(scatter)))
        coefficients = np.linalg.solve(scatter[:q, :q], scatter[:q, q:])
        residual = scatter[q:, q:] - scatter[q:, :q] @ coefficients
        return Estimate(coefficients, self._floor(residual, self.shrinkage))

    def _floor(self, covariance: Floats, shrinkage: float = 0.0) -> Floats:
        """`covariance` with shrunken correlations, and no variance below what ties allow."""
        floored = (1 - shrinkage) * covariance
        np.fill_diagonal(floored, np.maximum(np.diag(covariance), self.least_variance))
        return floored

    def _match_median(self, estimate: Estimate, rows: Floats, level: float) -> Estimate:
        """Rescale so that the median score of `rows` is the chi-square quantile at `level`."""
        factor = np.median(estimate.distances(rows)) / chdtri(self.quantities, 1 - level)
        return replace(estimate, covariance=self._floor(factor * estimate.covariance))
