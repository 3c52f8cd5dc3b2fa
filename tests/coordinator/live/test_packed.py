"""The coordinator's kernels for protocol 2, against the hub's plain Python."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vedette.live.hubs.packed import ArrayCursor, selection
from vedette_edge import packing
from vedette_edge.protocol import MAX_INTEGER, ProtocolError

SEEDED = settings(max_examples=200, derandomize=True, deadline=None, database=None)
SENSORS = st.sets(st.integers(0, 40)) | st.sets(st.integers(0, 100_000))
VALUES = st.floats() | st.floats(width=32) | st.integers(-(10**7), 10**7).map(lambda n: n / 100)


def read(cursor):
    try:
        values = cursor.values()
    except ProtocolError as error:
        return str(error)
    exact = [(min(sensor, MAX_INTEGER), value.hex()) for sensor, value in values.items()]
    return exact, cursor.ended


@SEEDED
@given(SENSORS)
def test_selection_is_the_same_bytes(sensors):
    numbered = 3 * np.arange(max(sensors, default=0) + 1)
    assert selection(numbered[sorted(sensors)], numbered) == packing.selection(sensors)


@SEEDED
@given(SENSORS, st.data())
def test_values_are_the_same_bits_and_a_changed_byte_has_the_same_effect(sensors, data):
    payload = packing.values({sensor: data.draw(VALUES) for sensor in sensors})
    at, noise = data.draw(st.integers(0, len(payload))), data.draw(st.binary(max_size=10))
    for tried in (payload, payload[:at], payload[:at] + noise + payload[at + 1 :]):
        assert read(ArrayCursor(tried)) == read(packing.Cursor(tried))


@pytest.mark.parametrize(
    "numbers", [(2, 2**62, 8), (2, 0, (2**55 + 2) << 3 | 1), (2**62,), (2**62 + 1,)]
)
def test_huge_numbers_have_the_same_effect(numbers):
    payload = packing.numbers(*numbers)
    assert read(ArrayCursor(payload)) == read(packing.Cursor(payload))
