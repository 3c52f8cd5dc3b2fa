"""Which stations are neighbours, and how close."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from vedette_models.arrays import Floats, Indices, Singles, Sparse

# A Gaussian weight underflows for a remote station, which would cut it off.
MIN_WEIGHT = 1e-4
# Comparing every pair of histories is quadratic, so larger sets are first split into groups.
MAX_GROUP = 2048
# Neighbours that one random split parts meet in another.
SPLITS = 6

Pairs = tuple[Indices, Indices]


@dataclass(frozen=True, eq=False)
class Graph:
    """An undirected weighted graph on nodes 0 to n - 1. Build one with a `from_` method.

    >>> graph = Graph.from_coordinates([[0, 0], [1, 0], [3, 0]], k=1)
    >>> graph.edges.tolist()
    [[0, 1], [1, 2]]
    """

    n: int
    edges: Indices
    weight: Floats

    @classmethod
    def from_edges(
        cls, n: int, i: ArrayLike, j: ArrayLike, weight: ArrayLike | None = None
    ) -> "Graph":
        """Join each `i[e]` to `j[e]`. Give each edge once; order and direction are kept."""
        if n < 0 or n != int(n):
            raise ValueError(f"n is {n}; expected the number of nodes")
        i, j = _nodes(n, i, "i"), _nodes(n, j, "j")
        weight = np.ones(len(i)) if weight is None else np.array(weight, dtype=float)
        if not i.shape == j.shape == weight.shape:
            raise ValueError(
                f"i, j and weight have shapes {i.shape}, {j.shape} and {weight.shape}; "
                "expected one entry per edge in each"
            )
        repeated = np.ones(len(i), dtype=bool)
        repeated[_first_mentions(n, i, j)] = False
        for bad, problem in (
            (i == j, "is a loop; join two different nodes"),
            (repeated, "repeats an earlier one; give each edge once, in either direction"),
            (~(np.isfinite(weight) & (weight > 0)), "needs a positive, finite weight"),
        ):
            if bad.any():
                edge = bad.argmax()
                raise ValueError(f"edge {edge} (nodes {i[edge]} and {j[edge]}) {problem}")
        edges = np.column_stack([i, j])
        edges.flags.writeable = weight.flags.writeable = False
        return cls(int(n), edges, weight)

    @classmethod
    def from_coordinates(cls, xy: ArrayLike, k: int = 7, geographic: bool = False) -> "Graph":
        """Join two stations when either is among the other's `k` nearest.

        Weights are exp(-(length / mean length)²), and at least `MIN_WEIGHT`. With `geographic`,
        rows are (latitude, longitude) in degrees and lengths follow great circles. A station with
        a NaN coordinate has no neighbours.
        """
        _check_k(k)
        points = np.asarray(xy, dtype=float)
        if points.ndim != 2 or points.shape[1] == 0 or np.isinf(points).any():
            raise ValueError("xy must have one row of finite (or NaN) coordinates per station")
        if geographic:
            points = _on_sphere(points)
        placed = np.flatnonzero(~np.isnan(points).any(axis=1))
        if len(placed) < 2:
            return cls.from_edges(len(points), [], [])
        i, j = _nearest(points[placed], min(k, len(placed) - 1))
        i, j = _undirected(len(points), placed[i], placed[j])
        length = np.linalg.norm(points[i] - points[j], axis=1)
        if geographic:
            length = 2 * np.arcsin(np.minimum(length / 2, 1))
        weight = np.exp(-((length / (length.mean() or 1)) ** 2))
        return cls.from_edges(len(points), i, j, np.maximum(weight, MIN_WEIGHT))

    @classmethod
    def from_history(cls, history: ArrayLike, k: int = 7) -> "Graph":
        """Join each station to the `k` whose histories (ticks × stations) correlate best with it.

        Weights are the correlations, and only positive ones make edges. A gap (NaN) counts as
        the station's mean, so a short overlap gives a weak edge. A constant station has no
        neighbours. Above `MAX_GROUP` stations the search is approximate, but repeatable.
        """
        _check_k(k)
        history = np.asarray(history)
        if history.ndim != 2:
            raise ValueError(f"history has shape {history.shape}; expected ticks × stations")
        n = history.shape[1]
        varying, series = _unit_series(history)
        if len(varying) < 2:
            return cls.from_edges(n, [], [])
        partner, correlation = _most_correlated(series, k)
        positive = correlation > MIN_WEIGHT
        i, j = varying[np.nonzero(positive)[0]], varying[partner[positive]]
        first = _first_mentions(n, i, j)
        weight = np.minimum(correlation[positive][first], 1)
        return cls.from_edges(n, np.minimum(i, j)[first], np.maximum(i, j)[first], weight)

    def adjacency(self) -> Sparse:
        """The symmetric matrix of weights."""
        i, j = self.edges.T
        entries = np.r_[self.weight, self.weight], (np.r_[i, j], np.r_[j, i])
        return sparse.csr_array(entries, shape=(self.n, self.n))

    def laplacian(self) -> Sparse:
        """Weighted degrees on the diagonal, minus the adjacency."""
        adjacency = self.adjacency()
        return sparse.csr_array(sparse.diags_array(adjacency.sum(axis=1)) - adjacency)

    def components(self) -> Indices:
        """A label for each node, from 0, shared by the nodes that a path joins."""
        _, labels = connected_components(self.adjacency(), directed=False)
        return np.asarray(labels, dtype=np.int64)

    def subgraph(self, keep_mask: ArrayLike) -> "Graph":
        """The kept nodes, renumbered in order, and the edges between them."""
        keep = np.asarray(keep_mask)
        if keep.dtype != bool or keep.shape != (self.n,):
            raise ValueError(f"keep_mask must hold {self.n} booleans, one per node")
        inside = keep[self.edges].all(axis=1)
        i, j = (np.cumsum(keep) - 1)[self.edges[inside]].T
        return Graph.from_edges(int(keep.sum()), i, j, self.weight[inside])


def _check_k(k: int) -> None:
    if not isinstance(k, int | np.integer) or k < 1:
        raise ValueError(f"k is {k}; expected a whole number of neighbours, at least 1")


def _nodes(n: int, given: ArrayLike, name: str) -> Indices:
    nodes = np.asarray(given, dtype=float)
    if nodes.ndim != 1:
        raise ValueError(f"{name} has shape {nodes.shape}; expected one node per edge")
    bad = ~((nodes >= 0) & (nodes < n) & (nodes == np.floor(nodes)))
    if bad.any():
        edge = bad.argmax()
        raise ValueError(f"{name}[{edge}] is {nodes[edge]:g}; expected a node from 0 to {n - 1}")
    return nodes.astype(np.int64)


def _first_mentions(n: int, i: Indices, j: Indices) -> Indices:
    """Where each distinct edge first appears, ordered by its lower node and then its higher."""
    return np.unique(np.minimum(i, j) * n + np.maximum(i, j), return_index=True)[1]


def _undirected(n: int, i: Indices, j: Indices) -> Pairs:
    first = _first_mentions(n, i, j)
    return np.minimum(i, j)[first], np.maximum(i, j)[first]


def _on_sphere(degrees: Floats) -> Floats:
    """Unit vectors, whose straight distances rank as great-circle distances do."""
    if degrees.shape[1] != 2 or (np.abs(degrees[:, 0]) > 90).any():
        raise ValueError("geographic xy must be (latitude, longitude), latitude from -90 to 90")
    lat, lon = np.radians(degrees).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _nearest(points: Floats, k: int) -> Pairs:
    _, near = KDTree(points).query(points, k + 1)
    # Among duplicates a point need not come first in its own list, or be in it at all.
    other = near != np.arange(len(points))[:, None]
    other &= other.cumsum(axis=1) <= k
    return np.nonzero(other)[0], near[other]


def _unit_series(history: Floats) -> tuple[Indices, Singles]:
    """The stations that vary, and a row for each such that dot products are correlations."""
    series = np.zeros(history.shape[::-1], dtype=np.float32)
    for start in range(0, len(series), MAX_GROUP):
        block = np.array(history[:, start : start + MAX_GROUP], dtype=float)
        seen = np.isfinite(block)
        # Subtracting a reading first makes a constant station exactly zero.
        block = np.where(
            seen, block - block.min(axis=0, where=seen, initial=np.finfo(float).max), 0
        )
        block = seen * (block - block.sum(axis=0) / np.maximum(seen.sum(axis=0), 1))
        norm = np.linalg.norm(block, axis=0)
        series[start : start + MAX_GROUP] = (block / np.where(norm > 0, norm, 1)).T
    varying = np.flatnonzero(series.any(axis=1))
    return varying, series[varying]


def _most_correlated(series: Singles, k: int) -> tuple[Indices, Singles]:
    """Each row's best `k` partners and their correlations (-1 where there are too few)."""
    n = len(series)
    k = min(k, n - 1)
    partner = np.full((n, k), -1)
    correlation = np.full((n, k), -1, dtype=np.float32)
    rng = np.random.default_rng(0)
    for _ in range(SPLITS if n > MAX_GROUP else 1):
        for group in _alike_groups(series, np.arange(n), rng):
            table = series[group] @ series[group].T
            np.fill_diagonal(table, -1)
            rows, slots = np.nonzero(np.isin(partner[group], group))
            table[rows, np.searchsorted(group, partner[group[rows], slots])] = -1
            table = np.hstack([correlation[group], table])
            best = np.argpartition(table, -k, axis=1)[:, -k:]
            known = np.take_along_axis(partner[group], np.minimum(best, k - 1), axis=1)
            partner[group] = np.where(best < k, known, group[np.maximum(best - k, 0)])
            correlation[group] = np.take_along_axis(table, best, axis=1)
    return partner, correlation


def _alike_groups(series: Singles, rows: Indices, rng: np.random.Generator) -> list[Indices]:
    """Halve `rows` along the difference of two random members until the groups are small."""
    if len(rows) <= MAX_GROUP:
        return [np.sort(rows)]
    one, other = series[rng.choice(rows, 2, replace=False)]
    halves = np.array_split(rows[np.argsort(series[rows] @ (one - other))], 2)
    return [group for half in halves for group in _alike_groups(series, half, rng)]
