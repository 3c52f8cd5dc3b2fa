"""Keeps a sweep from the stored values that sensor health refused."""

import numpy as np
from numpy.typing import NDArray

from vedette.alarms.events import committed_alarms
from vedette.store.arrays import load_arrays, save_arrays
from vedette.store.backends.place import Place
from vedette.store.description import StoredField
from vedette.store.layout import Store
from vedette_models.formats import LIMITS
from vedette_models.health import Limits

HELD = 8  # equal readings in a row, or all that there are


def save_limits(store: Store, name: str, limits: Limits) -> None:
    save_arrays(_path(store, name), LIMITS.pack(limits))


def healthy_cells(
    store: Store,
    field: StoredField,
    ticks: NDArray[np.int64],
    sensors: NDArray[np.int64],
    values: NDArray[np.float64],
) -> NDArray[np.bool_]:
    """Limits are applied afresh, which covers readings that came late. A `stuck` alarm stays open
    until its last sensor moves, so its sensors lose only the readings that they are holding.
    """
    stuck: set[str] = set()
    alarms = committed_alarms(store, field.name, field.time_of(int(ticks[0]))) if len(ticks) else []
    for alarm in alarms:
        over = alarm.cleared_ms is not None and field.tick_at(alarm.cleared_ms) <= ticks[0]
        if alarm.kind == "stuck" and alarm.tick <= ticks[-1] and not over:
            stuck.update(alarm.sensors)
    suspect = np.array([sensor in stuck for sensor in field.sensors.ids])[sensors]
    order = np.argsort(sensors, kind="stable")
    moved = np.diff(values[order], prepend=np.nan) != 0
    runs = np.cumsum(moved | (np.diff(sensors[order], prepend=-1) != 0))
    held = np.zeros(len(sensors), bool)
    held[order] = np.bincount(runs)[runs] >= np.bincount(sensors)[sensors[order]].clip(max=HELD)
    return np.asarray(within_limits(store, field, sensors, values) & ~(suspect & held))


def within_limits(
    store: Store, field: StoredField, sensors: NDArray[np.int64], values: NDArray[np.float64]
) -> NDArray[np.bool_]:
    table, path = field.sensors, _path(store, field.name)
    limits = Limits.configured(table.low, table.high)
    if path.stamp():
        limits = Limits(**LIMITS.unpack(load_arrays(path))).within(table.low, table.high)
    return ~limits.refuses(sensors, values)


def _path(store: Store, name: str) -> Place:
    return store.field(name) / "limits.npz"
