"""Shapes that a change can take, as sparse sensors x patterns arrays with unit-norm columns."""

from functools import reduce
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import KDTree

from vedette_models.arrays import Sparse

SPLINE_DEGREE = 3


def sensor_patterns(n: int) -> Sparse:
    """One pattern for each of `n` sensors.

    >>> sensor_patterns(2).toarray()
    array([[1., 0.],
           [0., 1.]])
    """
    _require_count("n", n)
    return sparse.eye_array(n, format="csr")


def spline_patterns(shape: int | tuple[int, ...], count: int | tuple[int, ...]) -> Sparse:
    """Cubic B-splines on even knots: `count` along a line, or along each axis of a grid.

    A grid's sensors are numbered row by row.

    >>> spline_patterns(30, 17).shape, spline_patterns((20, 20), 9).shape
    ((30, 17), (400, 81))
    """
    lengths = np.atleast_1d(shape).tolist()
    counts = np.repeat(count, len(lengths) if np.ndim(count) == 0 else 1).tolist()
    if not lengths or len(counts) != len(lengths):
        raise ValueError(f"count is {count!r}; expected one number, or one per axis of {shape!r}")
    axes = [_line_splines(length, k) for length, k in zip(lengths, counts, strict=True)]
    return unit_columns(reduce(sparse.kron, axes))


def patch_patterns(xy: ArrayLike, size: int = 9) -> Sparse:
    """A bell-shaped patch around each distinct place, over its `size` nearest places.

    `xy` is sensors x 2, with both axes in one unit. Sensors at one place share their weights.

    >>> patch_patterns([[0, 0], [0, 0], [1, 0], [5, 5]], size=2).toarray().round(1)
    array([[0.7, 0.3, 0. ],
           [0.7, 0.3, 0. ],
           [0.3, 0.9, 0.3],
           [0. , 0. , 0.9]])
    """
    points = np.asarray(xy, dtype=np.float64)
    if points.ndim != 2 or points.shape[1] != 2 or not len(points):
        raise ValueError(f"xy has shape {points.shape}; expected sensors x 2")
    if not np.isfinite(points).all():
        raise ValueError("xy must be finite; leave out the sensors that have no coordinates")
    _require_count("size", size)
    places, place_of = np.unique(points, axis=0, return_inverse=True)
    size = min(size, len(places))
    distance, neighbour = KDTree(places).query(places, k=np.arange(1, size + 1))
    radius = np.maximum(distance[:, -1:], np.finfo(float).tiny)
    weight = np.exp(-((distance / radius) ** 2))
    centre = np.repeat(np.arange(len(places)), size)
    by_place = sparse.csr_array((weight.ravel(), (neighbour.ravel(), centre)))
    return unit_columns(by_place[place_of.ravel()])


def unit_columns(patterns: Sparse) -> Sparse:
    """Scale each column to norm 1. Empty columns stay empty."""
    norms = np.sqrt(np.asarray(patterns.multiply(patterns).sum(axis=0)).ravel())
    scaled = sparse.csr_array(patterns @ sparse.diags_array(1 / np.where(norms > 0, norms, 1)))
    scaled.eliminate_zeros()
    scaled.sort_indices()
    return scaled


def _line_splines(length: int, count: int) -> Sparse:
    from scipy.interpolate import BSpline  # 15 MB that most fields never need

    _require_count("shape", length)
    _require_count("count", count)
    if count > length:
        raise ValueError(f"count is {count}; expected at most the {length} sensors along the axis")
    # The knots span the line. scipy evaluates only between inner knots, so pad and drop the extras.
    spans = count + SPLINE_DEGREE
    knots = np.arange(-SPLINE_DEGREE, spans + SPLINE_DEGREE + 1, dtype=np.float64)
    positions = (np.arange(length) + 0.5) * spans / length
    return BSpline.design_matrix(positions, knots, SPLINE_DEGREE)[:, SPLINE_DEGREE:-SPLINE_DEGREE]


def _require_count(name: str, value: object) -> None:
    if not isinstance(value, Integral) or int(value) < 1:
        raise ValueError(f"{name} is {value!r}; expected a whole number, 1 or more")
