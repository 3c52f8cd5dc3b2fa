"""Effective resistances of a graph's edges, by selected inversion of its sparse factor.

Both steps are written in the network's own terms, conductances and resistances. The usual
forms subtract large numbers, and lose every digit on a cluster that hangs by a weak edge.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from vedette_models.arrays import Floats, Indices, Sparse
from vedette_models.graph import Graph
from vedette_models.jit import kernel


def effective_resistances(graph: Graph) -> Floats:
    """Each edge's resistance when weights are conductances: the variance of its difference."""
    ends = _elimination_order(graph)[graph.edges]
    early, late = ends.min(axis=1), ends.max(axis=1)
    lower = sparse.csr_array((graph.weight, (late, early)), shape=(graph.n, graph.n))
    start, rows = _factor_pattern(lower)
    columns = np.repeat(np.arange(graph.n), np.diff(start))
    place = np.searchsorted(columns * graph.n + rows, early * graph.n + late)

    factor, pivot, resistance = np.zeros(len(rows)), np.zeros(graph.n), np.zeros(len(rows))
    np.add.at(factor, place, graph.weight)
    _eliminate(start, rows, factor, pivot)
    _invert(start, rows, factor, pivot, resistance)
    return np.asarray(resistance[place])


def _elimination_order(graph: Graph) -> Indices:
    """Each station's turn in a minimum-degree order, which scipy gives only with a factor."""
    links = sparse.csc_array((np.ones(len(graph.edges)), graph.edges.T), shape=(graph.n, graph.n))
    links = links + links.T
    dominant = sparse.diags_array(links.sum(axis=0) + 1.0) - links
    throwaway = spilu(
        sparse.csc_matrix(dominant),
        drop_tol=1.0,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )
    return np.asarray(throwaway.perm_c, dtype=np.int64)


def _factor_pattern(lower: Sparse) -> tuple[Indices, Indices]:
    """Where each column of the factor starts, and its rows below the diagonal, ascending."""
    n = lower.shape[0]
    indptr, indices = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
    start = np.zeros(n + 1, dtype=np.int64)
    parent = np.full(n, -1)
    _trace_fill(indptr, indices, parent, np.full(n, -1), start[1:], np.empty(0, dtype=np.int64))
    start = np.cumsum(start)
    rows = np.empty(start[-1], dtype=np.int64)
    _trace_fill(indptr, indices, parent, np.full(n, -1), start[:-1].copy(), rows)
    return start, rows


@kernel
def _trace_fill(
    indptr: Indices, indices: Indices, parent: Indices, seen: Indices, end: Indices, rows: Indices
) -> None:
    """Append each row to the columns it reaches up the elimination tree; with no `rows`, count."""
    for row in range(len(parent)):
        seen[row] = row
        for entry in range(indptr[row], indptr[row + 1]):
            column = indices[entry]
            while seen[column] != row:
                seen[column] = row
                if len(rows):
                    rows[end[column]] = row
                end[column] += 1
                if parent[column] < 0:
                    parent[column] = row
                column = parent[column]


@kernel
def _eliminate(start: Indices, rows: Indices, factor: Floats, pivot: Floats) -> None:
    """Star-mesh elimination: conductances in `factor` become shares of their column's pivot."""
    for k in range(len(pivot)):
        stop = start[k + 1]
        for a in range(start[k], stop):
            pivot[k] += factor[a]
        for a in range(start[k], stop):
            factor[a] /= pivot[k]
            at = start[rows[a]]
            for b in range(a + 1, stop):
                while rows[at] != rows[b]:
                    at += 1
                factor[at] += factor[a] * factor[b]
                at += 1


@kernel
def _invert(
    start: Indices, rows: Indices, share: Floats, pivot: Floats, resistance: Floats
) -> None:
    """Takahashi's recurrence, for resistances on the factor's pattern.

    Over the rows i, j, l of column k, with shares s:
    R(k, j) = 1 / pivot + sum s_i R(i, j) − sum s_i s_l R(i, l) / 2.
    """
    for k in range(len(pivot) - 1, -1, -1):
        stop = start[k + 1]
        spread = 0.0
        for a in range(start[k], stop):
            at = start[rows[a]]
            later = 0.0
            for b in range(a + 1, stop):
                while rows[at] != rows[b]:
                    at += 1
                later += share[b] * resistance[at]
                resistance[b] += share[a] * resistance[at]
                at += 1
            resistance[a] += later
            spread += share[a] * later
        for a in range(start[k], stop):
            resistance[a] += 1.0 / pivot[k] - spread
