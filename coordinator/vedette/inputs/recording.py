"""A recording: every sensor's values on a regular grid of ticks."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from vedette.errors import InputError
from vedette.inputs.grid import Grid, place_rows
from vedette.inputs.layout import Series, find_layout, join_id, numbered_ids
from vedette.inputs.table import Table, list_some, quote, read_table
from vedette.inputs.times import find_times

# Ticks times sensors, gaps included: 2 GB of float64.
MAX_VALUES = 250_000_000


@dataclass(frozen=True, eq=False)
class Recording:
    sensors: tuple[str, ...]
    stations: tuple[str, ...]  # per sensor
    quantities: tuple[str, ...]  # per sensor, "" when unknown
    values: NDArray[np.float64]  # ticks x sensors, NaN for gaps
    start_ms: int
    tick_ms: int
    timed: bool  # whether the two above come from the file
    notes: tuple[str, ...]  # what was understood or left out, for the user to check
    step: float = 1.0  # between ticks: in seconds, or in the unit of a time column with no dates


def read_recording(path: Path | str, quantities: Sequence[str] = ()) -> Recording:
    """Read a wide or long file, keeping only `quantities` if any are given."""
    table = read_table(path)
    times = find_times(table)
    layout = find_layout(table, times)
    series = _pick(table, layout.series, quantities)
    grid = place_rows(table, times, layout.stations)
    values = _fill(table, series, grid)
    several = len({one.quantity for one in series}) > 1
    sensors = tuple(join_id(one.station, one.quantity if several else "") for one in series)
    notes = table.notes + layout.notes + grid.notes
    if not table.has_header and sensors == numbered_ids(len(sensors)):
        notes += (f"no header, so the sensors are named {list_some(sensors, 2)}",)
    empty = [sensors[index] for index in np.flatnonzero(np.isnan(values).all(axis=0))]
    if len(empty) == len(sensors):
        raise InputError(f"{path}: every value is a gap; give a file or quantity with readings")
    if empty:
        notes += (f"no values at all for {list_some(empty, 3)}",)
    return Recording(
        sensors=sensors,
        stations=tuple(one.station for one in series),
        quantities=tuple(one.quantity for one in series),
        values=values,
        start_ms=grid.start_ms,
        tick_ms=grid.tick_ms,
        timed=grid.timed,
        notes=notes,
        step=grid.step,
    )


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
        transposed = len(history.values) == len(sensors)
        raise InputError(
            f"{path}: the history has {len(history.sensors)} columns for {len(sensors)} sensors; "
            + ("transpose it to a row per tick" if transposed else "give one column per sensor")
        )
    raise InputError(
        f"{path}: the history lacks {list_some(missing)} (it has {list_some(history.sensors, 3)}); "
        "give a history that names every sensor"
    )


def _pick(table: Table, series: Sequence[Series], quantities: Sequence[str]) -> Sequence[Series]:
    if not quantities:
        return series
    names = [{one.quantity.casefold(), table.names[one.column].casefold()} for one in series]
    if not table.has_header:
        names = [{(one.quantity or one.station).casefold()} for one in series]
    known = set().union(*names) - {""}
    for quantity in quantities:
        if quantity.strip().casefold() not in known:
            choices = (one.quantity or table.names[one.column] or one.station for one in series)
            raise InputError(
                f"{table.path}: there is no quantity {quote(quantity)}; "
                f"choose from {list_some(dict.fromkeys(choices), 30)}"
            )
    wanted = {quantity.strip().casefold() for quantity in quantities}
    return [one for one, own in zip(series, names, strict=True) if own & wanted]


def _fill(table: Table, series: Sequence[Series], grid: Grid) -> NDArray[np.float64]:
    if grid.length * len(series) > MAX_VALUES:
        raise InputError(
            f"{table.path}: {grid.length:,} ticks of {len(series):,} sensors are more than "
            f"{MAX_VALUES:,} values; split the file or pick fewer quantities"
        )
    numbers = {column: table.numbers(column) for column in sorted({s.column for s in series})}
    values = np.full((grid.length, len(series)), np.nan)
    for index, one in enumerate(series):
        rows = one.rows[~np.isnan(numbers[one.column][one.rows])]
        ticks, readings = grid.ticks[rows], numbers[one.column][rows]
        values[ticks, index] = readings
        overwritten = np.flatnonzero(values[ticks, index] != readings)
        if len(overwritten):
            first = overwritten[0]
            other = np.argmax((ticks == ticks[first]) & (readings != readings[first]))
            earlier, later = sorted(rows[[first, other]])
            raise table.error(
                earlier,
                f"{quote(one.station)} has another value for the same tick on line "
                f"{table.lines[later]}; remove one, add offsets if the clocks changed, "
                'or name the column that tells the rows apart "station"',
                one.column,
            )
    return values
