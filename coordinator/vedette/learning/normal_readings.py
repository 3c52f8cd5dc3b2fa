"""Stored readings that can be taken as normal, for fits and refits to learn from."""

import numpy as np
from numpy.typing import NDArray

from vedette.alarms.events import committed_alarms
from vedette.alarms.silenced_cells import committed_rules, silenced_cells
from vedette.store.checkpoint import last_checkpoint
from vedette.store.description import StoredField
from vedette.store.layout import Store
from vedette.store.readings import ReadingsReader
from vedette.store.shifts import committed_shifts, offsets
from vedette.sweeps.healthy import healthy_cells
from vedette_models.signals import Signals

# These are raised some time after their fault began, and nobody knows how long after.
SLOW_KINDS = ("change", "outlier", "edge")
LEAD_TICKS = 100  # before such an alarm, its sensors' readings are left out too
FIELD_LEAD_TICKS = 10  # a move of the whole field is found soon, or not at all


def normal_readings(
    store: Store, field: StoredField, ticks: range, signals: Signals | None = None
) -> NDArray[np.float64]:
    """Ticks x sensors, with NaN for whatever is unread, unhealthy, silenced or under an alarm.

    With `signals`, they are converted to what the detector judges.
    """
    rows, sensors, values = ReadingsReader(store, field.name).cells(ticks.start, ticks.stop)
    healthy = healthy_cells(store, field, rows, sensors, values)
    readings = np.full((len(ticks), len(field.sensors)), np.nan)
    readings[rows[healthy] - ticks.start, sensors[healthy]] = values[healthy]
    readings = signals.judged(readings) if signals else readings
    # After the conversion, so that no total's rate is an average over a silence.
    silenced = silenced_cells(committed_rules(store, field.name), field, rows, sensors)
    readings[rows[silenced] - ticks.start, sensors[silenced]] = np.nan
    shifts = committed_shifts(store, field.name)
    readings[rows - ticks.start, sensors] -= offsets(shifts, rows, sensors)
    column = {sensor: index for index, sensor in enumerate(field.sensors.ids)}
    verdicts = last_checkpoint(store, field.name).values.get("verdicts", {})
    for alarm in committed_alarms(store, field.name, field.time_of(ticks.start)):
        if alarm.kind in SLOW_KINDS and verdicts.get(alarm.id) != "false":
            stop = ticks.stop if alarm.cleared_ms is None else field.tick_at(alarm.cleared_ms)
            named = None if alarm.whole_field else [column[sensor] for sensor in alarm.sensors]
            # A move of the whole field that lasts is its new normal, unless a person calls it real.
            if named or not alarm.standing or verdicts.get(alarm.id) == "real":
                leave_out(readings, ticks, range(alarm.tick, stop), named)
    return readings


def leave_out(
    readings: NDArray[np.float64], ticks: range, alarmed: range, sensors: list[int] | None
) -> None:
    """Blank the readings of `ticks` that an alarm on `sensors`, or the whole field, covers."""
    first = alarmed.start - (LEAD_TICKS if sensors else FIELD_LEAD_TICKS)
    rows = slice(max(first - ticks.start, 0), max(alarmed.stop - ticks.start, 0))
    readings[rows, sensors or slice(None)] = np.nan
