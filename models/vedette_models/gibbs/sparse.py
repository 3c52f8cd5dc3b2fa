"""The sampler for large graphs: a sweep costs time and memory in proportion to the edges.

Station-by-station updates alone would crawl, in two ways. Broad features of the signal move
slowly, so ever larger blocks of stations are also shifted together (multigrid Monte Carlo). And a
deviation is pinned by the draws it governs, so each is also redrawn with those draws stretching
along (interweaving).
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from vedette_models.arrays import Floats, Indices, Mask, Sparse
from vedette_models.gibbs.model import Draw, Model, outlier_chance
from vedette_models.graph import Graph
from vedette_models.jit import kernel

# An adjacency's row starts, columns, weights and degrees. Unsigned places make quicker loops.
Rows = tuple[NDArray[np.uint32], NDArray[np.uint32], Floats, Floats]


class SparseSampler:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.component = model.graph.components()
        self.sizes = np.bincount(self.component)
        adjacency, self.parent, self.starts = _hierarchy(model.graph)
        places = adjacency.indptr.astype(np.uint32), adjacency.indices.astype(np.uint32)
        self.rows = *places, adjacency.data, adjacency.sum(axis=1)

    def chain(self, rng: np.random.Generator) -> Iterator[Draw]:
        model, n = self.model, self.model.graph.n
        # The stations come first in these, and then the blocks.
        state, precision, pull = np.zeros((3, self.starts[-1]))
        signal, chance = state[:n], np.zeros(n)
        signal[:] = model.values - model.starting_effects()
        noise, roughness = rng.uniform(0.1, 1, 2)
        while True:
            normal = rng.standard_normal(len(state))
            data = model.values, model.observed, model.slab
            scales = noise, roughness
            _draw_stations(
                self.rows, *data, *scales, rng.random(n), normal, state, precision, chance
            )
            pull[:n] = precision[:n] * model.values
            _shift_blocks(
                self.rows, self.parent, self.starts, roughness, normal, state, precision, pull
            )
            roughness = self._draw_roughness(signal, precision[:n], rng)
            noise = self._draw_noise(signal, precision[:n], noise, roughness, rng)
            yield Draw(chance, signal, noise, roughness)

    def _draw_roughness(self, signal: Floats, precision: Floats, rng: np.random.Generator) -> float:
        """Draw it given the signal, then stretch both about each component's level."""
        level = _levels(self.component, self.sizes, signal)
        shape = signal - level
        rank = len(signal) - len(self.sizes)
        roughness = math.sqrt(shape @ _bent(self.rows, shape) / rng.chisquare(rank - 1))
        weighted = precision * shape
        information = weighted @ shape
        stretch = rng.normal(
            weighted @ (self.model.values - level) / information, information**-0.5
        )
        signal[:] = level + stretch * shape
        return float(abs(stretch) * roughness)

    def _draw_noise(
        self,
        signal: Floats,
        precision: Floats,
        noise: float,
        roughness: float,
        rng: np.random.Generator,
    ) -> float:
        """Draw it given the noise terms, then stretch both, with the signal taking up the rest."""
        model = self.model
        share = precision * noise**2  # of a residual that is noise: 1 unless it is an outlier's
        error = share * (model.values - signal)
        outliers = np.flatnonzero(model.observed & (share < 1 - 1e-9))
        deviation = noise * np.sqrt(1 - share[outliers])
        error[outliers] += deviation * rng.standard_normal(len(outliers))
        squares = error @ error + model.tie_squares
        noise = math.sqrt(squares / rng.chisquare(np.count_nonzero(model.observed) - 1))

        bent = _bent(self.rows, error)
        information = bent @ error
        step = rng.normal(-(bent @ signal) / information, roughness / math.sqrt(information))
        proposal = float(abs(1 - step) * noise)
        if 0.5 * model.tie_squares * (proposal**-2 - noise**-2) > rng.exponential():
            return noise
        signal += step * error
        return proposal


def _hierarchy(graph: Graph) -> tuple[Sparse, Indices, Indices]:
    """Merge every node with its closest neighbour, again and again, until no edge is left.

    Returns one adjacency for all levels, the block that each node joins, and where levels start.
    """
    rng = np.random.default_rng(0)
    levels, parents, starts = [graph.adjacency()], [], [0, graph.n]
    while levels[-1].nnz:
        entries = levels[-1].tocoo()
        i, j, n = entries.row, entries.col, entries.shape[0]
        # Jitter, or equal weights would merge a whole lattice in one step.
        order = np.lexsort((-entries.data * rng.uniform(0.5, 1, len(i)), i))
        closest = order[np.unique(i[order], return_index=True)[1]]
        links = Graph(n, np.column_stack([i[closest], j[closest]]), np.ones(len(closest)))
        block = links.components()
        count, cut = int(block.max()) + 1, block[i] != block[j]
        between = entries.data[cut], (block[i[cut]], block[j[cut]])
        levels.append(sparse.csr_array(between, shape=(count, count)))
        parents.append(starts[-1] + block)
        starts.append(starts[-1] + count)
    return sparse.block_diag(levels, format="csr"), np.concatenate(parents), np.array(starts)


@kernel
def _neighbours(rows: Rows, state: Floats, node: int) -> tuple[float, float]:
    """A node's degree, and the weighted sum of its neighbours' states."""
    starts, columns, weights, degrees = rows
    total = 0.0
    for entry in range(starts[node], starts[node + 1]):
        total += weights[entry] * state[columns[entry]]
    return degrees[node], total


@kernel
def _bent(rows: Rows, signal: Floats) -> Floats:
    """The Laplacian times `signal`."""
    bent = np.empty(len(signal))
    for i in range(len(signal)):
        degree, total = _neighbours(rows, signal, i)
        bent[i] = degree * signal[i] - total
    return bent


@kernel
def _levels(component: Indices, sizes: Indices, signal: Floats) -> Floats:
    """The mean signal of each station's component."""
    means, levels = np.zeros(len(sizes)), np.empty(len(signal))
    for i in range(len(signal)):
        means[component[i]] += signal[i]
    for c in range(len(sizes)):
        means[c] /= sizes[c]
    for i in range(len(signal)):
        levels[i] = means[component[i]]
    return levels


@kernel
def _draw_stations(
    rows: Rows,
    values: Floats,
    observed: Mask,
    slab: Floats,
    noise: float,
    roughness: float,
    uniform: Floats,
    normal: Floats,
    state: Floats,
    precision: Floats,
    chance: Floats,
) -> None:
    """Draw each station's indicator and signal together, given its neighbours' signals.

    The indicator is left in `precision`, which is that of the value about the signal.
    """
    for i in range(len(values)):
        degree, total = _neighbours(rows, state, i)
        mean, variance = total / degree, roughness**2 / degree
        if observed[i]:
            chance[i] = outlier_chance(values[i] - mean, variance + noise**2, slab[i])
            precision[i] = 1 / (noise**2 + (slab[i] if uniform[i] < chance[i] else 0.0))
            variance /= 1 + variance * precision[i]
            mean += variance * precision[i] * (values[i] - mean)
        state[i] = mean + math.sqrt(variance) * normal[i]


@kernel
def _shift_blocks(
    rows: Rows,
    parent: Indices,
    starts: Indices,
    roughness: float,
    normal: Floats,
    state: Floats,
    precision: Floats,
    pull: Floats,
) -> None:
    """Draw a common shift for each block, from small blocks to large, and add them to the signal.

    A level's log density is pull·x - ½ x·(precision + Laplacian / roughness²) x in its states x.
    """
    stiffness = 1 / roughness**2
    for block in range(starts[1], len(state)):
        state[block] = precision[block] = pull[block] = 0.0
    for level in range(1, len(starts) - 1):
        for node in range(starts[level - 1], starts[level]):
            degree, total = _neighbours(rows, state, node)
            tension = stiffness * (total - degree * state[node])
            pull[parent[node]] += pull[node] - precision[node] * state[node] + tension
            precision[parent[node]] += precision[node]
        for block in range(starts[level], starts[level + 1]):
            degree, total = _neighbours(rows, state, block)
            variance = 1 / (precision[block] + stiffness * degree)
            mean = variance * (pull[block] + stiffness * total)
            state[block] = mean + math.sqrt(variance) * normal[block]
    for node in range(len(parent) - 1, -1, -1):
        state[node] += state[parent[node]]
