"""A recording: every sensor's values on a regular grid of ticks."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vedette.errors import InputError
from vedette.inputs.coordinates import LAT, LON, read_coordinates
from vedette.inputs.filling import fill_grid
from vedette.inputs.folder import read_folder
from vedette.inputs.rows import event_rows, refuse_mixed_rows, without_system_rows
from vedette.inputs.tables.cells import plain_name
from vedette.inputs.tables.files import read_table
from vedette.inputs.tables.hints import FLAGS, Hints
from vedette.inputs.tables.table import Table
from vedette.inputs.times.grid import place_rows
from vedette.inputs.times.reading import read_times
from vedette.inputs.times.zones import in_utc
from vedette.inputs.wide_long import Series, find_layout, join_id
from vedette.store.history import MIN_HISTORY_TICKS
from vedette.wording import list_some, plural, quote, warning, warnings_last

# What loggers write for no value: a run of nines, or the end of a 16-bit range.
_CODE = re.compile(r"(?:-99|-[67]999|9999)9*\.(?:0|9+)|-?3276\.?[78](?:\.0)?|6553\.?5(?:\.0)?")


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
    units: tuple[str, ...] = ()  # per sensor, "" when unknown
    degrees: NDArray[np.float64] | None = None  # sensors x 2, if the rows give lat and lon
    beside: list[Table] = field(default_factory=list)  # the other tables of its folder


def read_recording(
    path: Path | str, quantities: Sequence[str] = (), hints: Hints = FLAGS
) -> Recording:
    """Read a wide or long file or a folder, keeping only `quantities` if any are given."""
    path = Path(path)
    table, beside = read_folder(path, hints) if path.is_dir() else (read_table(path, hints), [])
    table.require(hints.ignore)
    table, times = read_times(without_system_rows(table))
    layout = find_layout(table, times)
    if times is not None and (events := event_rows(table, times, layout)).any():
        note = f"left out as events with no readings: {plural(int(events.sum()), 'row')}"
        table, times = table.only(~events, note), replace(times, stamps=times.stamps[~events])
        layout = find_layout(table, times)
    series = _pick(table, layout.series, quantities)
    times, zone_notes = in_utc(table, times, layout.stations) if times else (None, [])
    if times is not None:
        refuse_mixed_rows(table, times, layout)
    grid = place_rows(table, times, layout.stations)
    values, repeats = fill_grid(table, series, grid, layout.bad)
    if np.isnan(values).all():
        raise InputError(f"{path}: every value is a gap; give a file or quantity with readings")
    several = len({one.quantity for one in series}) > 1
    sensors = tuple(join_id(one.station, one.quantity if several else "") for one in series)
    if twice := [sensor for sensor, count in Counter(sensors).items() if count > 1]:
        raise InputError(f"{path}: two sensors would both be {quote(twice[0])}; rename one")
    notes = [*table.notes, *_ignored(table), *layout.notes, *grid.notes, *zone_notes]
    if repeats:
        notes.append(
            f"{repeats:,} readings share a tick with another: kept the {table.hints.repeated}"
        )
    if times is None and _may_start_with_time(table, values):
        note = f"{sensors[0]} keeps its order as a time would, but is read as a sensor"
        notes.append(warning(note + table.hints.aside("time", "ignore")))
    placed = len(series[0].rows) < len(table) and None not in (table.find(*LAT), table.find(*LON))
    firsts = [one.rows[0] for one in series]
    return Recording(
        sensors=sensors,
        stations=tuple(one.station for one in series),
        quantities=tuple(one.quantity for one in series),
        values=values,
        start_ms=grid.start_ms,
        tick_ms=grid.tick_ms,
        timed=grid.timed,
        notes=tuple(warnings_last([*notes, *_describe(table, series, sensors, values)])),
        step=grid.step,
        units=_units(table, series),
        degrees=np.column_stack(read_coordinates(table)[0])[firsts] if placed else None,
        beside=beside,
    )


def without_empty_sensors(recording: Recording) -> Recording:
    """Stations seldom all measure every quantity of a file."""
    kept = np.flatnonzero(~np.isnan(recording.values).all(axis=0))
    if len(kept) == len(recording.sensors) or not any(recording.quantities):
        return recording
    texts: dict[str, Any] = {
        name: tuple(getattr(recording, name)[place] for place in kept)
        for name in ("sensors", "stations", "quantities", "units")
    }
    note = f"sensors with no values are left out, and {len(kept):,} remain"
    notes = tuple(warnings_last([*recording.notes, note]))
    degrees = None if recording.degrees is None else recording.degrees[kept]
    return replace(
        recording, values=recording.values[:, kept], degrees=degrees, notes=notes, **texts
    )


def _ignored(table: Table) -> list[str]:
    """A preset or a pattern may take columns that the user did not expect it to."""
    columns = sorted(set(range(len(table.names))) - set(table.columns))
    names = list_some([table.names[column] or f"column {column + 1}" for column in columns])
    return [f"ignored: {names}"] if columns else []


def _may_start_with_time(table: Table, values: NDArray[np.float64]) -> bool:
    """With no names to go by, whether the first sensor could be a day or an elapsed time.

    One fall is allowed, for a new year or for a header that is made of numbers.
    """
    if table.has_header or table.hints.time or len(values) < MIN_HISTORY_TICKS:
        return False
    return bool((np.diff(values[:, 0]) < 0).sum() <= 1)


def _units(table: Table, series: Sequence[Series]) -> tuple[str, ...]:
    """From a column of them, the cells, a row under the header, or brackets in it."""
    column = table.find("unit", "units")
    if column is not None and table.is_text(column) and len(series[0].rows) < len(table):
        return tuple(table.cell(one.rows[0], column) for one in series)
    brackets = (re.search(r"[(\[]([^(\[]{1,12})[)\]]$", name) for name in table.names)
    units = [match[1] if match else "" for match in brackets]
    units[: len(table.units)] = [a or b for a, b in zip(table.units, units, strict=False)]
    inside = {column: table.unit_in_cells(column) for column in {one.column for one in series}}
    return tuple(inside[one.column] or units[one.column] for one in series)


def _describe(
    table: Table, series: Sequence[Series], sensors: Sequence[str], values: NDArray[np.float64]
) -> list[str]:
    columns, words = {one.column for one in series}, Counter[str]()
    for column in columns:
        words.update(table.gaps[column])
    size = f"{plural(len(values), 'tick')} of {plural(len(sensors), 'sensor')}"
    commas = any(table.marks.get(column) == "," for column in columns)
    notes = [f"numbers have a decimal comma{table.hints.aside('decimal')}"] * commas
    notes.append(f"{size}: {list_some(sensors, 3)}")
    gaps = np.isnan(values)
    listed = ", ".join(
        f"{count:,} {quote(word) if word else 'empty'}" for word, count in words.most_common(12)
    )
    among = f", among them {listed}{table.hints.aside('gap')}" if listed else ""
    notes.append(
        f"gaps: {gaps.sum():,} of {gaps.size:,} values{among}" if gaps.any() else "no gaps"
    )
    # A code lies beyond every true reading, so only each sensor's extremes are looked at.
    laid = np.asfortranarray(values) if len(sensors) < 16 else values  # short rows reduce slowly
    low, high = np.fmin.reduce(laid), np.fmax.reduce(laid)
    for code in filter(_CODE.fullmatch, map(str, np.unique([low, high]).tolist())):
        note = f"{code.removesuffix('.0')} comes {(values == float(code)).sum():,} times"
        only = list(compress(sensors, (low == high) & (low == float(code))))
        note += f", is the only value of {list_some(only, 3)}" if only else ""
        notes.append(warning(f"{note}, and may mean no value{table.hints.aside('gap')}"))
    counts = len(values) - gaps.sum(axis=0) if gaps.any() else np.array([len(values)])
    if empty := list(compress(sensors, counts == 0)):
        note = f"no values at all for {list_some(empty, 30)}"
        notes.append(warning(note + table.hints.aside("ignore")))
    sparse = list(compress(sensors, (counts > 0) & (counts < len(values) / 2)))
    if sparse and len(values) >= MIN_HISTORY_TICKS:
        note = f"over half the ticks are gaps for {list_some(sparse, 3)}"
        notes.append(warning(note + table.hints.aside("ignore", "tick")))
    return notes


def _pick(table: Table, series: Sequence[Series], quantities: Sequence[str]) -> Sequence[Series]:
    if not quantities:
        return series
    names = [{one.quantity.casefold(), table.names[one.column].casefold()} for one in series]
    for own, one in zip(names, series, strict=True):
        own.add(plain_name(one.quantity or table.names[one.column]))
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
