"""A history's file, matched to a field's sensors."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from vedette.errors import InputError
from vedette.inputs.recording import Recording, read_recording
from vedette.inputs.tables.hints import FLAGS, Hints
from vedette.inputs.wide_long import join_id, numbered_ids
from vedette.sensors import SensorTable
from vedette.spans import format_span
from vedette.store.history import MIN_HISTORY_TICKS, History
from vedette.wording import list_some


def read_history(
    path: Path,
    sensors: SensorTable,
    tick_ms: int | None,
    quantities: Sequence[str] = (),
    hints: Hints = FLAGS,
    partial: bool = False,
) -> History:
    """`tick_ms` is None when the field's ticks have no length of their own.

    With `partial`, the history may lack some sensors, as it will those that were added later.
    """
    history = upright(read_recording(path, quantities, hints), len(sensors))
    if history.timed and tick_ms and history.tick_ms != tick_ms:
        raise InputError(
            f"{path}: its rows are {format_span(history.tick_ms)} apart, but the tick is "
            f"{format_span(tick_ms)}; resample it to the tick{hints.offer('tick')}"
        )
    if len(history.values) < MIN_HISTORY_TICKS:
        raise InputError(
            f"{path}: it has {len(history.values)} ticks; "
            f"give a history of at least {MIN_HISTORY_TICKS}, and better some thousands"
        )
    named = {*history.sensors, *history.stations}
    present = [index for index, sensor in enumerate(sensors.ids) if sensor in named]
    if not (partial and present):
        present = list(range(len(sensors)))
    values = np.full((len(history.values), len(sensors)), np.nan)
    values[:, present] = align_history(history, [sensors.ids[index] for index in present], path)
    return History(values, history.start_ms, History(history.values).digest, history.notes)


def upright(history: Recording, sensors: int) -> Recording:
    """A history of bare numbers may have a row for each sensor, if only that way fits."""
    rows, columns = history.values.shape
    if history.timed or history.sensors != numbered_ids(columns) or not columns != rows == sensors:
        return history
    ids, blank = numbered_ids(rows), ("",) * rows
    note = f"it has a row for each of the {rows} sensors, so its columns are ticks"
    notes = (*history.notes, note)
    return Recording(ids, ids, blank, history.values.T.copy(), 0, history.tick_ms, False, notes)


def align_history(
    history: Recording, sensors: Sequence[str], path: Path | str
) -> NDArray[np.float64]:
    """The history's columns in the order of `sensors`; `path` is the history's, for errors."""
    columns: dict[str, int] = {}
    per_station = Counter(history.stations)
    for column, station in enumerate(history.stations):
        if per_station[station] == 1:
            columns[station] = column
        columns[join_id(station, history.quantities[column])] = column
    columns.update((sensor, column) for column, sensor in enumerate(history.sensors))
    headerless = history.sensors == numbered_ids(len(history.sensors))
    unnamed = headerless or tuple(sensors) == numbered_ids(len(sensors))
    same_count = len(history.sensors) == len(sensors)
    missing = [sensor for sensor in sensors if sensor not in columns]
    if not missing and (same_count or not headerless):
        return history.values[:, [columns[sensor] for sensor in sensors]]
    if unnamed and same_count:
        return history.values
    if unnamed:
        raise InputError(
            f"{path}: the history has {len(history.sensors)} columns for {len(sensors)} sensors; "
            "give one column per sensor"
        )
    raise InputError(
        f"{path}: the history lacks {list_some(missing)} (it has {list_some(history.sensors, 3)}); "
        "give a history that names every sensor"
    )
