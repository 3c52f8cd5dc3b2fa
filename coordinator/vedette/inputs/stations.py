"""A table with a row per station: one snapshot, to sweep."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from vedette.errors import InputError
from vedette.inputs.coordinates import LAT, LON, read_coordinates
from vedette.inputs.roles import PLACE_NAMES
from vedette.inputs.tables.cells import is_gap, is_number, is_time, plain_name
from vedette.inputs.tables.files import read_table
from vedette.inputs.tables.hints import FLAGS, Hints
from vedette.inputs.tables.numbers import read_numbers
from vedette.inputs.tables.table import Table
from vedette.inputs.times.columns import is_row_counter
from vedette.inputs.wide_long import STATION_NAME
from vedette.wording import list_some, quote

_AXES = frozenset({"x", "y", *LAT, *LON})
_TIME_NAMES = frozenset({"time", "timestamp", "date", "tick", "year", "month", "day", "hour"})
# What a row of units or types may hold under a column of ids.
_ID_LABEL = re.compile(r"units?|einheit|unites?|id|name|code|text|str|string|sensor|station|")


@dataclass(frozen=True, eq=False)
class Stations:
    names: tuple[str, ...]
    # Every way in which an edge list may refer to the rows, under its description; best first.
    keys: dict[str, Sequence[str]]
    coordinates: NDArray[np.float64]  # stations x 2, NaN where unknown
    geographic: bool  # coordinates are (lat, lon) in degrees, not (x, y)
    quantities: tuple[str, ...]
    values: NDArray[np.float64]  # stations x quantities, NaN for gaps
    covariates: NDArray[np.float64] | None  # stations x covariates
    notes: tuple[str, ...]  # what was understood or left out, for the user to check

    def __len__(self) -> int:
        return len(self.names)


def read_stations(
    path: Path,
    quantities: Sequence[str] = (),
    covariates: Sequence[str] = (),
    *,
    composition: bool = False,
    need_places: bool = True,
    hints: Hints = FLAGS,
) -> Stations:
    """Without `quantities`, every column of numbers that has no other job is one."""
    table = _read(path, hints)
    explaining, measured = (
        sorted(set(map(table.pick, names))) for names in (covariates, quantities)
    )
    if both := set(explaining) & set(measured):
        raise InputError(f"{table.label(min(both))} is both a quantity and a covariate; choose one")
    axes = [column for column in table.columns if table.plain_names[column] in _AXES]
    ids = _id_columns(table, {*axes, *explaining, *measured})
    keys = {f"column {table.label(column)}": table.text(column) for column in ids}
    keys["row number, from 0"] = [str(row) for row in range(len(table))]
    if ids:
        _check_ids(table, ids[0])
    coordinates, geographic = _places(table, need_places, named=bool(ids))
    measured = measured or _value_columns(table, {*axes, *explaining, *ids})
    values = _numbers(table, measured)
    if composition:
        _check_parts(table, measured, values)

    def listed(columns: Sequence[int]) -> str:
        return list_some([table.names[c] or f"column {c + 1}" for c in columns], 30)

    naming, names = next(iter(keys.items()))
    notes = [*table.notes, f"stations: {len(table):,}, named by {naming}"]
    notes.append(f"{'parts of a whole' if composition else 'values'}: {listed(measured)}")
    if gaps := sum((table.gaps[column] for column in measured), Counter[str]()):
        notes.append(f"gaps: {gaps.total():,}, written as {list_some(gaps)}")
    if explaining:
        notes.append(f"covariates: {listed(explaining)}")
    if unused := sorted(set(table.columns) - {*axes, *explaining, *measured, *ids[:1]}):
        notes.append(f"left out: {listed(unused)}")
    return Stations(
        names=tuple(names),
        keys={how: key for how, key in keys.items() if len(set(key)) == len(key)},
        coordinates=coordinates,
        geographic=geographic,
        quantities=tuple(table.names[column] for column in measured),
        values=values,
        covariates=_numbers(table, explaining) if explaining else None,
        notes=tuple(notes),
    )


def _read(path: Path, hints: Hints) -> Table:
    table = read_table(path, hints)
    table.require(hints.ignore)
    if not table.has_header:
        raise InputError(f"{path}, line 1: no header; add one such as station,x,y,value")
    names = [p if p in _AXES else n for n, p in zip(table.names, table.plain_names, strict=True)]
    for column, name in enumerate(names):
        if name and names.index(name) != column and column in table.columns:
            raise InputError(f"{path}: two columns are named {quote(name)}; rename or remove one")
    return table


def _id_columns(table: Table, taken: set[int]) -> list[int]:
    """The columns that could name the stations, best first."""
    ranked = []
    for column in set(table.columns) - taken:
        name = table.plain_names[column]
        distinct = len(table.distinct(column)[1])
        known = bool(STATION_NAME.fullmatch(name)) or name in ("name", "code")
        words = table.is_text(column) and not is_time(table.sample(column)[0])
        words = words and not table.is_numeric(column)
        free_text = words and "" not in table.text(column) and distinct > len(table) / 2
        if known or free_text or is_row_counter(table, column):
            repeats = distinct < len(table)
            rank = (name != "station", name != "sensor", not known, repeats, not words)
            ranked.append((rank, column))
    return [column for _, column in sorted(ranked)]


def check_unit_row(table: Table, ids: int) -> None:
    """A first row with words for its numbers, such as "tbd", passes for a row of units."""
    name = table.units[ids] if table.units else ""
    if not (is_gap(name) or _ID_LABEL.fullmatch(plain_name(name))):
        raise InputError(
            f"{table.path}: the line of {quote(name)} has words where the others have numbers; "
            f"correct or empty those cells, or remove {quote(name)} if the line gives units"
        )


def _check_ids(table: Table, column: int) -> None:
    check_unit_row(table, column)
    rows: dict[str, int] = {}
    for row, name in enumerate(table.text(column)):
        if not name:
            raise table.error(row, "no station is named; fill it in or remove the line", column)
        if rows.setdefault(name, row) != row:
            line = table.lines[rows[name]]
            problem = f"{quote(name)} is also on line {line}; give each station one row"
            raise table.error(row, problem, column)


def _places(table: Table, needed: bool, named: bool) -> tuple[NDArray[np.float64], bool]:
    axes, geographic = read_coordinates(table)
    coordinates = np.column_stack(axes)
    unplaced = np.isnan(axes[0])
    if needed and unplaced.all():
        raise InputError(
            f"{table.path}: no coordinates; add columns x and y, or lat and lon, or give --edges"
        )
    if needed and unplaced.any():
        problem = "no coordinates; fill them in, remove the line, or give --edges"
        raise table.error(int(np.argmax(unplaced)), problem)
    if needed and not named and len(np.unique(coordinates, axis=0)) < len(table) / 2:
        raise InputError(
            f"{table.path}: most rows repeat the place of another; give each station one row, "
            'or add a "station" column that tells them apart'
        )
    return coordinates, geographic


def _value_columns(table: Table, taken: set[int]) -> list[int]:
    others = [
        column
        for column in table.columns
        if column not in taken and table.plain_names[column] not in PLACE_NAMES | _TIME_NAMES
    ]
    numeric = [column for column in others if table.is_numeric(column)]
    if not numeric:
        which = f" in column {list_some([table.names[c] for c in others])}" if others else ""
        raise InputError(
            f"{table.path}: no numbers to sweep{which}; "
            "add a column of values, or pick one with --quantity"
        )
    for column in numeric:
        if not table.names[column]:
            raise InputError(f"{table.path}: column {column + 1} has no name; name or remove it")
    return [column for column in numeric if _varies(read_numbers(table, column))] or numeric


def _varies(values: NDArray[np.float64]) -> bool:
    return bool(np.nanmin(values) < np.nanmax(values))


def _numbers(table: Table, columns: list[int]) -> NDArray[np.float64]:
    for column in columns:
        if not (any(map(is_number, table.sample(column))) or table.is_numeric(column)):
            raise InputError(
                f"{table.path}: column {table.label(column)} has no numbers; choose another"
            )
    return np.column_stack([read_numbers(table, column) for column in columns])


def _check_parts(table: Table, columns: list[int], values: NDArray[np.float64]) -> None:
    if len(columns) < 2:
        raise InputError(f"{table.path}: a composition has two or more parts; give more columns")
    if np.any(values <= 0):
        row, part = np.argwhere(values <= 0)[0]
        problem = "a part of a composition must be above 0; correct it, or leave the cell empty"
        raise table.error(row, problem, columns[part])
