"""A list of the pairs of stations that are neighbours."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from vedette.errors import InputError
from vedette.inputs.stations import Stations, check_unit_row
from vedette.inputs.tables.cells import is_word, plain_name, to_number
from vedette.inputs.tables.files import read_table
from vedette.inputs.tables.numbers import read_numbers
from vedette.inputs.tables.table import Table, text_column
from vedette.wording import list_some, quote

_END_NAMES = (("from", "to"), ("source", "target"), ("i", "j"))


@dataclass(frozen=True, eq=False)
class EdgeList:
    ends: NDArray[np.intp]  # edges x 2 rows of the station table; each pair once
    weights: NDArray[np.float64]
    notes: tuple[str, ...]


def read_edge_list(path: Path, stations: Stations) -> EdgeList:
    table = read_table(path)
    if len(table.columns) < 2:
        raise InputError(f"{path}: only one column; give two stations on each line")
    known = {name for key in stations.keys.values() for name in key}
    if _end_names(table.units):  # the header is under a row of headings
        table = replace(table, names=table.units, units=())
    named = _end_names(table.names)
    if named:
        columns = [table.plain_names.index(name) for name in named]
    else:
        table, columns = _restore_first_edge(table, known), [0, 1]
    if table.units and table.units[columns[0]] in known:
        check_unit_row(table, columns[0])
    naming, ends = _ends(table, columns, stations, known)
    weight = table.find("weight", "w")
    if not table.has_header and len(table.columns) > 2 and not table.is_text(2):
        weight = 2
    weights = np.ones(len(table)) if weight is None else _weights(table, weight)
    rows = _distinct_edges(table, ends, weights)

    weighted = "equal weights" if weight is None else f"weights in column {table.label(weight)}"
    notes = [f"edges: {len(rows):,}, matched by {naming}, with {weighted}"]
    if table.has_header and not named:
        notes.append(f"taken as the header of the edges: {list_some(table.names)}")
    if unused := [table.label(c) for c in table.columns if c not in (*columns, weight)]:
        notes.append(f"left out of the edges: column {', '.join(unused)}")
    if len(rows) < len(table):
        notes.append(f"repeated edges, loops and weights of 0 left out: {len(table) - len(rows):,}")
    if lone := [stations.names[row] for row in np.setdiff1d(range(len(stations)), ends[rows])]:
        notes.append(f"on no edge: {list_some(lone)}")
    return EdgeList(ends[rows], weights[rows], tuple(notes))


def _end_names(header: Iterable[str]) -> tuple[str, str] | None:
    names = set(map(plain_name, header))
    return next((pair for pair in _END_NAMES if names.issuperset(pair)), None)


def _restore_first_edge(table: Table, known: set[str]) -> Table:
    """A first row of station names looks like a header."""
    titled = any(is_word(table.names[c]) and not table.is_text(c) for c in table.columns[2:])
    if titled or known.isdisjoint(table.names[:2]):
        return table
    return replace(
        table,
        names=("",) * len(table.names),
        cells=[text_column([name, *table.text(c)]) for c, name in enumerate(table.names)],
        lines=np.insert(table.lines, 0, table.lines[0] - 1),
    )


def _ends(
    table: Table, columns: list[int], stations: Stations, known: set[str]
) -> tuple[str, NDArray[np.intp]]:
    """One way of naming the stations must fit the whole list."""
    cells = np.array([table.text(column) for column in columns], object).T
    names = [cell if cell in known else _whole_number(cell) for cell in map(str, cells.flat)]
    used = set(names)
    naming = max(stations.keys, key=lambda how: len(used.intersection(stations.keys[how])))
    rows = {name: row for row, name in enumerate(stations.keys[naming])}
    ends = np.array([rows.get(name, -1) for name in names]).reshape(-1, 2)
    if np.any(ends < 0):
        row, side = np.argwhere(ends < 0)[0]
        problem = f"{quote(cells[row, side])} is no station (by {naming}); correct or remove it"
        raise table.error(row, problem, columns[side])
    return naming, np.sort(ends, axis=1)


def _whole_number(cell: str) -> str:
    """Numeric tools write row 12 as 12.0 or 1.2e+01."""
    number = to_number(cell, ".")
    return str(int(number)) if number is not None and number.is_integer() else cell


def _weights(table: Table, column: int) -> NDArray[np.float64]:
    weights = read_numbers(table, column)
    if not np.all(weights >= 0):
        row = int(np.argmin(weights >= 0))
        raise table.error(row, "the weight is missing or negative; give 0 or more", column)
    return weights


def _distinct_edges(
    table: Table, ends: NDArray[np.intp], weights: NDArray[np.float64]
) -> NDArray[np.intp]:
    """The first row of each pair that is really joined."""
    _, first, pair = np.unique(ends, axis=0, return_index=True, return_inverse=True)
    if np.any(differs := weights != weights[first[pair]]):
        row = int(np.argmax(differs))
        line = table.lines[first[pair[row]]]
        raise table.error(row, f"this edge has another weight on line {line}; remove one")
    rows: NDArray[np.intp] = first[(ends[first, 0] != ends[first, 1]) & (weights[first] > 0)]
    if not len(rows):
        raise InputError(f"{table.path}: no line joins two stations; add edges with some weight")
    return rows
