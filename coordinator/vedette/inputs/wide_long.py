"""Where in a table each sensor's values are: in a column (wide), or in some of its rows (long)."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vedette.errors import InputError
from vedette.inputs.coordinates import LAT, LON
from vedette.inputs.quality import find_quality
from vedette.inputs.tables.cells import plain_name, unguarded
from vedette.inputs.tables.table import Table
from vedette.inputs.times.columns import Times, is_row_counter, is_stamp_column, is_time_name
from vedette.inputs.times.grid import steps_within
from vedette.inputs.times.stamps import stamp_parts
from vedette.sensors import split_id
from vedette.wording import list_some, plural

STATION_NAME = re.compile(
    r"(?:sensor|station|device|node|tag|site|location|logger|channel)(?:_?(?:id|name|code|no))?|id"
)
_QUANTITY_NAMES = ("quantity", "variable", "parameter", "metric")
_VALUE_NAMES = frozenset({"", "value", "reading"})
PLACE_NAMES = frozenset({*LAT, *LON, "altitude", "elevation"})


@dataclass(frozen=True, eq=False)
class Series:
    """The cells that hold one sensor's values."""

    station: str
    quantity: str
    column: int
    rows: NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Layout:
    series: tuple[Series, ...]
    stations: NDArray[np.intp]  # a number for each row's station, and quantity; 0 in a wide table
    notes: tuple[str, ...]
    bad: NDArray[np.bool_] | None = None  # the rows whose values are marked as bad


def join_id(station: str, quantity: str) -> str:
    return f"{station}/{quantity}" if quantity else station


def numbered_ids(count: int) -> tuple[str, ...]:
    """The ids of sensors in a file without a header."""
    return tuple(f"s{number}" for number in range(1, count + 1))


def find_layout(table: Table, times: Times | None) -> Layout:
    others = [c for c in table.columns if times is None or c not in times.columns]
    key, flags = _station_column(table, times, others), table.hints.aside("layout", "station")
    kind = None if key is None else table.find(*_QUANTITY_NAMES)
    quality, bad = find_quality(table) or (None, None)
    others = [column for column in others if column not in (key, kind)]
    unused = [
        column
        for column in others
        if table.is_text(column)
        or is_row_counter(table, column)
        or column == quality
        or is_stamp_column(table, column)
        or (times is not None and is_time_name(table.plain_names[column]))
        or (key is not None and table.plain_names[column] in PLACE_NAMES)
    ]
    columns = [column for column in others if column not in unused]
    if not columns:
        problem = "no column of numbers; give a column per sensor, or time, sensor and value"
        if unused:
            table.numbers(unused[-1])
        raise InputError(f"{table.path}: {problem}")
    notes = []
    if unused:
        names = list_some([table.names[column] or f"column {column + 1}" for column in unused])
        notes.append(f"not readings, so left out: {names}")
    if quality is not None and bad is not None and bad.any():
        marked = f"column {table.label(quality)} marks {plural(int(bad.sum()), 'row')} as bad"
        bad = bad if len(columns) == 1 else None
        fate = "it does not say which value, so all are kept" if bad is None else "they are gaps"
        notes.append(f"{marked}: {fate}")
    if key is None:
        _refuse_times_of_their_own(table, times, columns)
        notes.insert(0, f"wide layout: a column per sensor{flags}")
        return Layout(_wide(table, columns), np.zeros(len(table), dtype=np.intp), tuple(notes), bad)
    notes.insert(0, f"long layout: column {table.label(key)} names the station{flags}")
    codes = table.distinct(key)[0]
    if kind is not None:
        codes = codes * len(table) + table.distinct(kind)[0]
    return Layout(_long(table, key, kind, columns, codes), codes, tuple(notes), bad)


def _refuse_times_of_their_own(table: Table, times: Times | None, columns: list[int]) -> None:
    if times is None or table.hints.time:
        return
    for column in set(range(columns[0], columns[-1])) - {*columns, *times.columns}:
        if stamp_parts((table.sample(column) or ["-"])[0])[1]:
            own = table.cells[:, column]
            if (differs := (own != table.cells[:, times.columns[-1]]) & (own != "")).any():
                problem = "the sensors after this column have times of their own; save a file for "
                problem += f"each in one folder{table.hints.offer('time', 'to use one for all')}"
                raise table.error(int(differs.argmax()), problem, column)


def _station_column(table: Table, times: Times | None, columns: list[int]) -> int | None:
    hints = table.hints
    if hints.layout == "wide":
        return None
    key = table.pick(hints.station) if hints.station else _guess_station(table, times, columns)
    if key is None and hints.layout == "long":
        raise InputError(
            f"{table.path}: no column names the station; add one{hints.offer('station')}"
        )
    if key is not None and times is None:
        raise InputError(
            f"{table.path}: column {table.label(key)} names stations, but no column gives the "
            f"time; add one, give each sensor a column of its own{hints.offer('time')}"
        )
    return key


def _guess_station(table: Table, times: Times | None, columns: list[int]) -> int | None:
    named = [c for c in columns if STATION_NAME.fullmatch(table.plain_names[c])]
    named.sort(key=lambda column: table.plain_names[column] != "sensor")
    if times is None:
        return next((c for c in named if table.is_text(c) and len(table.distinct(c)[1]) > 1), None)
    has_value = table.find("value", "reading") is not None
    for column in named:
        if is_row_counter(table, column) and not (has_value and table.plain_names[column] != "id"):
            continue
        if has_value or table.is_text(column) or _takes_turns(table, times, column):
            return column
    labels = [c for c in columns if table.is_text(c) and _takes_turns(table, times, c)]
    # The station, unlike a wind direction or a status, leaves no time repeated.
    return max(labels, key=lambda c: _distinct_pairs(table, times, c), default=None)


def _distinct_pairs(table: Table, times: Times, column: int) -> int:
    codes, labels = table.distinct(column)
    return len(steps_within(times.stamps, codes)) + len(labels)


def _takes_turns(table: Table, times: Times, column: int) -> bool:
    """Whether the column's labels share the same times, or stagger them."""
    distinct = np.unique(times.stamps)
    if _distinct_pairs(table, times, column) > 1.2 * len(distinct):
        return True
    own_steps = steps_within(times.stamps, table.distinct(column)[0])
    if len(own_steps) < len(table) / 2:
        return False
    return bool(own_steps.min() > 1.5 * np.quantile(np.diff(distinct), 0.25))


def _wide(table: Table, columns: list[int]) -> tuple[Series, ...]:
    names = [table.names[c] for c in columns] if table.has_header else numbered_ids(len(columns))
    _check_names(table, columns)
    rows = np.arange(len(table))
    return tuple(Series(*split_id(n), c, rows) for n, c in zip(names, columns, strict=True))


def _long(
    table: Table, key: int, kind: int | None, columns: list[int], codes: NDArray[np.intp]
) -> tuple[Series, ...]:
    _check_names(table, columns)
    names = [table.names[c] for c in columns] if table.has_header else numbered_ids(len(columns))
    if len(columns) == 1 and (not table.has_header or plain_name(names[0]) in _VALUE_NAMES):
        names = [""]
    if (table.cells[:, key] == "").any():
        raise table.cell_error(key, "", "names no station; fill it in or remove the line")
    order = np.argsort(codes, kind="stable")
    series = []
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        label = unguarded(table.cells[rows[0], key])
        measured = "" if kind is None else table.cells[rows[0], kind]
        for name, column in zip(names, columns, strict=True):
            quantity = measured if measured and len(columns) == 1 else f"{measured} {name}".strip()
            station, quantity = (label, quantity) if quantity else split_id(label)
            series.append(Series(station, quantity, column, rows))
    return tuple(series)


def _check_names(table: Table, columns: list[int]) -> None:
    if not table.has_header:
        return
    seen: dict[str, int] = {}
    for column in columns:
        name = table.names[column]
        if not name:
            raise InputError(f"{table.path}: column {column + 1} has no name; name or remove it")
        if seen.setdefault(name, column) != column:
            raise InputError(
                f"{table.path}: columns {seen[name] + 1} and {column + 1} are both named "
                f"{table.label(column)}; rename or remove one"
            )
