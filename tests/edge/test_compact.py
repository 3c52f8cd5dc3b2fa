"""Protocol 2's messages: exact, and safe to decode whatever they hold."""

import io
import json
import re
import struct
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vedette_edge import cli, compact, packing
from vedette_edge.compact import Bands, Batch, Entry, Numbering, Plan, Query
from vedette_edge.protocol import Ack, ProtocolError

ID = bytes.fromhex("a1a2a3a4a5a6")
seeded = settings(max_examples=200, derandomize=True, deadline=None, database=None)
finite = st.floats(allow_nan=False, allow_infinity=False)
rounded = st.builds(round, st.floats(-1e11, 1e11), st.integers(0, 6))
sensors = st.integers(0, 300) | st.integers(0, 10**6)
# In the order of the manual's test vectors.
VECTORS = [
    Query(ID),
    Numbering(ID, "e1", 1_700_000_000_000, 1000, False, 3, 0, ["t1", "t2", "°C"]),
    Plan(ID, 41, 2, [[0, 2]], ack=Ack("d7", ((7, 11),))),
    Plan(ID, 300, 2, [[0, 2], [1]], 30, 12, Bands({0: 0.5, 1: 12.0}, {}, {2: 90.0})),
    Batch(ID, "d7", 41, [Entry(12, 41, {0: 21.5, 2: -3.0}, {1: "off"}, clock_ms=12)]),
    Batch(ID, "d7", None, [Entry(13, 42, {9: 2.0**-20}, more=True), Entry(14, 42, {1: 1 / 3})]),
]


def bits(values):
    return {sensor: struct.pack("d", value) for sensor, value in values.items()}


@seeded
@given(st.dictionaries(sensors, finite | rounded | st.floats(width=32, min_value=-9, max_value=9)))
def test_every_float_comes_back_bit_for_bit(values):
    cursor = packing.Cursor(packing.values(values))
    assert bits(cursor.values()) == bits(values)
    assert cursor.ended


@pytest.mark.parametrize(
    ("value", "size"), [(0, 1), (7, 1), (21.5, 2), (-99.9, 2), (101_739, 3), (-0.0, 5), (1 / 3, 9)]
)
def test_usual_readings_take_two_or_three_bytes(value, size):
    assert len(packing.values({0: value})) - len(packing.selection([0])) == size


def test_selection_is_the_shorter_of_a_list_and_a_bitmap():
    assert len(packing.selection([5, 900])) == 4
    assert len(packing.selection(range(0, 128, 4))) == 17


@seeded
@given(st.binary(max_size=60), st.sampled_from(VECTORS), st.integers(0, 60), st.integers(0, 3))
def test_any_bytes_are_decoded_or_refused(noise, sound, at, removed):
    whole = sound.encode()
    for payload in (noise, whole[:at] + noise, whole[:at] + noise[:1] + whole[at + removed :]):
        try:
            message = compact.decode(payload)
        except ProtocolError:
            assert payload != whole
        else:
            assert message.encode()[:7] == payload[:7]


@pytest.mark.parametrize("count", [2**20, 2**53])
def test_count_that_the_payload_cannot_hold_is_refused(count):
    head = Batch(ID, "s", None).encode() + packing.numbers(0, 1, 1)
    for payload in (head + packing.numbers(count), head + packing.numbers(0, count)):
        with pytest.raises(ProtocolError, match="missing"):
            compact.decode(payload)


def test_payload_that_would_make_too_much_work_is_refused():
    errors = packing.numbers(0, 1, 1, 0, 1) + packing.text("") + packing.numbers(2 * 70_000 + 1)
    for entries in (errors + b"\xff" * 70_000, Entry(1, 1, {}).encode() * 5000):
        with pytest.raises(ProtocolError, match="more than"):
            compact.decode(Batch(ID, "s", None).encode() + entries)


def test_the_manuals_vectors_are_these_messages():
    manual = (Path(__file__).parents[2] / "docs/protocol.md").read_text()
    written = re.findall(r"^\|.*\| `(f[89ab] [0-9a-f ]+)` \|$", manual, re.MULTILINE)
    assert [bytes.fromhex(one) for one in written] == [one.encode() for one in VECTORS]
    assert [compact.decode(bytes.fromhex(one)) for one in written] == VECTORS


@pytest.mark.parametrize(
    "captured", [VECTORS[4].encode(), VECTORS[4].encode().hex().encode() + b"\n"]
)
def test_captured_message_is_printed(monkeypatch, capsys, captured):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(captured)))
    assert cli.main(["decode"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["protocol"], printed["kind"]) == (2, "batch")
    assert printed["message"]["entries"][0]["values"] == {"0": 21.5, "2": -3.0}


def test_captured_json_is_printed_and_rubbish_is_refused(tmp_path, capsys):
    (file := tmp_path / "captured").write_bytes(Ack("s", ((1, 2),)).encode())
    assert cli.main(["decode", str(file)]) == 0
    assert json.loads(capsys.readouterr().out)["kind"] == "ack"
    file.write_bytes(VECTORS[2].encode()[:-1])
    assert cli.main(["decode", str(file)]) == 2
    assert "missing; give one whole payload" in capsys.readouterr().err
