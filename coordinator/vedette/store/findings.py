"""Every sweep's scores: the zarr group FIELD/findings, one row a sweep."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any, cast

import numpy as np
import zarr
from numpy.typing import NDArray

from vedette.store.arrays import CHUNK_COLUMNS, drop_files, file_shape, open_group
from vedette.store.description import StoredField
from vedette.store.layout import Store
from vedette.store.readings import create_name_axis, create_time_axis

Findings = dict[str, NDArray[Any]]

# Each array's second dimension, type, and value where a sweep gave none.
ARRAYS: dict[str, tuple[str, str, float]] = {
    "departure": ("sensor", "float32", np.nan),
    "probability": ("sensor", "float32", np.nan),
    "outlier": ("sensor", "bool", False),
    "station_score": ("station", "float32", np.nan),
    "station_outlier": ("station", "bool", False),
    "edge_from": ("edge", "int32", -1),
    "edge_to": ("edge", "int32", -1),
    "edge_score": ("edge", "float32", np.nan),
    "edge_outlier": ("edge", "bool", False),
}
FILE_ROWS = 256  # at most
FILE_CELLS = 2**17  # each sweep rewrites the newest file, so a wide field's holds fewer sweeps
LOCK_WAIT_SECONDS = 60.0
MAX_SWEEPS = 500  # that one look at some sensors returns


def findings_lock(store: Store, field: str) -> AbstractContextManager[object]:
    return (store.field(field) / "findings.lock").lock(LOCK_WAIT_SECONDS)


def write_findings(
    store: Store, field: StoredField, stations: Sequence[str], tick: int, findings: Findings
) -> None:
    """Add a sweep, or replace these findings in an earlier sweep of the same tick."""
    with findings_lock(store, field.name):
        group = open_group(store.readings, _path(field.name), "a")
        if "time" not in group:
            _create(group, field, stations)
        time = _array(group, "time")
        times = np.asarray(time[:])
        earlier = np.flatnonzero(times == field.time_of(tick))
        earlier = earlier[earlier >= _first_row(group)]
        # Time is written last, so a row without one is left from a crash and can be used again.
        row = int(earlier[0]) if len(earlier) else int(np.count_nonzero(times != time.fill_value))
        rows = max(row + 1, len(times))
        widths = {ARRAYS[name][0]: len(values) for name, values in findings.items()}
        for dimension, names in (("sensor", field.sensors.ids), ("station", stations)):
            widths[dimension] = len(names)
            if _named(group, dimension) < len(names):
                create_name_axis(group, dimension, names)
        for name, (dimension, dtype, fill) in ARRAYS.items():
            array = _array(group, name)
            left_over = row < array.shape[0] and not len(earlier)
            shape = (rows, max(array.shape[1], widths.get(dimension, 0)))
            if shape != array.shape:
                array.resize(shape)
            if name in findings or left_over:
                padded, given = np.full(shape[1], fill, dtype), findings.get(name, ())
                padded[: len(given)] = given
                array[row] = padded
        if not len(earlier):
            time.resize((rows,))
            time[row] = field.time_of(tick)


def expire_findings(store: Store, field: str, before_ms: int) -> None:
    """Delete the first sweeps, as far as they are all older than this."""
    if not _exist(store, field):
        return
    with findings_lock(store, field):
        group = open_group(store.readings, _path(field), "r+")
        old = int(np.cumprod(np.asarray(_array(group, "time")[:]) < before_ms).sum())
        if (first_row := old // FILE_ROWS * FILE_ROWS) > _first_row(group):
            group.attrs["first_row"] = first_row
        for name in ARRAYS:
            files = range(first_row // file_shape(_array(group, name))[0])
            drop_files(store.readings / _path(field) / name, files)


def _exist(store: Store, field: str) -> bool:
    return (store.readings / _path(field) / "time/zarr.json").stamp() is not None


def _named(group: zarr.Group, dimension: str) -> int:
    """A crash can leave an axis that has its length but not its names."""
    if dimension not in group:
        return -1
    return sum(map(bool, np.asarray(_array(group, dimension)[:]).tolist()))


def _first_row(group: zarr.Group) -> int:
    """The rows before it have expired."""
    return cast(int, group.attrs.get("first_row", 0))


def _create(group: zarr.Group, field: StoredField, stations: Sequence[str]) -> None:
    widths = {"sensor": len(field.sensors), "station": len(stations), "edge": 0}
    for name, (dimension, dtype, fill) in ARRAYS.items():
        group.create_array(
            name,
            shape=(0, widths[dimension]),
            chunks=_chunk(widths[dimension] or 8 * len(stations)),
            dtype=dtype,
            fill_value=fill,
            dimension_names=("time", dimension),
            overwrite=True,
        )
    create_time_axis(group)


def _chunk(width: int) -> tuple[int, int]:
    """Its rows divide FILE_ROWS, by which findings expire."""
    columns = max(width, CHUNK_COLUMNS[0])
    rows = int(np.clip(FILE_CELLS // columns, 1, FILE_ROWS))
    return 1 << (rows.bit_length() - 1), columns


def _path(field: str) -> str:
    return f"{field}/findings"


def _array(group: zarr.Group, name: str) -> zarr.Array[Any]:
    array = group[name]
    assert isinstance(array, zarr.Array)
    return array


class StoredFindings:
    """Reads the sweeps that were stored when it was opened, in order of time."""

    def __init__(self, store: Store, field: str) -> None:
        self.times_ms: NDArray[np.int64] = np.zeros(0, np.int64)
        self.stations: list[str] = []
        self._rows = np.zeros(0, np.int64)
        if _exist(store, field):
            self._group = open_group(store.readings, _path(field))
            time = _array(self._group, "time")
            times = np.asarray(time[:])
            order = np.argsort(times)
            self._rows = order[
                (times[order] != time.fill_value) & (order >= _first_row(self._group))
            ]
            self.times_ms = times[self._rows]
            self._width = _array(self._group, "departure").shape[1]  # later sensors are unswept
        if len(self._rows):  # a first sweep that was cut short may have named no stations
            self.stations = np.asarray(_array(self._group, "station")[:]).tolist()

    def at(self, index: int) -> Findings:
        """One sweep, with every array in `ARRAYS`. The edges' padding is left off."""
        found = {name: np.asarray(_array(self._group, name)[self._rows[index]]) for name in ARRAYS}
        real = found["edge_from"] >= 0
        return {
            name: row[real] if ARRAYS[name][0] == "edge" else row for name, row in found.items()
        }

    def of_sensors(self, sensors: Sequence[int], start_ms: int, end_ms: int) -> Findings:
        """`times_ms`, and sweeps x sensors of `departure`, `probability` and `outlier`."""
        chosen = np.flatnonzero((self.times_ms >= start_ms) & (self.times_ms <= end_ms))
        chosen = chosen[:: len(chosen) // MAX_SWEEPS + 1]
        columns = np.array(sensors, dtype=np.int64)
        found: Findings = {"times_ms": self.times_ms[chosen]}
        for name, (dimension, dtype, fill) in ARRAYS.items():
            if dimension == "sensor":
                found[name] = np.full((len(chosen), len(sensors)), fill, dtype)
                if len(chosen) and len(swept := np.flatnonzero(columns < self._width)):
                    cells = (self._rows[chosen], columns[swept])
                    found[name][:, swept] = _array(self._group, name).oindex[cells]
        return found
