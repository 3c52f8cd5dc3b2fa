"""The four deterministic starts, made blind to the direction of edges."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from vedette_models.arrays import Floats, Indices
from vedette_models.edgewise.scale import scales
from vedette_models.jit import kernel

# Differences that agree to this many decimals of their scale are ties, in whatever unit.
TIE_DECIMALS = 9


def starting_scatters(rows: Floats) -> Iterator[Floats]:
    """Robust second moments of `rows` (edges x columns, each column of unit scale).

    Every transform is odd and nothing is centred, so reversing an edge changes nothing. That
    makes the ranks signed ranks. Normal scores take the quantile where the paper prints the CDF.
    """
    rounded = np.round(rows, TIE_DECIMALS)
    sizes, sign = np.ascontiguousarray(np.abs(rounded).T), np.sign(rounded)
    doubled = _doubled_ranks(sizes, np.argsort(sizes, axis=1)).T
    ranks = sign * doubled / 2
    # All columns have the same few ranks, so their quantiles are looked up.
    normal_scores = sign * ndtri(0.5 + np.arange(2 * len(rows)) / (4 * len(rows) + 2 / 3))[doubled]
    shapes = [_correlation(each) for each in (np.tanh(rows), ranks, normal_scores)]
    signs = spatial_signs(rows)
    for shape in (*shapes, signs.T @ signs):
        axes = np.linalg.eigh(shape).eigenvectors
        yield (axes * scales(rows @ axes) ** 2) @ axes.T


def spatial_signs(rows: Floats) -> Floats:
    """Each row at unit length, or zero."""
    length = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.asarray(rows / np.where(length > 0, length, 1.0))


@kernel
def _doubled_ranks(values: Floats, order: Indices) -> Indices:
    """Ranks within each row, as 1, 3, 5 and so on, so that the mean of tied ones is whole."""
    ranks = np.empty_like(order)
    for row in range(len(values)):
        own, places, first = values[row], order[row], 0
        for stop in range(1, len(own) + 1):
            if stop == len(own) or own[places[stop]] != own[places[first]]:
                for tied in range(first, stop):
                    ranks[row, places[tied]] = first + stop
                first = stop
    return ranks


def _correlation(rows: Floats) -> Floats:
    moments = rows.T @ rows
    spread = np.sqrt(np.diag(moments))
    return np.asarray(moments / np.outer(spread, spread))
