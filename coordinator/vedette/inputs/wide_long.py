"""Where in a table each sensor's values are: in a column (wide), or in some of its rows (long)."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vedette.errors import InputError
from vedette.inputs.quality import find_quality
from vedette.inputs.roles import looks_measured, reading_columns
from vedette.inputs.tables.cells import is_time, plain_name
from vedette.inputs.tables.table import Distinct, Table
from vedette.inputs.times.columns import Times, is_row_counter
from vedette.inputs.times.grid import grouped, sorted_distinct, steps_within
from vedette.inputs.times.stamps import stamp_parts
from vedette.sensors import split_id
from vedette.wording import list_some, plural, quote, warning

STATION_NAME = re.compile(
    r"(?:sensor|station|device|node|tag|site|location|logger|channel)(?:_?(?:id|name|code|no))?|id"
    r"|(?:stations|entity|mote|meter|probe)_?id"
)
_QUANTITY_NAMES = ("quantity", "variable", "parameter", "metric")
_VALUE_NAMES = frozenset({"", "value", "reading"})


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
    bad: NDArray[np.bool_] | None  # the rows whose values are marked as bad
    keys: list[int]  # the columns that name the station
    unused: list[int]  # the columns that were left out without the user saying so


def join_id(station: str, quantity: str) -> str:
    return f"{station}/{quantity}" if quantity else station


def numbered_ids(count: int) -> tuple[str, ...]:
    """The ids of sensors in a file without a header."""
    return tuple(f"s{number}" for number in range(1, count + 1))


def find_layout(table: Table, times: Times | None) -> Layout:
    others = [c for c in table.columns if times is None or c not in times.columns]
    hints, flags = table.hints, table.hints.aside("layout", "station")
    kind = table.pick(hints.quantity_column) if hints.quantity_column else None
    keys = _station_columns(table, times, [column for column in others if column != kind])
    if kind is None and keys and (named := table.find(*_QUANTITY_NAMES)) not in keys:
        kind = named
    if kind is not None and not keys:  # each quantity is then a sensor
        keys, kind = [kind], None
    if keys and times is None:
        raise InputError(
            f"{table.path}: column {table.label(keys[0])} names stations, but no column gives the "
            f"time; add one, give each sensor a column of its own{hints.offer('time')}"
        )
    quality, bad = find_quality(table) or (None, None)
    others = [column for column in others if column not in (*keys, kind)]
    columns = reading_columns(table, [c for c in others if c != quality], times, bool(keys))
    unused, notes = sorted(set(others) - set(columns)), []
    if unused:
        names = list_some([table.names[column] or f"column {column + 1}" for column in unused])
        notes.append(f"not readings, so left out: {names}")
    if quality is not None and bad is not None and bad.any():
        marked = f"column {table.label(quality)} marks {plural(int(bad.sum()), 'row')} as bad"
        bad = bad if len(columns) == 1 else None
        fate = "it does not say which value, so all are kept" if bad is None else "they are gaps"
        notes.append(warning(f"{marked}: {fate}") if bad is None else f"{marked}: {fate}")
    if not keys:
        _refuse_times_of_their_own(table, times, columns)
        notes.insert(0, f"wide layout: a column per sensor{flags}")
        groups = np.zeros(len(table), dtype=np.intp)
        return Layout(_wide(table, columns), groups, tuple(notes), bad, keys, unused)
    assert times is not None
    naming = " and ".join(map(table.label, keys))
    notes.insert(0, f"long layout: column {naming} names the station{flags}")
    stations = _in_one_spelling(table, keys, times, kind, notes)
    codes = stations[0] if kind is None else stations[0] * len(table) + table.distinct(kind)[0]
    series = _long(table, stations, kind, columns, codes)
    return Layout(series, codes, tuple(notes), bad, keys, unused)


def _in_one_spelling(
    table: Table, keys: list[int], times: Times, kind: int | None, notes: list[str]
) -> Distinct:
    """Each row's station. HALL is hall, unless both are reported at the same time."""
    codes, labels = table.distinct(keys[0])
    for key in keys[1:]:
        more, words = table.distinct(key)
        pairs, codes = np.unique(codes * len(words) + more, return_inverse=True)
        labels = [f"{labels[n // len(words)]} {words[n % len(words)]}".strip() for n in pairs]
    if "" in labels:
        row = int(np.argmax(codes == labels.index("")))
        raise table.error(row, '"" names no station; fill it in or remove the line', keys[0])
    counts, into = np.bincount(codes), np.arange(len(labels))
    commonest: dict[str, int] = {}
    quantities = np.zeros_like(codes) if kind is None else table.distinct(kind)[0]
    for code in np.argsort(-counts, kind="stable").tolist():
        usual = commonest.setdefault(labels[code].casefold(), code)
        if usual == code:
            continue
        own, other = (
            set(zip(times.stamps[rows], quantities[rows], strict=True))
            for rows in (codes == code, into[codes] == usual)
        )
        if own.isdisjoint(other):
            into[code] = usual
            note = f"station {quote(labels[code])} is taken as {quote(labels[usual])}"
            notes.append(warning(note))
    # Stations keep the order in which they first appear, in any spelling.
    places, kept = pd.factorize(into)
    return places[codes], [labels[code] for code in kept]


def _refuse_times_of_their_own(table: Table, times: Times | None, columns: list[int]) -> None:
    if times is None or table.hints.time:
        return
    between = set(range(columns[0], columns[-1])).intersection(table.columns)
    for column in between - {*columns, *times.columns}:
        if stamp_parts((table.sample(column) or ["-"])[0])[1]:
            own, first = (np.array(table.text(c), object) for c in (column, times.columns[-1]))
            if (differs := (own != first) & (own != "")).any():
                problem = "the sensors after this column have times of their own; save a file for "
                problem += f"each in one folder{table.hints.offer('time', 'to use one for all')}"
                raise table.error(int(differs.argmax()), problem, column)


def _station_columns(table: Table, times: Times | None, columns: list[int]) -> list[int]:
    """Several columns name the station together if the user joins them, as in "host+cpu"."""
    hints = table.hints
    if hints.layout == "wide":
        return []
    if hints.station:
        names = [hints.station] if table.matching(hints.station) else hints.station.split("+")
        return [table.pick(name) for name in names]
    key = _guess_station(table, times, columns)
    if key is None and hints.layout == "long" and not hints.quantity_column:
        raise InputError(
            f"{table.path}: no column names the station; add one{hints.offer('station')}"
        )
    return [] if key is None else [key]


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
        # Stations with numbers for names may also follow one another in time.
        if re.search("(?:id|no|code)$", table.plain_names[column]) and _are_few(table, column):
            return column
    texts = [c for c in columns if table.is_text(c) and not is_time(table.cell(0, c))]
    labels = [c for c in texts if _takes_turns(table, times, c)]
    plain = [c for c in labels if not (table.is_numeric(c) or looks_measured(table, c))]
    # Cells such as "10 m" are readings, unless times repeat and nothing else explains it.
    if plain or len(sorted_distinct(times.stamps)) > 0.8 * len(table):
        labels = plain
    # The station, unlike a wind direction or a status, leaves no time repeated.
    return max(labels, key=lambda c: _distinct_pairs(table, times, c), default=None)


def _are_few(table: Table, column: int) -> bool:
    labels = table.distinct(column)[1]
    return 1 < len(labels) <= len(table) / 4 and all(map(str.isdecimal, labels))


def _distinct_pairs(table: Table, times: Times, column: int) -> int:
    codes, labels = table.distinct(column)
    return len(steps_within(times.stamps, codes)) + len(labels)


def _takes_turns(table: Table, times: Times, column: int) -> bool:
    """Whether the column's labels share the same times, or stagger them."""
    distinct = sorted_distinct(times.stamps)
    if len(distinct) == 1:
        return len(table.distinct(column)[1]) > 1
    if _distinct_pairs(table, times, column) > 1.2 * len(distinct):
        return True
    own_steps = steps_within(times.stamps, table.distinct(column)[0])
    if len(own_steps) < len(table) / 2:
        return False
    return bool(own_steps.min() > 1.5 * np.quantile(np.diff(distinct), 0.25))


def _wide(table: Table, columns: list[int]) -> tuple[Series, ...]:
    names, rows = _names(table, columns, "wide"), np.arange(len(table))
    return tuple(Series(*split_id(n), c, rows) for n, c in zip(names, columns, strict=True))


def _long(
    table: Table, stations: Distinct, kind: int | None, columns: list[int], codes: NDArray[np.intp]
) -> tuple[Series, ...]:
    names = _names(table, columns, "long")
    if len(columns) == 1 and (not table.has_header or plain_name(names[0]) in _VALUE_NAMES):
        names = ("",)
    order = grouped(codes)
    series = []
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        label = stations[1][stations[0][rows[0]]]
        measured = "" if kind is None else table.cell(rows[0], kind)
        for name, column in zip(names, columns, strict=True):
            quantity = measured if measured and len(columns) == 1 else f"{measured} {name}".strip()
            station, quantity = (label, quantity) if quantity else split_id(label)
            series.append(Series(station, quantity, column, rows))
    return tuple(series)


def _names(table: Table, columns: list[int], layout: str) -> tuple[str, ...]:
    """A user who states the layout keeps a column with a missing or repeated name, by number."""
    if not table.has_header:
        return numbered_ids(len(columns))
    seen: dict[str, int] = {}
    for column in columns:
        name, number = table.names[column], column + 1
        if name and name not in seen:
            seen[name] = number
        elif table.hints.layout:
            seen[f"{name} (column {number})".lstrip()] = number
        else:
            twice = f"columns {seen.get(name)} and {number} are both named {quote(name)}"
            problem = f"{twice}; rename" if name else f"column {number} has no name; name"
            problem += f" or remove it{table.hints.offer('ignore', str(number))}"
            problem += table.hints.offer("layout", f"{layout} to number all such columns")
            raise InputError(f"{table.path}: {problem}")
    return tuple(seen)
