"""Checking a detector's arguments, and putting them in the form that it works with."""

from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from vedette_models.arrays import Indices, Sparse
from vedette_models.baseline.model import Baseline
from vedette_models.detection.patterns import sensor_patterns, unit_columns
from vedette_models.errors import TooLittleData

RULES = ("evidence", "paper")


def check_settings(
    budget: object, arl0: object, rule: object, seed: object, threshold: object
) -> None:
    if not isinstance(budget, Integral) or int(budget) < 1:
        raise ValueError(f"budget is {budget!r}; expected a whole number of sensors, 1 or more")
    if not isinstance(arl0, Real) or not 1 < float(arl0) < np.inf:
        raise ValueError(f"arl0 is {arl0!r}; expected a finite number of ticks above 1")
    if rule not in RULES:
        raise ValueError(f"rule is {rule!r}; expected one of: {', '.join(RULES)}")
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise ValueError(f"seed is {seed!r}; expected a whole number, 0 or more")
    if threshold is not None and (not isinstance(threshold, Real) or np.isnan(float(threshold))):
        raise ValueError(f"threshold is {threshold!r}; expected a number, or None to calibrate")


def hub_limits(
    hubs: ArrayLike | None, hub_budgets: ArrayLike | None, sensors: int, budget: int
) -> tuple[Indices, Indices]:
    if hubs is None and hub_budgets is None:
        return np.zeros(sensors, dtype=np.int64), np.array([budget])
    places, budgets = np.asarray(hubs), np.asarray(hub_budgets)
    if (
        budgets.ndim != 1
        or budgets.dtype.kind not in "iu"
        or (budgets < 0).any()
        or not budgets.any()
    ):
        raise ValueError("hub_budgets must be a whole number for each hub, and not all 0")
    if places.shape != (sensors,) or not np.isin(places, np.arange(len(budgets))).all():
        raise ValueError(f"hubs must give each of {sensors} sensors a place in hub_budgets")
    return places.astype(np.int64), budgets.astype(np.int64)


def scaled_patterns(patterns: ArrayLike | Sparse | None, baseline: Baseline) -> Sparse:
    """Unit-norm patterns in noise deviations, over the sensors that the baseline knows."""
    if patterns is None:
        patterns = sensor_patterns(baseline.sensor_count)
    shape = np.shape(patterns)
    if len(shape) != 2 or shape[0] != baseline.sensor_count:
        raise ValueError(
            f"patterns has shape {shape}; expected {baseline.sensor_count} sensors x k"
        )
    matrix = sparse.csr_array(patterns, dtype=np.float64)
    if not np.isfinite(matrix.data).all():
        raise ValueError("patterns must be finite")
    unit = 1.0 if baseline.held_out else baseline.noise_sd
    matrix = unit_columns(sparse.diags_array(baseline.known / unit) @ matrix)
    if not matrix.nnz:
        raise TooLittleData("patterns is zero at every sensor that the baseline knows")
    return matrix
