"""A folder of files as one table: a file for each station, or for each stretch of time."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from vedette.errors import InputError
from vedette.inputs.tables.files import read_table
from vedette.inputs.tables.hints import Hints
from vedette.inputs.tables.table import TEXT, Table, check_size, text_column
from vedette.inputs.times.columns import time_columns
from vedette.inputs.times.reading import read_times
from vedette.inputs.wide_long import STATION_NAME
from vedette.wording import list_some

MAX_FILES = 20_000
_SUFFIXES = frozenset({".csv", ".tsv", ".txt", ".dat", ".log", ".prn", ".xlsx", ".parquet", ".gz"})
_PROSE = re.compile(r"read_?me|licen[cs]e|lisez|notes?\b|~\$", re.IGNORECASE)


def read_folder(path: Path, hints: Hints) -> tuple[Table, list[Table]]:
    """The recording, and the other tables that lie beside it."""
    found = sorted(file for file in path.iterdir() if file.is_file() and file.name[0] != ".")
    files = [f for f in found if f.suffix.lower() in _SUFFIXES and not _PROSE.match(f.name)]
    if not 0 < len(files) <= MAX_FILES:
        raise InputError(f"{path} holds {len(files):,} tables; give a folder of 1 to {MAX_FILES:,}")
    tables, cells = [], 0
    for file in files:
        tables.append(read_table(file, hints))
        cells += len(tables[-1]) * len(tables[-1].names)
        check_size(path, cells, 1)
    parts = [table for table in tables if _is_timed(table)]
    if not parts:
        read_times(max(tables, key=len))  # which says so if it has dates that were not understood
    if not parts and len({table.names for table in tables}) == 1:
        raise InputError(f"{path}: no file has a column of times; add one{hints.offer('time')}")
    if not parts:
        raise InputError(f"{path}: no file has a column of times; give the path of one recording")
    table = parts[0] if len(parts) == 1 else _joined(path, parts)
    used = {part.path for part in parts}
    if left := [file.name for file in found if file not in used]:
        table = replace(table, notes=(*table.notes, f"not recordings: {list_some(left)}"))
    return table, [one for one in tables if one.path not in used]


def _is_timed(table: Table) -> bool:
    try:
        return bool(time_columns(table))
    except InputError:  # it lacks the column that the user named
        return False


def _joined(path: Path, parts: list[Table]) -> Table:
    keys = [_keys(part) for part in parts]
    names: dict[tuple[str, int], str] = {}  # as the first file to have the column spells it
    for part, own in zip(parts, keys, strict=True):
        for key, name in zip(own, part.names, strict=True):
            names.setdefault(key, name)
    order = {key: place for place, key in enumerate(names)}
    ends = np.cumsum([len(part) for part in parts])
    check_size(path, int(ends[-1]), len(order))
    found = [dict(zip(own, part.cells, strict=True)) for part, own in zip(parts, keys, strict=True)]
    blanks = [pa.repeat(pa.scalar("", TEXT), len(part)) for part in parts]
    cells = [
        pa.concat_arrays([own.get(key, blank) for own, blank in zip(found, blanks, strict=True)])
        for key in order
    ]
    first = parts[0]
    table = Table(
        path,
        tuple(names.values()),
        cells,
        np.concatenate([part.lines for part in parts]),
        (*first.notes, f"and {len(parts) - 1:,} more files, each read by its own look"),
        first.hints,
        first.units,
        np.repeat(np.array([part.path for part in parts]), [len(part) for part in parts]),
        first.above,
    )
    return table if first.hints.station else _with_stations(table, parts, ends)


def _keys(table: Table) -> list[tuple[str, int]]:
    """What matches a column to its like in another file: its name, or else its place."""
    names, seen = [name.casefold() for name in table.names], dict[str, int]()
    keys = []
    for name in names:
        seen[name] = seen.get(name, -1) + 1
        keys.append((name, seen[name]))
    return keys


def _with_stations(table: Table, parts: list[Table], ends: np.ndarray) -> Table:
    """Says which column names the station. If none does, the files' names become one."""
    hints, starts = table.hints, ends - [len(part) for part in parts]
    if hints.layout == "wide":
        return table
    for column in table.columns:
        ids = table.cells[column].take(starts).to_pylist()
        named = bool(STATION_NAME.fullmatch(table.plain_names[column]))
        own = all(id and id in part.path.name for id, part in zip(ids, parts, strict=True))
        fixed = (
            table.cells[column].take(np.repeat(starts, ends - starts)).equals(table.cells[column])
        )
        if (named and (table.is_text(column) or fixed)) or (own and fixed and len(set(ids)) > 1):
            return replace(table, hints=replace(hints, station=str(column + 1)))
    if hints.layout is None and not _are_stations(table, parts, starts):
        return table
    stems = [re.sub(r"(\.\w+)?(\.gz)?$", "", part.path.name, count=1) for part in parts]
    names = (*table.names, "file" if table.has_header else "")
    cells = [*table.cells, text_column(stems).take(np.repeat(range(len(parts)), ends - starts))]
    return replace(table, names=names, cells=cells, hints=replace(hints, station=str(len(names))))


def _are_stations(table: Table, parts: list[Table], starts: np.ndarray) -> bool:
    """Not if each file has sensors of its own, or takes up where another left off."""
    shared = set.intersection(*(set(_keys(part)) for part in parts))
    if len(shared) <= len(time_columns(table)):
        return False
    timed, times = read_times(table)
    assert times is not None
    if len(timed) < len(table):
        starts = np.flatnonzero(np.append(True, np.diff(timed.lines) <= 0))
    first, last = (edge.reduceat(times.stamps, starts) for edge in (np.minimum, np.maximum))
    order = np.argsort(first)
    return bool(np.any(first[order][1:] < last[order][:-1]))
