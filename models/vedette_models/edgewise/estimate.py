"""The robust fit to edge differences: C-steps from each start, then reweighting."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtr, chdtri

from vedette_models.arrays import Floats, Mask
from vedette_models.edgewise.scale import tie_scales
from vedette_models.edgewise.starts import starting_scatters

# The share of clean edges that the final fit leaves out. The paper's 2.5% feeds on itself in a
# small graph: the fit tightens around the rest, and several times too many edges are flagged.
REFIT_TAIL = 0.001
MAX_STEPS = 50  # a guard: the paper reports convergence within about ten
SETTLED = 1e-3  # a gain in log determinant, per quantity, too small to move a verdict
REWEIGHTINGS = 5  # each wins back clean edges that the half-sample fit had lost
RIDGE = 1e-10  # keeps an exact fit invertible; columns have unit scale


@dataclass(frozen=True)
class Estimate:
    """The paper's θ (covariates x quantities) and Σ."""

    coefficients: Floats
    covariance: Floats

    def whiten(self, rows: Floats) -> Floats:
        """Uncorrelated unit residuals of `rows`, which hold covariates and then quantities."""
        root = np.linalg.inv(np.linalg.cholesky(self.covariance)).T
        return np.asarray(rows @ np.vstack([-self.coefficients @ root, root]))

    def distances(self, rows: Floats) -> Floats:
        """Each row's squared Mahalanobis distance."""
        white = self.whiten(rows)
        return np.asarray(np.einsum("ij,ij->i", white, white))


class EdgeRegression:
    """Quantities regressed on covariates across edges.

    `rows` holds each edge's differences over the root of its resistance, covariates first, so
    that a row's distance is its score. `leverage` is weight × resistance: times the score, it
    gives the paper's Δ, and its sum is the Laplacian's rank. `rounding` is the least deviation
    that each quantity's rounding allows.
    """

    def __init__(self, rows: Floats, leverage: Floats, covariates: int, rounding: Floats) -> None:
        self.rows = rows
        self.leverage = leverage
        self.scatters = list(starting_scatters(rows))
        ties = tie_scales(rows)
        # A covariate with many ties is a class, and a rare class is not a wild value.
        measured = np.flatnonzero(ties[:covariates] == 0)
        trust = _trust(rows[:, measured], self.scatters[-1][np.ix_(measured, measured)])
        self.weight = leverage * trust
        self.weighted = rows * np.sqrt(self.weight)[:, None]
        self.covariates = covariates
        self.quantities = rows.shape[1] - covariates
        self.least_variance = np.maximum(np.maximum(ties[covariates:], rounding) ** 2, RIDGE)
        # With few stations for its quantities, trimming always finds a nearly flat subset.
        # Shrinking the correlations prevents that, and fades quickly as stations are added.
        self.shrinkage = max(((self.quantities - 1) / (leverage.sum() - covariates)) ** 2, RIDGE)

    def fit(self) -> Estimate:
        """The reweighted estimate from the start that ends with the least determinant."""
        starts = [self._from_scatter(scatter) for scatter in self.scatters]
        # On clean data, least squares is the best start.
        starts.append(self._least_squares(np.ones(len(self.rows), dtype=bool)))
        _, estimate = min(map(self._concentrate, starts), key=lambda end: end[0])
        median = np.median(estimate.distances(self.rows))
        estimate = self._rescale(estimate, median / chdtri(self.quantities, 0.5))
        cut = chdtri(self.quantities, REFIT_TAIL)
        truncation = (1 - REFIT_TAIL) / chdtr(self.quantities + 2, cut)
        keep: Mask | None = None
        for _ in range(REWEIGHTINGS):
            kept, keep = keep, self._agreeing(estimate, cut)
            if kept is not None and np.array_equal(kept, keep):
                break
            estimate = self._rescale(self._least_squares(keep), truncation)
        return estimate

    def _concentrate(self, estimate: Estimate) -> tuple[float, Estimate]:
        """C-steps (section 3.2) on half the edges: the log determinant reached, and the fit."""
        last = (len(self.rows) + self.rows.shape[1]) // 2
        objective = np.inf
        for _ in range(MAX_STEPS):
            delta = self.leverage * estimate.distances(self.rows)
            # Edges that tie at the cut all stay, or their order would decide.
            keep = delta <= np.partition(delta, last)[last] * (1 + 1e-9)
            estimate = self._least_squares(keep, self.weight.sum() * keep.mean())
            previous, objective = objective, np.linalg.slogdet(estimate.covariance).logabsdet
            if previous - objective < SETTLED * self.quantities:
                break
        return objective, estimate

    def _agreeing(self, estimate: Estimate, cut: float) -> Mask:
        """The edges within `cut` of the estimate.

        A covariate whose edges would all be lost, such as a rare class, is refitted by a median.
        """
        q = self.covariates
        kept = estimate.distances(self.rows) <= cut
        crossed = kept @ np.abs(self.rows[:, :q]) > 0
        if crossed.all():
            return kept
        coefficients = estimate.coefficients.copy()
        for lost in np.flatnonzero(~crossed):
            crossing = self.rows[self.rows[:, lost] != 0]
            residual = crossing[:, q:] - crossing[:, :q] @ coefficients
            coefficients[lost] += np.median(residual / crossing[:, [lost]], axis=0)
        return replace(estimate, coefficients=coefficients).distances(self.rows) <= cut

    def _least_squares(self, keep: Mask, rank: float | None = None) -> Estimate:
        """Eq. 10 and 11 on the kept edges, over their share of the Laplacian's rank."""
        kept = np.compress(keep, self.weighted, axis=0)
        return self._from_scatter(kept.T @ kept / (rank or self.weight @ keep))

    def _from_scatter(self, scatter: Floats) -> Estimate:
        """The regression that the joint second moments of covariates and quantities imply."""
        q = self.covariates
        scatter = scatter + np.diag(RIDGE * (1 + np.diag(scatter)))
        coefficients = np.asarray(np.linalg.solve(scatter[:q, :q], scatter[:q, q:]), dtype=float)
        residual = scatter[q:, q:] - scatter[q:, :q] @ coefficients
        return Estimate(coefficients, self._floor(residual, self.shrinkage))

    def _floor(self, covariance: Floats, shrinkage: float = 0.0) -> Floats:
        """`covariance` with shrunken correlations, and no variance below what ties allow."""
        floored = (1 - shrinkage) * covariance
        np.fill_diagonal(floored, np.maximum(np.diag(covariance), self.least_variance))
        return floored

    def _rescale(self, estimate: Estimate, factor: float) -> Estimate:
        return replace(estimate, covariance=self._floor(factor * estimate.covariance))


def _trust(covariates: Floats, scatter: Floats) -> Floats:
    """A weight for each edge: 1, or less the further its covariates lie outside the others'.

    Otherwise the coefficients bend to fit a station with wild covariates, and hide it. No weight
    is zero, since such edges may be all that shows a covariate's effect.
    """
    if not len(scatter):
        return np.ones(len(covariates))
    distance = (covariates @ np.linalg.pinv(scatter) * covariates).sum(axis=1)
    distance *= chdtri(len(scatter), 0.5) / np.median(distance[distance > 0])
    cut = chdtri(len(scatter), REFIT_TAIL)
    return np.asarray((cut / np.maximum(distance, cut)) ** 2)
