import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vedette_edge import protocol
from vedette_edge.protocol import MAX_DEPTH, MAX_MESSAGE_BYTES, ProtocolError, Readings, Status

AWKWARD = st.text('[]{}"\\aé', max_size=30)


@settings(derandomize=True, deadline=None)
@given(levels=st.lists(st.tuples(st.booleans(), AWKWARD), min_size=12, max_size=MAX_DEPTH + 3))
def test_only_real_nesting_counts_towards_the_limit(levels):
    value = 0
    for is_list, text in levels:
        value = [text, value] if is_list else {text: value}
    payload = json.dumps({"online": True, "wide": [[], {}] * 20, "deep": value}).encode()
    if 1 + len(levels) <= MAX_DEPTH:
        assert Status.decode(payload).online
    else:
        with pytest.raises(ProtocolError, match=f"more than {MAX_DEPTH} deep"):
            Status.decode(payload)


def test_sensor_ids_may_be_full_of_brackets():
    readings = Readings("spool", 1, 0, {f'rack[[{{"{i}\\': 1.0 for i in range(100)})
    assert Readings.decode(readings.encode()) == readings


@pytest.mark.parametrize("unit", [b"[", b'{"a":', b'["]",', b'["\\"]",', b'["\\\\",'])
def test_deep_message_is_refused_before_it_is_parsed(unit, monkeypatch):
    monkeypatch.delattr(protocol, "json")
    with pytest.raises(ProtocolError, match="deep"):
        Readings.decode(unit * (MAX_MESSAGE_BYTES // len(unit)))
