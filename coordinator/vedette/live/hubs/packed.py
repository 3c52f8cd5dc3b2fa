"""Protocol 2's selections and values as arrays, so that no reading costs a step in Python.

`vedette_edge.packing` does the same with the standard library alone, and is the reference.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vedette_edge.packing import DOUBLE, LONGEST_NUMBER, SINGLE, Cursor
from vedette_edge.protocol import MAX_INTEGER
from vedette_models.arrays import Floats, Indices
from vedette_models.jit import kernel

Bytes = NDArray[np.uint8]

UNUSUAL = -1  # in place of a number or an end: the kernels leave this payload to the reference
LONGEST_GAP = 2**32
_SCALES = 10.0 ** np.arange(SINGLE)


class PackedValues(Mapping[Any, float]):
    """Values by their sensors' `places`, or with `ids`, by the ids at those places."""

    def __init__(self, places: Indices, array: Floats, ids: Sequence[str] | None = None) -> None:
        self.places, self.array, self._ids = places, array, ids

    def __len__(self) -> int:
        return len(self.places)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._by_key)

    def __getitem__(self, key: Any) -> float:
        return self._by_key[key]

    @cached_property
    def _by_key(self) -> dict[Any, float]:
        places = self.places.tolist()
        keys = places if self._ids is None else [self._ids[place] for place in places]
        return dict(zip(keys, self.array.tolist(), strict=True))


class ArrayCursor(Cursor):
    def values(self) -> PackedValues:
        end, sensors, values = _values(np.frombuffer(self._payload, np.uint8), self._at)
        if end != UNUSUAL:
            self._at = end
            return PackedValues(sensors, values)
        found = super().values()  # or it raises, and says what is wrong
        sensors = np.array([min(sensor, MAX_INTEGER) for sensor in found], np.int64)
        return PackedValues(sensors, np.array([*found.values()]))


def selection(columns: Indices, numbered: Indices) -> bytes:
    """As `packing.selection`, of the places of `columns` in `numbered`. Both must ascend."""
    return _selection(columns, numbered).tobytes()


def compile_kernels() -> None:
    """So that it does not fall in a tick."""
    ArrayCursor(selection(*np.zeros((2, 0), np.int64))).values()


@kernel
def _selection(columns: Indices, numbered: Indices) -> Bytes:
    ordered = np.searchsorted(numbered, columns)
    packed = np.zeros(LONGEST_NUMBER * (len(ordered) + 1), np.uint8)
    first = end = _put(packed, 0, 2 * len(ordered))
    last = -1
    for sensor in ordered:
        end, last = _put(packed, end, sensor - last - 1), sensor
    size = last // 8 + 1  # of a bitmap
    if end - first <= size:
        return packed[:end]
    packed.fill(0)
    first = _put(packed, 0, 2 * size + 1)
    for sensor in ordered:
        packed[first + (sensor >> 3)] |= 1 << (sensor & 7)
    return packed[: first + size]


@kernel
def _put(packed: Bytes, at: int, number: int) -> int:
    """Returns where the number ends."""
    while number > 0x7F:
        packed[at], at, number = number & 0x7F | 0x80, at + 1, number >> 7
    packed[at] = number
    return at + 1


@kernel
def _number(payload: Bytes, at: int) -> tuple[int, int]:
    """The number, and where it ends."""
    number = 0
    for place in range(min(LONGEST_NUMBER, len(payload) - at)):
        byte = int(np.int64(payload[at + place]))
        number |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return number, at + place + 1
    return UNUSUAL, at


@kernel
def _selected(payload: Bytes, at: int) -> tuple[int, Indices]:
    """Where a selection ends, and its sensors: no more than there are bytes for their values."""
    head, at = _number(payload, at)
    size, left = head >> 1, len(payload) - at
    if head == UNUSUAL or size > left:
        return UNUSUAL, np.zeros(0, np.int64)
    sensors, count = np.empty(min(8 * size, left) if head & 1 else size, np.int64), 0
    if head & 1:
        for sensor in range(8 * size):
            if payload[at + (sensor >> 3)] >> (sensor & 7) & 1:
                if count == len(sensors):
                    return UNUSUAL, sensors
                sensors[count], count = sensor, count + 1
        return at + size, sensors[:count]
    last = -1
    for i in range(size):
        gap, at = _number(payload, at)
        if not 0 <= gap < LONGEST_GAP:
            return UNUSUAL, sensors
        sensors[i] = last = last + gap + 1
    return at, sensors


@kernel
def _values(payload: Bytes, at: int) -> tuple[int, Indices, Floats]:
    """Where the values end, their sensors, and the values."""
    at, sensors = _selected(payload, at)
    values, widths = np.zeros(len(sensors)), np.zeros(len(sensors), np.int64)
    if at == UNUSUAL:
        return at, sensors, values
    for i in range(len(sensors)):
        code, at = _number(payload, at)
        digits, kind = (code >> 4) ^ -(code >> 3 & 1), code & 7
        if code == UNUSUAL or abs(digits) > MAX_INTEGER:  # as a float, it would be rounded twice
            return UNUSUAL, sensors, values
        if kind < SINGLE:
            values[i] = digits / _SCALES[kind]
        else:
            widths[i] = 8 if kind == DOUBLE else 4
    raw = np.zeros(8, np.uint8)
    single, double = raw.view(np.float32), raw.view(np.float64)
    for i in range(len(sensors)):
        if not widths[i]:
            continue
        if at + widths[i] > len(payload):
            return UNUSUAL, sensors, values
        for place in range(widths[i]):
            raw[place] = payload[at + place]
        values[i] = double[0] if widths[i] == 8 else np.float64(single[0])
        if np.isinf(values[i]):
            values[i] = np.nan
        at += int(widths[i])
    return at, sensors, values
