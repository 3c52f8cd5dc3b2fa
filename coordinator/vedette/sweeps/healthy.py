"""Keeps a sweep from the stored values that sensor health refused."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from vedette.store.description import Description
from vedette.store.field import events, load_arrays, save_arrays
from vedette.store.layout import Store
from vedette_models.health import Limits


def save_limits(store: Store, name: str, limits: Limits) -> None:
    save_arrays(_path(store, name), vars(limits))


def healthy_cells(
    store: Store,
    field: Description,
    ticks: NDArray[np.int64],
    sensors: NDArray[np.int64],
    values: NDArray[np.float64],
) -> NDArray[np.bool_]:
    """Limits are applied afresh, which covers readings that came late. A sensor under a `stuck`
    alarm may have recovered before the rest, so its values count if they are seen to move.
    """
    table, path = field.sensors, _path(store, field.name)
    limits = Limits.configured(table.low, table.high)
    if path.exists():
        limits = Limits(**load_arrays(path)).within(table.low, table.high)
    healthy = ~limits.refuses(sensors, values)
    if not len(ticks):
        return healthy
    pages = events(store, field.name).pages()
    alarms = {record["id"]: record for page in pages for record in page}
    stuck: set[str] = set()
    for alarm in alarms.values():
        over = alarm["cleared_ms"] is not None and field.tick_at(alarm["cleared_ms"]) <= ticks[0]
        if alarm["kind"] == "stuck" and alarm["tick"] <= ticks[-1] and not over:
            stuck.update(alarm["sensors"])
    listed = np.array([sensor in stuck for sensor in table.ids])[sensors]
    return np.asarray(healthy & (~listed | _moving(sensors, values)))


def _moving(sensors: NDArray[np.int64], values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Whether each value differs from the sensor's previous one, and is not held by its next."""
    order = np.argsort(sensors, kind="stable")
    follows = sensors[order][1:] == sensors[order][:-1]
    equal = values[order][1:] == values[order][:-1]
    moving = np.zeros(len(values), bool)
    moving[order] = np.append(False, follows & ~equal) & ~np.append(follows & equal, False)
    return moving


def _path(store: Store, name: str) -> Path:
    return store.field(name) / "limits.npz"
