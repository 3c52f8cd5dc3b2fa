"""Every sweep's scores: the zarr group FIELD/findings, one row a sweep."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from vedette.store.description import Description
from vedette.store.files import DurableStore, lock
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
CHUNKS = (64, 4096)
LOCK_WAIT_SECONDS = 60.0


def write_findings(
    store: Store, field: Description, stations: Sequence[str], tick: int, findings: Findings
) -> None:
    """Add a sweep, or replace these findings in an earlier sweep of the same tick."""
    with lock(store.field(field.name) / "findings.lock", LOCK_WAIT_SECONDS):
        group = zarr.open_group(DurableStore(store.readings), path=_path(field.name), mode="a")
        if "time" not in group:
            _create(group, field, stations)
        time = _array(group, "time")
        times = np.asarray(time[:])
        earlier = np.flatnonzero(times == field.time_of(tick))
        # Time is written last, so a row without one is left from a crash and can be used again.
        row = int(earlier[0]) if len(earlier) else int(np.count_nonzero(times != time.fill_value))
        rows = max(row + 1, len(times))
        widths = {ARRAYS[name][0]: len(values) for name, values in findings.items()}
        for name, (dimension, dtype, fill) in ARRAYS.items():
            array = _array(group, name)
            shape = (rows, max(array.shape[1], widths.get(dimension, 0)))
            if shape != array.shape:
                array.resize(shape)
            if name in findings:
                padded = np.full(shape[1], fill, dtype)
                padded[: len(findings[name])] = findings[name]
                array[row] = padded
        if not len(earlier):
            time.resize((rows,))
            time[row] = field.time_of(tick)


def _create(group: zarr.Group, field: Description, stations: Sequence[str]) -> None:
    widths = {"sensor": len(field.sensors), "station": len(stations), "edge": 0}
    for name, (dimension, dtype, fill) in ARRAYS.items():
        group.create_array(
            name,
            shape=(0, widths[dimension]),
            chunks=(CHUNKS[0], min(widths[dimension] or 8 * len(stations), CHUNKS[1])),
            dtype=dtype,
            fill_value=fill,
            dimension_names=("time", dimension),
            overwrite=True,
        )
    create_name_axis(group, "sensor", field.sensors.ids)
    create_name_axis(group, "station", stations)
    create_time_axis(group)


def _path(field: str) -> str:
    return f"{field}/findings"


def _array(group: zarr.Group, name: str) -> zarr.Array[Any]:
    array = group[name]
    assert isinstance(array, zarr.Array)
    return array
