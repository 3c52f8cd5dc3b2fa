"""Words a message that was captured from the broker, for `vedette-edge decode`."""

import json
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from vedette_edge import compact
from vedette_edge.protocol import Ack, Plan, ProtocolError, Readings, Status, decode_object

# A message of protocol 1 is told by a key that no other kind has.
_KINDS: dict[str, Any] = {"epoch": Plan, "seq": Readings, "ranges": Ack, "online": Status}


def describe(captured: bytes) -> str:
    """One line of JSON. `captured` is a payload, or the same in hexadecimal."""
    with suppress(ValueError):
        captured = bytes.fromhex(captured.decode("ascii"))
    version = compact.VERSION if compact.is_compact(captured) else 1
    message = compact.decode(captured) if version == compact.VERSION else _decode_json(captured)
    body = {"protocol": version, "kind": type(message).__name__.lower(), "message": asdict(message)}
    return json.dumps(body, default=bytes.hex)


def _decode_json(payload: bytes) -> Any:
    for key in sorted(decode_object(payload).keys() & _KINDS.keys()):
        return _KINDS[key].decode(payload)
    raise ProtocolError("it has none of the keys of a plan, readings, an ack or a status")
