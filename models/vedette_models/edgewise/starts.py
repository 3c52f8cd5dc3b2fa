"""The four deterministic starts, made blind to the direction of edges."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from vedette_models.arrays import Floats
from vedette_models.edgewise.scale import scales

# Differences that agree to this many decimals of their scale are ties, in whatever unit.
TIE_DECIMALS = 9


def starting_scatters(rows: Floats) -> Iterator[Floats]:
    """Robust second moments of `rows` (edges x columns, each column of unit scale).

    Every transform is odd and nothing is centred, so reversing an edge changes nothing. That
    makes the ranks signed ranks. Normal scores take the quantile where the paper prints the CDF.
    """
    from scipy.stats import rankdata  # 25 MB that a field's own process never needs

    rounded = np.round(rows, TIE_DECIMALS)
    ranks = np.sign(rounded) * (rankdata(np.abs(rounded), axis=0) - 0.5)
    normal_scores = ndtri(0.5 + ranks / (2 * len(rows) + 1 / 3))
    shapes = [_correlation(each) for each in (np.tanh(rows), ranks, normal_scores)]
    signs = spatial_signs(rows)
    for shape in (*shapes, signs.T @ signs):
        axes = np.linalg.eigh(shape).eigenvectors
        yield (axes * scales(rows @ axes) ** 2) @ axes.T


def spatial_signs(rows: Floats) -> Floats:
    """Each row at unit length, or zero."""
    length = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.asarray(rows / np.where(length > 0, length, 1.0))


def _correlation(rows: Floats) -> Floats:
    moments = rows.T @ rows
    spread = np.sqrt(np.diag(moments))
    return np.asarray(moments / np.outer(spread, spread))
