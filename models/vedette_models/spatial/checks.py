"""The arguments of `spatial_outliers`, checked and turned into a survey."""

import numpy as np
from numpy.typing import ArrayLike

from vedette_models.arrays import Floats, Mask
from vedette_models.spatial.model import MODELS, Survey

MAX_STATIONS = 500
SPARE_STATIONS = 5  # beyond one for each term of the mean


def checked_survey(
    xy: ArrayLike,
    values: ArrayLike,
    covariates: ArrayLike | None,
    model: str,
    correlation: str,
    smoothness: float,
    nugget: bool,
    geographic: bool,
) -> tuple[Survey, Mask]:
    """Also which stations are in it: those with a value, a place and all covariates."""
    _check_choices(model, correlation, smoothness)
    given = np.asarray(values, dtype=float)
    if given.ndim != 1:
        raise ValueError(f"values has shape {given.shape}; expected one for each station")
    places = _columns("xy", xy, len(given))
    more = _columns("covariates", places[:, :0] if covariates is None else covariates, len(given))
    whole = np.column_stack([_columns("values", given, len(given)), places, more])
    seen = np.asarray(~np.isnan(whole).any(axis=1))
    if seen.sum() > MAX_STATIONS:
        raise ValueError(
            f"{seen.sum():,} stations have a value, and the cost grows with their cube; give the "
            f"{MAX_STATIONS} nearest to the one in doubt, or use graph Gibbs, which has no limit"
        )
    if seen.sum() < (least := 1 + places.shape[1] + more.shape[1] + SPARE_STATIONS):
        raise ValueError(
            f"too few stations: {seen.sum()} have a value and a place, and this needs {least}"
        )
    places = _flattened(places[seen]) if geographic else places[seen]
    if not np.ptp(places, axis=0).any():
        raise ValueError("all stations are at one place; give each its own coordinates")
    nugget = nugget or len(np.unique(places, axis=0)) < len(places)
    smoothness = smoothness if correlation == "matern" else 0.5
    terms = np.column_stack([places[:, :2] if geographic else places, more[seen]])
    return Survey.of(places, given[seen], terms, model, smoothness, nugget), seen


def _check_choices(model: str, correlation: str, smoothness: float) -> None:
    if model not in MODELS:
        raise ValueError(f"model is {model!r}; expected one of {', '.join(MODELS)}")
    if correlation not in ("exponential", "matern"):
        raise ValueError(f"correlation is {correlation!r}; expected exponential or matern")
    if smoothness not in (0.5, 1.5, 2.5):
        raise ValueError(f"smoothness is {smoothness!r}; expected 0.5, 1.5 or 2.5")


def _columns(name: str, given: ArrayLike, count: int) -> Floats:
    array = np.asarray(given, dtype=float)
    if array.ndim not in (1, 2) or len(array) != count:
        raise ValueError(f"{name} has shape {array.shape}; expected {count} rows, one per station")
    if np.isinf(array).any():
        row = np.argwhere(np.isinf(array))[0, 0]
        raise ValueError(f"{name}[{row}] is infinite; use NaN for no value")
    return array[:, None] if array.ndim == 1 else array


def _flattened(degrees: Floats) -> Floats:
    """Points on the unit sphere, turned so that the first two axes lie along the survey."""
    if degrees.shape[1] != 2 or np.abs(degrees[:, 0]).max() > 90:
        raise ValueError("xy must be a latitude within ±90 and a longitude, in degrees")
    lat, lon = np.radians(degrees).T
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    points -= points.mean(axis=0)
    turned = points @ np.linalg.svd(points, full_matrices=False)[2].T
    return np.asarray(turned.round(12))
