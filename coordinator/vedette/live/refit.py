"""One refit, as a Ray worker runs it."""

import numpy as np

from vedette.alarms.copier import committed_alarms
from vedette.live.model import Model
from vedette.store.description import Description
from vedette.store.field import Arrays
from vedette.store.layout import Store
from vedette.store.readings import Readings
from vedette.store.shifts import committed_shifts, offsets
from vedette.sweeps.healthy import healthy_cells
from vedette_models.refit import refit

MAX_CELLS = 10_000_000  # of the newest ticks; this bounds a worker's memory
# These are raised some time after their fault began, and nobody knows how long after.
SLOW_KINDS = ("change", "outlier", "edge")


def refit_from_store(store: Store, field: Description, adjusted: Arrays, ticks: range) -> Arrays:
    """The baseline's new adjustments, from the readings of `ticks` that no alarm covers."""
    ticks = ticks[-max(MAX_CELLS // len(field.sensors), 1) :]
    rows, sensors, values = Readings(store, field.name).cells(ticks.start, ticks.stop)
    readings = np.full((len(ticks), len(field.sensors)), np.nan)
    healthy = healthy_cells(store, field, rows, sensors, values)
    readings[rows[healthy] - ticks.start, sensors[healthy]] = (
        values - offsets(committed_shifts(store, field.name), rows, sensors)
    )[healthy]
    column = {sensor: index for index, sensor in enumerate(field.sensors.ids)}
    for alarm in committed_alarms(store, field.name):
        stop = ticks.stop if alarm.cleared_ms is None else field.tick_at(alarm.cleared_ms)
        if alarm.kind in SLOW_KINDS and stop > ticks.start:
            readings[: stop - ticks.start, [column[sensor] for sensor in alarm.sensors]] = np.nan
    baseline = Model.load(store, field.name).adjusted(adjusted).baseline
    return refit(baseline, readings, field.time_of(ticks.start) // field.tick_ms)
