"""A field's readings: the zarr array value(time, sensor), one row a tick, NaN where unread.

The newest are still only in the field's `log`. A reader sees both.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import BloscCodec, ZstdCodec

from vedette.store.arrays import open_array, open_group, tiling
from vedette.store.description import StoredField
from vedette.store.layout import Store
from vedette.store.log import Cells, Log

# Every flush rewrites the newest file, so more rows in it would mean fewer files but more wear.
FILE_ROWS, MOST_CHUNK_ROWS = 1024, 4096
TIME_CHUNK = 2**14


class Row(NamedTuple):
    """Some of one tick's readings."""

    tick: int
    sensors: NDArray[np.int64]
    values: NDArray[np.float64]


def holds_readings(store: Store, name: str) -> bool:
    return bool((store.readings / name / "value" / "c").names() or Log(store, name).numbers())


def create_arrays(store: Store, field: StoredField) -> None:
    count = len(field.sensors)
    group = open_group(store.readings, field.name, "a")
    group.create_array(
        "value",
        shape=(0, count),
        **tiling(count, FILE_ROWS, MOST_CHUNK_ROWS),
        compressors=ZstdCodec(checksum=True),
        dtype="float64",
        fill_value=np.nan,
        dimension_names=("time", "sensor"),
        overwrite=True,
    )
    create_time_axis(group)
    create_name_axis(group, "sensor", field.sensors.ids)


def widen_arrays(store: Store, field: StoredField) -> None:
    """Make room for added sensors. `value` goes last, so a crash leaves it all to do again."""
    value = open_array(store.readings, f"{field.name}/value", "r+")
    if value.shape[1] != len(field.sensors):
        create_name_axis(open_group(store.readings, field.name, "r+"), "sensor", field.sensors.ids)
        value.resize((value.shape[0], len(field.sensors)))


def create_time_axis(group: zarr.Group) -> None:
    group.create_array(
        "time",
        shape=(0,),
        chunks=(TIME_CHUNK,),
        dtype="int64",
        fill_value=np.iinfo(np.int64).min,  # numpy's "not a time"
        compressors=BloscCodec(cname="zstd", shuffle="shuffle", typesize=8),
        dimension_names=("time",),
        attributes={"units": "milliseconds since 1970-01-01", "calendar": "proleptic_gregorian"},
        overwrite=True,
    )


def create_name_axis(group: zarr.Group, dimension: str, names: Sequence[str]) -> None:
    axis = group.create_array(
        dimension, shape=(len(names),), dtype=str, dimension_names=(dimension,), overwrite=True
    )
    axis[:] = np.array(names, dtype=np.dtypes.StringDType())


class ReadingsReader:
    """Reads the ticks that were stored when it was opened."""

    def __init__(self, store: Store, name: str) -> None:
        pages = Log(store, name).unflushed()
        self._logged = Cells.joined(page.cells for page in pages)
        self._value = open_array(store.readings, f"{name}/value")
        self._ticks = max([self._value.shape[0], *(page.ticks for page in pages)])

    def __len__(self) -> int:
        return self._ticks

    def read(self, start: int, stop: int) -> NDArray[np.float64]:
        """Ticks `start` to `stop - 1`, cut to those that exist."""
        return self._block(start, stop, range(self._value.shape[1]))

    def column(self, sensor: int, start: int, stop: int) -> NDArray[np.float64]:
        return self._block(start, stop, range(sensor, sensor + 1))[:, 0]

    def blocks(self, start: int, stop: int) -> Iterator[tuple[int, NDArray[np.float64]]]:
        """The same a chunk at a time, each with the number of its first tick."""
        rows, start, stop = self._value.chunks[0], max(start, 0), min(stop, len(self))
        while start < stop:
            end = min((start // rows + 1) * rows, stop)
            yield start, self.read(start, end)
            start = end

    def cells(self, start: int, stop: int) -> Cells:
        """The same without the gaps, oldest first."""
        found = []
        for first, block in self.blocks(start, stop):
            rows, sensors = np.nonzero(~np.isnan(block))
            found.append(Cells(first + rows, sensors, block[rows, sensors]))
        return Cells.joined(found)

    def _block(self, start: int, stop: int, sensors: range) -> NDArray[np.float64]:
        start = min(max(start, 0), len(self))
        stop = min(max(stop, start), len(self))
        block = np.full((stop - start, len(sensors)), np.nan)
        if flushed := len(range(start, min(stop, self._value.shape[0]))):
            block[:flushed] = self._value[start : start + flushed, sensors.start : sensors.stop]
        logged = self._logged.between(start, stop)
        logged = logged.where((logged.sensors >= sensors.start) & (logged.sensors < sensors.stop))
        block[logged.ticks - start, logged.sensors - sensors.start] = logged.values
        return block
