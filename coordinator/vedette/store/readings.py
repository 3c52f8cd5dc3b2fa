"""A field's readings: the zarr array value(time, sensor), one row a tick, NaN where unread."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import BloscCodec

from vedette.store.description import Description
from vedette.store.files import DurableStore
from vedette.store.layout import Store

# Every commit rewrites the newest chunks, so they must be small; but each is also a file.
CHUNK_CELLS = 2**18
CHUNK_ROWS = (64, 4096)
CHUNK_COLUMNS = (16, 4096)  # a small field may grow
TIME_CHUNK = 2**14


@dataclass(frozen=True)
class Row:
    """Some of one tick's readings."""

    tick: int
    sensors: NDArray[np.int64]
    values: NDArray[np.float64]


def create_arrays(store: Store, field: Description) -> None:
    count = len(field.sensors)
    columns = int(np.clip(count, *CHUNK_COLUMNS))
    group = zarr.open_group(DurableStore(store.readings), path=field.name, mode="a")
    group.create_array(
        "value",
        shape=(0, count),
        chunks=(int(np.clip(CHUNK_CELLS // columns, *CHUNK_ROWS)), columns),
        dtype="float64",
        fill_value=np.nan,
        dimension_names=("time", "sensor"),
        overwrite=True,
    )
    create_time_axis(group)
    create_name_axis(group, "sensor", field.sensors.ids)


def widen_arrays(store: Store, field: Description) -> None:
    """Make room for added sensors. `value` goes last, so a crash leaves it all to do again."""
    group = zarr.open_group(DurableStore(store.readings), path=field.name, mode="r+")
    value = zarr.open_array(group.store, path=f"{field.name}/value")
    if value.shape[1] != len(field.sensors):
        create_name_axis(group, "sensor", field.sensors.ids)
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


class Readings:
    """Reads the ticks that were stored when it was opened."""

    def __init__(self, store: Store, name: str) -> None:
        self._value = zarr.open_array(store.readings, path=f"{name}/value", mode="r")

    def __len__(self) -> int:
        return self._value.shape[0]

    def read(self, start: int, stop: int) -> NDArray[np.float64]:
        """Ticks `start` to `stop - 1`, cut to those that exist."""
        return np.asarray(self._value[max(start, 0) : max(stop, 0)])

    def column(self, sensor: int, start: int, stop: int) -> NDArray[np.float64]:
        return np.asarray(self._value[max(start, 0) : max(stop, start, 0), sensor])

    def blocks(self, start: int, stop: int) -> Iterator[tuple[int, NDArray[np.float64]]]:
        """The same a chunk at a time, each with the number of its first tick."""
        rows, start, stop = self._value.chunks[0], max(start, 0), min(stop, len(self))
        while start < stop:
            end = min((start // rows + 1) * rows, stop)
            yield start, self.read(start, end)
            start = end

    def cells(
        self, start: int, stop: int
    ) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
        """The same without the gaps: ticks, sensors and values, oldest first."""
        found = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]
        for first, block in self.blocks(start, stop):
            rows, sensors = np.nonzero(~np.isnan(block))
            found.append((first + rows, sensors, block[rows, sensors]))
        ticks, sensors, values = map(np.concatenate, zip(*found, strict=True))
        return ticks, sensors, values


class ReadingsWriter:
    """Adds readings. The caller holds the field's lock."""

    def __init__(self, store: Store, field: Description) -> None:
        self._field = field
        durable = DurableStore(store.readings)
        self._time: zarr.Array[Any] = zarr.open_array(durable, path=f"{field.name}/time")
        self._value: zarr.Array[Any] = zarr.open_array(durable, path=f"{field.name}/value")
        self._grow(self._time.shape[0])  # finishes a growth that a crash cut short

    def __len__(self) -> int:
        return self._value.shape[0]

    def write(self, rows: list[Row], ticks: int) -> list[NDArray[np.float64]]:
        """Store `rows` in an array at least `ticks` long, never over another reading.

        Returns, for each row, what its cells held before: NaN where the reading is new.
        """
        self._grow(max([ticks, *(row.tick + 1 for row in rows)]))
        by_chunk: dict[int, list[int]] = {}
        for index, row in enumerate(rows):
            by_chunk.setdefault(row.tick // self._value.chunks[0], []).append(index)
        before = {}
        for indices in by_chunk.values():
            start = min(rows[index].tick for index in indices)
            stop = max(rows[index].tick for index in indices) + 1
            block = np.asarray(self._value[start:stop])
            for index in indices:
                row = rows[index]
                before[index] = held = block[row.tick - start, row.sensors]
                block[row.tick - start, row.sensors] = np.where(np.isnan(held), row.values, held)
            self._value[start:stop] = block
        return [before[index] for index in range(len(rows))]

    def _grow(self, ticks: int) -> None:
        """`value` grows last, so its length says how much of `time` is known to be written."""
        if ticks <= len(self):
            return
        self._time.resize((ticks,))
        for start in range(len(self), ticks, 64 * TIME_CHUNK):
            span = np.arange(start, min(start + 64 * TIME_CHUNK, ticks))
            times = self._field.start_ms + span * self._field.tick_ms
            self._time[start : start + len(span)] = times
        self._value.resize((ticks, self._value.shape[1]))
