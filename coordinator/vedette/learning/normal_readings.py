"""Stored readings that can be taken as normal, for fits and refits to learn from."""

import numpy as np
from numpy.typing import NDArray

from vedette.alarms.events import committed_alarms
from vedette.store.description import StoredField
from vedette.store.layout import Store
from vedette.store.readings import ReadingsReader
from vedette.store.shifts import committed_shifts, offsets
from vedette.sweeps.healthy import healthy_cells

# These are raised some time after their fault began, and nobody knows how long after.
SLOW_KINDS = ("change", "outlier", "edge")


def normal_readings(store: Store, field: StoredField, ticks: range) -> NDArray[np.float64]:
    """Ticks x sensors, with NaN for whatever is unread, unhealthy or under an alarm."""
    rows, sensors, values = ReadingsReader(store, field.name).cells(ticks.start, ticks.stop)
    healthy = healthy_cells(store, field, rows, sensors, values)
    values = values - offsets(committed_shifts(store, field.name), rows, sensors)
    readings = np.full((len(ticks), len(field.sensors)), np.nan)
    readings[rows[healthy] - ticks.start, sensors[healthy]] = values[healthy]
    column = {sensor: index for index, sensor in enumerate(field.sensors.ids)}
    for alarm in committed_alarms(store, field.name):
        stop = ticks.stop if alarm.cleared_ms is None else field.tick_at(alarm.cleared_ms)
        if alarm.kind in SLOW_KINDS and stop > ticks.start:
            readings[: stop - ticks.start, [column[sensor] for sensor in alarm.sensors]] = np.nan
    return readings
