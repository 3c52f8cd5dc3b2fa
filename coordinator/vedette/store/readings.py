"""A field's readings: the zarr array value(time, sensor), one row a tick, NaN where unread."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import BloscCodec, ZstdCodec

from vedette.store.arrays import file_shape, open_array, open_group, tiling
from vedette.store.description import StoredField
from vedette.store.layout import Store

# Every commit rewrites the newest file, so more rows in it would mean fewer files but more wear.
FILE_ROWS, MOST_CHUNK_ROWS = 1024, 4096
TIME_CHUNK = 2**14


@dataclass(frozen=True)
class Row:
    """Some of one tick's readings."""

    tick: int
    sensors: NDArray[np.int64]
    values: NDArray[np.float64]


def holds_readings(store: Store, name: str) -> bool:
    return bool((store.readings / name / "value" / "c").names())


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
        self._value = open_array(store.readings, f"{name}/value")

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
    """Adds readings, to a store that is claimed for the field.

    It writes one file at a time: zarr would go on with the others after one had failed, and they
    might land on top of a later write.
    """

    def __init__(self, store: Store, field: StoredField) -> None:
        self._field = field
        self._time = open_array(store.readings, f"{field.name}/time", "r+")
        self._value = open_array(store.readings, f"{field.name}/value", "r+")
        self._grow(self._time.shape[0])  # finishes a growth that a crash cut short

    def __len__(self) -> int:
        return self._value.shape[0]

    def write(self, rows: list[Row], ticks: int) -> list[NDArray[np.float64]]:
        """Store `rows` in an array at least `ticks` long, never over another reading.

        Returns, for each row, what its cells held before: NaN where the reading is new.
        """
        known = len(self)
        self._grow(max([ticks, *(row.tick + 1 for row in rows)]))
        by_chunk: dict[int, list[int]] = {}
        for index, row in enumerate(rows):
            by_chunk.setdefault(row.tick // self._value.chunks[0], []).append(index)
        before = {}
        for indices in by_chunk.values():
            start = min(rows[index].tick for index in indices)
            stop = max(rows[index].tick for index in indices) + 1
            fresh = start >= known  # so there is nothing to decode
            shape = stop - start, self._value.shape[1]
            block = np.full(shape, np.nan) if fresh else np.asarray(self._value[start:stop])
            for index in indices:
                row = rows[index]
                before[index] = held = block[row.tick - start, row.sensors]
                block[row.tick - start, row.sensors] = np.where(np.isnan(held), row.values, held)
            for left in range(0, block.shape[1], width := file_shape(self._value)[1]):
                self._value[start:stop, left : left + width] = block[:, left : left + width]
        return [before[index] for index in range(len(rows))]

    def _grow(self, ticks: int) -> None:
        """`value` grows last, so its length says how much of `time` is known to be written."""
        if ticks <= len(self):
            return
        self._time.resize((ticks,))
        for first in range(len(self) // TIME_CHUNK * TIME_CHUNK, ticks, TIME_CHUNK):
            span = np.arange(first, min(first + TIME_CHUNK, ticks))
            self._time[first : first + len(span)] = (
                self._field.start_ms + span * self._field.tick_ms
            )
        self._value.resize((ticks, self._value.shape[1]))
