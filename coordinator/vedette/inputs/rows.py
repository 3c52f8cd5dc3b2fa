"""Rows that are not readings, and rows that must not be taken for the same sensor's."""

import numpy as np
from numpy.typing import NDArray

from vedette.errors import InputError
from vedette.inputs.tables.cells import is_time
from vedette.inputs.tables.numbers import read_numbers
from vedette.inputs.tables.table import Table
from vedette.inputs.times.columns import Times, is_time_part
from vedette.inputs.times.zones import zone_column
from vedette.inputs.wide_long import Layout
from vedette.wording import plural, quote

# So many stations, rows of each and columns of readings are looked at for signs of mixing.
_STATIONS, _ROWS, _COLUMNS = 20, 2000, 20
_LEAST_ROWS_PER_LABEL = 4
# Labels mix sensors if values step this many times further between labels than within one.
_CONTRAST = 3


def without_system_rows(table: Table) -> Table:
    """A row whose station is a word for a gap, as WinCC's $RT_OFF$ is, belongs to no sensor."""
    hints = table.hints
    if not (hints.gap and hints.station and len(keys := table.matching(hints.station)) == 1):
        return table
    system = table.holds(keys[0], hints.gap)
    if not system.any() or system.all():
        return table
    rows = plural(int(system.sum()), "row")
    return table.only(~system, f"left out for naming no station: {rows}")


def event_rows(table: Table, times: Times, layout: Layout) -> NDArray[np.bool_]:
    """Rows with a remark and no readings, which a logger writes between its ticks."""
    readings = {one.column for one in layout.series}
    empty = np.ones(len(table), bool)
    for column in readings:
        if not (empty := empty & table.holds(column, [""])).any():
            return empty
    remarked = np.zeros(len(table), bool)
    for column in set(range(len(table.names))) - {*readings, *times.columns, *layout.keys}:
        filled = ~table.holds(column, [""])
        if filled.mean() < 0.5:
            remarked |= filled
    return empty & remarked


def refuse_mixed_rows(table: Table, times: Times, layout: Layout) -> None:
    """Stops if a column that names no station tells apart rows that would be one sensor's."""
    if table.hints.layout == "wide":
        return
    readings = sorted({one.column for one in layout.series})
    whole = [c for c in readings if table.cell(0, c).isdecimal() and not is_time_part(table, c)]
    suspects = [c for c in layout.unused if c != zone_column(table) and not is_time_part(table, c)]
    suspects += whole[:_COLUMNS] * (len(readings) > 1)
    if not suspects:
        return
    groups = list({int(one.rows[0]): one.rows for one in layout.series}.values())[:_STATIONS]
    ordered = [rows[np.argsort(times.stamps[rows], kind="stable")][:_ROWS] for rows in groups]
    chosen = np.zeros(len(table), bool)
    chosen[np.concatenate(ordered)] = True
    some, stamps, places = table.only(chosen, ""), times.stamps[chosen], np.cumsum(chosen) - 1
    values = {column: read_numbers(some, column) for column in readings[:_COLUMNS]}
    for column in suspects:
        labels = some.distinct(column)[0]
        for rows in (places[own] for own in ordered):
            others = [own[rows] for other, own in values.items() if other != column]
            merging = bool(table.hints.tick or table.hints.repeated) and column not in readings
            if _tells_apart(labels[rows], stamps[rows], others, merging, column in readings):
                raise _mixed(table, layout, column)


def _tells_apart(
    labels: NDArray[np.intp],
    stamps: NDArray[np.int64],
    columns: list[NDArray[np.float64]],
    merging: bool,
    is_reading: bool,
) -> bool:
    """The rows are in order of time. `merging` says that those of one tick will become one."""
    if not 1 < len(set(labels)) <= len(labels) / _LEAST_ROWS_PER_LABEL:
        return False
    changes, order = np.diff(labels) != 0, np.argsort(labels, kind="stable")
    same = np.diff(labels[order]) == 0
    repeats = np.diff(stamps) == 0
    if repeats.mean() > 0.25 and not (np.diff(stamps[order]) == 0)[same].any():
        return True  # times repeat, but never for one label
    if is_reading and repeats.any():
        return False
    # A status or a switch mostly stays as it was, but stations that take turns never do.
    if changes.mean() < (0.1 if merging else 0.98):
        return False
    for values in columns:
        between, within = np.abs(np.diff(values))[changes], np.abs(np.diff(values[order]))[same]
        between, within = between[np.isfinite(between)], within[np.isfinite(within)]
        # A column that the label fixes exactly is another form of it, and not a sensor.
        judged = len(between) and len(within) and (merging or within.any())
        if judged and between.mean() > _CONTRAST * within.mean():
            return True
    return False


def _mixed(table: Table, layout: Layout, column: int) -> InputError:
    hints, name = table.hints, table.names[column] or str(column + 1)
    keys = [table.names[key] or str(key + 1) for key in layout.keys]
    problem = f"column {table.label(column)} tells apart rows that would be read as one sensor; "
    problem += "give each sensor a column of its own"
    if is_time(table.cell(0, column)):
        problem += hints.offer("time_format", "if it is part of the time")
    if hints.quantity_column and keys == [hints.quantity_column]:
        keys = []
    if keys and not hints.quantity_column:
        problem += hints.offer("quantity_column", f"{quote(name)} if it names what is measured")
    problem += hints.offer("station", quote("+".join([*keys, name])))
    if column in layout.unused:
        problem += hints.offer("ignore", f"{quote(name)} if they are one sensor")
    else:
        problem += hints.offer("layout", "wide if it is a reading") * (not keys)
    return InputError(f"{table.path}: {problem}")
