"""`edgewise_mcd`: checks its input, reduces it to edge differences and reports the fit."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import helmert
from scipy.special import chdtrc, chdtri

from vedette_models.arrays import Floats, Indices, Mask
from vedette_models.edgewise.estimate import EdgeRegression
from vedette_models.edgewise.resistance import effective_resistances
from vedette_models.edgewise.scale import scales
from vedette_models.edgewise.starts import spatial_signs
from vedette_models.edgewise.stations import station_scores
from vedette_models.errors import TooLittleData
from vedette_models.graph import Graph
from vedette_models.rounding import rounding_step

EDGE_TAIL = 0.025  # the paper's share of clean edges that are flagged
SNAPSHOT_TAIL = 0.01  # the chance of blaming any station of a clean snapshot, given the true fit
STEP_SCORE = 4  # the most that a station can score by being one rounding step from its neighbours
LEAST_RANK = 3  # with fewer independent differences, there is no majority
ROUNDING = 1e-13  # values this close, relative to their size, are equal
COLLINEAR = 1e-6  # wide enough for a copy that went through single precision
LARGEST = 1e60  # beyond any reading; an error code near the largest float would overflow
WEAKEST = 1e-100  # of the strongest weight; products of weaker ones underflow


@dataclass(frozen=True, eq=False)
class EdgewiseResult:
    """Scores are chi-square on clean data, and NaN where there was nothing to compare."""

    edges: Indices  # edges x 2, as in the graph
    score: Floats
    outlier: Mask
    node_score: Floats
    node_outlier: Mask
    covariance: Floats  # quantities x quantities
    coefficients: Floats  # covariates x quantities
    # At least this share of clean snapshots have no station that scores as high.
    node_confidence: Floats = field(default_factory=lambda: np.zeros(0))


def edgewise_mcd(
    graph: Graph,
    values: ArrayLike,
    covariates: ArrayLike | None = None,
    compositional: bool = False,
) -> EdgewiseResult:
    """Find neighbours whose `values` (stations x quantities) disagree, given `covariates`.

    A station with a missing value or covariate is left out. With `compositional`, a row holds
    positive parts of a whole, and the estimates are in centred log-ratios.

    >>> rng = np.random.default_rng(0)
    >>> xy = rng.uniform(size=(60, 2))
    >>> values = xy + rng.normal(scale=0.1, size=(60, 2))
    >>> values[17] += [2, -2]
    >>> result = edgewise_mcd(Graph.from_coordinates(xy), values)
    >>> int(result.node_score.argmax()), bool(result.node_outlier[17])
    (17, True)
    """
    x = _table(values, graph.n, "values")
    z = _table(np.empty((graph.n, 0)) if covariates is None else covariates, graph.n, "covariates")
    if x.shape[1] < 1 + compositional:
        raise ValueError(f"values has {x.shape[1]} columns; give at least {1 + compositional}")
    basis = helmert(x.shape[1]) if compositional else np.eye(x.shape[1])
    table = np.hstack([z, _logarithms(x) if compositional else x])
    used = np.asarray(np.isfinite(table)[graph.edges].all(axis=(1, 2)))
    if not used.any():
        raise TooLittleData("too few stations: no two neighbours both have every value")
    weight = np.maximum(graph.weight[used], WEAKEST * graph.weight[used].max())
    observed = Graph(graph.n, graph.edges[used], weight)

    q = z.shape[1]
    differences = _differences(table.clip(-LARGEST, LARGEST), observed.edges)
    if compositional:
        differences = np.hstack([differences[:, :q], _log_ratios(differences[:, q:], basis)])
    resistance = effective_resistances(observed)
    rows = differences / np.sqrt(resistance)[:, None]
    degree = np.bincount(observed.edges.ravel(), np.repeat(weight, 2))
    steps = _rounding_steps(x[np.flatnonzero(degree)], basis, compositional)
    rounding = steps * np.sqrt(degree.max() / STEP_SCORE)
    white, coefficients, covariance = _fit(rows, weight * resistance, q, rounding)

    freedom = max(white.shape[1], 1)
    score = np.full(len(used), np.nan)
    score[used] = (white**2).sum(axis=1)
    stations = np.count_nonzero(degree)
    cut = chdtri(freedom, SNAPSHOT_TAIL / stations)
    node_score = station_scores(observed, white * np.sqrt(resistance)[:, None], cut)
    return EdgewiseResult(
        edges=graph.edges,
        score=score,
        outlier=score > chdtri(freedom, EDGE_TAIL),
        node_score=node_score,
        node_outlier=node_score > cut,
        covariance=basis.T @ covariance @ basis,
        coefficients=coefficients @ basis,
        node_confidence=np.maximum(1 - stations * chdtrc(freedom, node_score), 0),
    )


def _fit(rows: Floats, leverage: Floats, q: int, rounding: Floats) -> tuple[Floats, Floats, Floats]:
    """Whitened residuals, coefficients and covariance; the first `q` columns are covariates.

    Only columns that earlier ones do not determine are fitted. A covariate left out has no
    effect, and a quantity left out takes its estimates from those that determine it.
    """
    scale = scales(rows)
    scale[scale == 0] = 1.0
    rows = rows / scale
    # At unit length, one wild station cannot make all columns look alike.
    signs = spatial_signs(rows)
    columns = _independent_columns(signs)
    rank = round(leverage.sum())
    if rank < max(len(columns) + 1, LEAST_RANK):
        raise TooLittleData(
            f"too few stations: those with every value give {rank} independent differences, and "
            f"{max(rows.shape[1] + 1, LEAST_RANK)} are enough; add stations or drop columns"
        )
    recipe = np.linalg.lstsq(signs[:, columns], signs[:, q:])[0] * scale[q:]
    covariates = columns[columns < q]
    direct, mixing = recipe[: len(covariates)], recipe[len(covariates) :]
    white, covariance = np.empty((len(rows), 0)), np.empty((0, 0))
    if len(mixing):
        rows = np.ascontiguousarray(rows[:, columns])
        least = (rounding / scale[q:])[columns[len(covariates) :] - q]
        estimate = EdgeRegression(rows, leverage, len(covariates), least).fit()
        white, covariance = estimate.whiten(rows), estimate.covariance
        direct = direct + estimate.coefficients @ mixing
    coefficients = np.zeros((q, recipe.shape[1]))
    coefficients[covariates] = direct / scale[covariates, None]
    return white, coefficients, mixing.T @ covariance @ mixing


def _independent_columns(rows: Floats) -> Indices:
    """The columns that are not zero or a combination of earlier ones."""
    remainder = np.asarray(np.linalg.qr(rows, mode="r"))
    lengths = np.linalg.norm(remainder, axis=0)
    columns = []
    for column, length in enumerate(lengths):
        left = np.linalg.norm(remainder[:, column])
        if left > COLLINEAR * length:
            columns.append(column)
            axis = remainder[:, column] / left
            remainder = remainder - np.outer(axis, axis @ remainder)
    return np.array(columns, dtype=np.int64)


def _rounding_steps(values: Floats, basis: Floats, compositional: bool) -> Floats:
    """How far one step of rounding moves each fitted quantity."""
    steps = np.array([rounding_step(column) for column in values.T])
    if compositional:
        return np.asarray(np.sqrt(basis**2 @ (steps / np.median(values, axis=0)) ** 2))
    return steps.clip(max=LARGEST)


def _differences(table: Floats, edges: Indices) -> Floats:
    first, second = table[edges[:, 0]], table[edges[:, 1]]
    differences = first - second
    differences[np.abs(differences) <= ROUNDING * np.abs(first)] = 0.0
    return differences


def _log_ratios(log_differences: Floats, basis: Floats) -> Floats:
    ratios = log_differences @ basis.T
    ratios[np.abs(ratios) <= ROUNDING] = 0.0
    return ratios


def _logarithms(parts: Floats) -> Floats:
    if (parts <= 0).any():
        station, part = np.argwhere(parts <= 0)[0]
        raise ValueError(
            f"values[{station}, {part}] is {parts[station, part]:g}, but the parts of a "
            "composition must be positive; give a small amount, or NaN to leave the station out"
        )
    return np.log(parts)


def _table(array: ArrayLike, stations: int, name: str) -> Floats:
    table = np.asarray(array, dtype=np.float64)
    if table.ndim not in (1, 2) or len(table) != stations:
        raise ValueError(
            f"{name} has shape {table.shape}; give a row to each of {stations} stations"
        )
    return table[:, None] if table.ndim == 1 else table
