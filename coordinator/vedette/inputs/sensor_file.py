"""Reading a sensor table, on its own for a site or joined to a recording."""

import difflib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from vedette.errors import InputError
from vedette.inputs.coordinates import LAT, LON, read_coordinates
from vedette.inputs.recording import Recording
from vedette.inputs.stations import check_unit_row
from vedette.inputs.tables.files import read_table
from vedette.inputs.tables.numbers import read_numbers
from vedette.inputs.tables.table import Table
from vedette.inputs.wide_long import join_id
from vedette.sensors import SensorTable, split_id
from vedette.wording import list_some, quote, warning
from vedette_edge.protocol import NAME
from vedette_models.signals import KINDS

_KNOWN = {"sensor", "station", "quantity", "unit", "units", "hub", "x", "y", "min", "max"}
_KNOWN.update(LAT, LON)
_NO_ROW = -1
_MOST_NAMED = 5  # of the ids that match nothing


def read_sensor_table(path: Path | str) -> SensorTable:
    """A site's sensors, in the file's order."""
    table = _read(path)
    key = table.find("sensor", "station")
    if key is None:
        raise InputError(
            f'{path}: no "sensor" or "station" column among {list_some(table.names)}; '
            "give the column of ids one of those names"
        )
    check_unit_row(table, key)
    ids, stations, quantities = (_text(table, name) for name in ("sensor", "station", "quantity"))
    if "" in table.text(key):
        raise table.cell_error(key, "", "is not an id; fill it in or remove the line")
    if table.find("sensor") is None:
        several = len(set(quantities)) > 1
        ids = [join_id(s, q if several else "") for s, q in zip(stations, quantities, strict=True)]
    for row, sensor in enumerate(ids):
        station, quantity = split_id(sensor)
        stations[row], quantities[row] = stations[row] or station, quantities[row] or quantity
    rows = _index(table, key, ids, set(ids))
    return _describe(table, key, list(rows.values()), ids, stations, quantities)


def table_beside(recording: Recording) -> Path | None:
    """The first other table in a recording's folder that names most of its stations."""
    stations = set(recording.stations)
    for table in recording.beside:
        named = (len(stations.intersection(table.text(column))) for column in table.columns)
        if table.has_header and max(named) > len(stations) / 2:
            return table.path
    return None


def describe_sensors(recording: Recording, path: Path | None) -> SensorTable:
    """The recording's sensors, in its order, with whatever the table at `path` says of them."""
    own = SensorTable.of(
        recording.sensors,
        stations=recording.stations,
        quantities=recording.quantities,
        units=recording.units or None,
        coordinates=recording.degrees,
        geographic=recording.degrees is not None,
    )
    if path is None:
        return own
    told = _joined_table(recording, path)
    units = tuple(theirs or ours for theirs, ours in zip(told.units, own.units, strict=True))
    places = own if np.isnan(told.coordinates).all() else told
    return replace(told, units=units, coordinates=places.coordinates, geographic=places.geographic)


def unmatched_ids(recording: Recording, path: Path) -> list[str]:
    """Warnings of the table's rows that describe none of the recording's sensors."""
    table = _read(path)
    key, known = _key(table, recording)
    rows = _join(table, key, recording)
    pairs = zip(recording.sensors, recording.stations, rows, strict=True)
    undescribed = {name for *names, row in pairs if row == _NO_ROW for name in names}
    spellings = {name.casefold(): name for name in undescribed}
    strays = [(row, name) for row, name in enumerate(table.text(key)) if name not in known]
    notes = []
    for row, name in strays[:_MOST_NAMED]:
        close = difflib.get_close_matches(name.casefold(), spellings, n=1)
        guess = f"; did you mean {quote(spellings[close[0]])}?" if close else ""
        notes.append(f"{table.place(row)}: {quote(name)} matches no sensor{guess}")
    if len(strays) > _MOST_NAMED:
        notes.append(f"{path}: {len(strays) - _MOST_NAMED:,} more ids match no sensor")
    return list(map(warning, notes))


def _key(table: Table, recording: Recording) -> tuple[int, set[str]]:
    """The column that names the most sensors, and every name by which it may do so."""
    preferred = [c for c in (table.find("sensor"), table.find("station")) if c is not None]
    full_ids = map(join_id, recording.stations, recording.quantities)
    known = {*recording.sensors, *recording.stations, *full_ids}
    columns = [*preferred, *table.columns]
    return max(columns, key=lambda c: len(known.intersection(table.text(c)))), known


def _joined_table(recording: Recording, path: Path) -> SensorTable:
    ids, stations, quantities = recording.sensors, recording.stations, recording.quantities
    table = _read(path)
    key, known = _key(table, recording)
    if table.units and table.units[key] in known:
        check_unit_row(table, key)
    rows = _join(table, key, recording)
    if all(row == _NO_ROW for row in rows):
        raise InputError(
            f"{path}: no row matches the recording's sensors ({list_some(ids, 3)}); "
            'add a "sensor" or "station" column with those ids'
        )
    listed = _take(_text(table, "station"), rows)
    measured = _take(_text(table, "quantity"), rows)
    own_stations = [
        (theirs or ours) if ours == sensor else ours
        for sensor, ours, theirs in zip(ids, stations, listed, strict=True)
    ]
    own_quantities = [ours or theirs for ours, theirs in zip(quantities, measured, strict=True)]
    return _describe(table, key, rows, ids, own_stations, own_quantities)


def _read(path: Path | str) -> Table:
    table = read_table(path)
    if not table.has_header:
        raise InputError(f"{path}, line 1: no header; add one such as sensor,hub,x,y")
    for column, name in enumerate(table.plain_names):
        if name in _KNOWN and table.plain_names.index(name) != column:
            raise InputError(f"{path}: two columns are named {quote(name)}; rename or remove one")
    return table


def _join(table: Table, key: int, recording: Recording) -> list[int]:
    """Each sensor's row: the one for its station and quantity, or else for its id or station."""
    labels, measured = table.text(key), _text(table, "quantity")
    names = [join_id(s, q.casefold()) for s, q in zip(labels, measured, strict=True)]
    sensors = list(zip(recording.sensors, recording.stations, recording.quantities, strict=True))
    only_name = dict(zip(labels, names, strict=True))
    counts = Counter(labels)
    keyed_by_id = key == table.find("sensor")
    choices = []
    for sensor, station, quantity in sensors:
        own = (join_id(station, quantity), sensor, station)
        # A row's quantity must agree only when it is needed to tell which sensor is meant.
        by_id = only_name[sensor] if counts[sensor] == 1 and (keyed_by_id or not quantity) else ""
        choices.append([*(join_id(name, quantity.casefold()) for name in own), by_id, *own])
    rows = _index(table, key, names, {name for own in choices for name in own if name})
    return [next((rows[name] for name in own if name in rows), _NO_ROW) for own in choices]


def _index(table: Table, key: int, names: Sequence[str], wanted: set[str]) -> dict[str, int]:
    rows: dict[str, int] = {}
    for row, name in enumerate(names):
        if name in wanted and rows.setdefault(name, row) != row:
            line = table.lines[rows[name]]
            raise table.error(row, f"{quote(name)} is also on line {line}; remove one", key)
    return rows


def _describe(
    table: Table,
    key: int,
    rows: list[int],
    ids: Sequence[str],
    stations: Sequence[str],
    quantities: Sequence[str],
) -> SensorTable:
    coordinates, geographic = read_coordinates(table)
    low, high = _limits(table)

    def take(values: NDArray[np.float64], default: float = np.nan) -> NDArray[np.float64]:
        return np.append(values, default)[rows]

    return SensorTable.of(
        ids,
        stations=stations,
        quantities=quantities,
        units=_take(_text(table, "unit", "units"), rows),
        hubs=_take(_hubs(table), rows),
        kinds=_take(_kinds(table), rows),
        coordinates=np.column_stack([take(axis) for axis in coordinates]),
        geographic=geographic,
        low=take(low, -np.inf),
        high=take(high, np.inf),
        covariates={
            table.names[column]: take(read_numbers(table, column))
            for column in table.columns
            if column != key and _is_covariate(table, column)
        },
    )


def _text(table: Table, *names: str) -> list[str]:
    column = table.find(*names)
    return [""] * len(table) if column is None else table.text(column)


def _take(texts: list[str], rows: list[int]) -> list[str]:
    return ["" if row == _NO_ROW else texts[row] for row in rows]


def _numbers(table: Table, column: int | None, default: float) -> NDArray[np.float64]:
    values = np.full(len(table), np.nan) if column is None else read_numbers(table, column)
    return np.where(np.isnan(values), default, values)


def _is_covariate(table: Table, column: int) -> bool:
    return table.plain_names[column] not in {"", *_KNOWN} and table.is_numeric(column)


def _hubs(table: Table) -> list[str]:
    hubs = _text(table, "hub")
    for row, hub in enumerate(hubs):
        if hub and not NAME.fullmatch(hub):
            problem = f"{quote(hub)} is not a hub name; use up to 64 of A-Z, a-z, 0-9, _ and -"
            raise table.error(row, problem, table.find("hub"))
    return hubs


def _kinds(table: Table) -> list[str]:
    """A column of this name with other words in it is the user's own, and says nothing here."""
    kinds = [kind.casefold() for kind in _text(table, "kind")]
    return kinds if set(kinds) <= {"", *KINDS} else [""] * len(kinds)


def _limits(table: Table) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    low = _numbers(table, table.find("min"), -np.inf)
    high = _numbers(table, table.find("max"), np.inf)
    if np.any(low > high):
        raise table.error(int(np.argmax(low > high)), "min is above max; swap or correct them")
    return low, high
