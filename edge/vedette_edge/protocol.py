"""The topics, and the JSON messages of protocol 1. docs/protocol.md is the specification."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, TypeVar

PREFIX = "vedette/v1"
NAME = re.compile(r"[A-Za-z0-9_-]{1,64}")
# Half of the 1 MiB at which many brokers drop a client.
MAX_MESSAGE_BYTES = 512 * 1024
# Objects and lists within each other. The protocol's own messages need 3.
MAX_DEPTH = 16
# Whole numbers above this do not survive a JSON library that uses doubles.
MAX_INTEGER = 2**53
# The reasons in `Readings.errors` that the coordinator knows by their words.
NOT_LISTED = "not in this hub's config"
# A reason that begins so is no fault: the device reports when it chooses, and is not overdue.
NOT_DUE = "nothing new yet"

_AS_SQUARE = bytes.maketrans(b"{}", b"[]")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))

T = TypeVar("T")
_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False)


class ProtocolError(ValueError):
    """A topic or payload does not follow the protocol."""


class Publication(NamedTuple):
    """A message on its way to or from the broker."""

    topic: str
    payload: bytes
    retain: bool = False

    @property
    def wire_bytes(self) -> int:
        """The size of its MQTT packet, at QoS 0."""
        rest = 2 + len(self.topic) + len(self.payload)
        return 1 + -(-rest.bit_length() // 7) + rest


@dataclass(frozen=True)
class Topic:
    """`kind` is plan, readings, ack or status. A status belongs to no field."""

    site: str
    hub: str
    kind: str
    field: str = ""

    def __str__(self) -> str:
        return f"{PREFIX}/{self.site}/{self.hub}/{self.kind}/{self.field}".rstrip("/")

    @classmethod
    def parse(cls, text: str) -> Self:
        levels = text.removeprefix(f"{PREFIX}/").split("/")
        named = len(levels) in (3, 4) and all(NAME.fullmatch(level) for level in levels)
        if not (named and text.startswith(f"{PREFIX}/")):
            raise ProtocolError(f"{text[:200]!r} is not a Vedette topic")
        return cls(*levels)


@dataclass(frozen=True)
class Plan:
    """One hub's part of one tick."""

    epoch: str  # names the field's store; ticks only ever go up within an epoch
    tick: int
    time: int  # the tick's start, in milliseconds since 1970 UTC
    tick_ms: int
    share: int  # how many sensors to read each tick when no plans come
    sensors: tuple[str, ...]
    lockstep: bool = False  # a replay: ticks follow plans, not the clock

    def encode(self) -> bytes:
        return _encode(vars(self))

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        body = decode_object(payload)
        sensors = _get(body, "sensors", list)
        if not all(isinstance(sensor, str) for sensor in sensors):
            raise ProtocolError('"sensors" must be a list of strings')
        return cls(
            epoch=_name(body, "epoch"),
            tick=_integer(body, "tick"),
            time=_integer(body, "time", least=-MAX_INTEGER),
            tick_ms=_integer(body, "tick_ms", least=1),
            share=_integer(body, "share"),
            sensors=tuple(sensors),
            lockstep=_get(body, "lockstep", bool, False),
        )


@dataclass(frozen=True)
class Readings:
    """What one hub read in one tick.

    Decoding turns any value that is not a finite number into NaN, so that one bad value does
    not cost the rest of the message.
    """

    spool: str  # names the hub's spool; seq never repeats within one
    seq: int
    time: int | None  # the tick's start; None when the hub could not tell which tick it was
    values: Mapping[str, float]
    errors: Mapping[str, str] = field(default_factory=dict)  # why a sensor gave no value
    clock: int | None = None  # the hub's own wall clock, which may be wrong
    more: bool = False  # it is a part of the tick's answer, and not the last

    def encode(self) -> bytes:
        body = vars(self).copy()
        if not self.more:
            del body["more"]
        return _encode(body)

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        body = decode_object(payload)
        errors = _get(body, "errors", dict, {})
        if not all(isinstance(reason, str) for reason in errors.values()):
            raise ProtocolError('"errors" must map sensors to strings')
        return cls(
            spool=_name(body, "spool"),
            seq=_integer(body, "seq"),
            time=_optional_time(body, "time"),
            values=_numbers(_get(body, "values", dict)),
            errors=errors,
            clock=_optional_time(body, "clock"),
            more=body.get("more") is True,
        )


@dataclass(frozen=True)
class Ack:
    """These messages are durably stored, and the hub may forget them."""

    spool: str
    ranges: tuple[tuple[int, int], ...]  # first and last seq, both included

    @classmethod
    def of(cls, spool: str, seqs: Iterable[int]) -> Self:
        ranges: list[tuple[int, int]] = []
        for seq in sorted(set(seqs)):
            first = ranges.pop()[0] if ranges and ranges[-1][1] == seq - 1 else seq
            ranges.append((first, seq))
        return cls(spool, tuple(ranges))

    def encode(self) -> bytes:
        return _encode(vars(self))

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        body = decode_object(payload)
        ranges = _get(body, "ranges", list)
        for pair in ranges:
            if not (isinstance(pair, list) and len(pair) == 2 and all(map(_is_integer, pair))):
                raise ProtocolError('"ranges" must be a list of [first, last] pairs')
        return cls(_name(body, "spool"), tuple((first, last) for first, last in ranges))


@dataclass(frozen=True)
class Status:
    """A hub's retained announcement. Its last will is the same with `online` false."""

    online: bool
    backlog: int = 0  # messages in the spool
    lost: int = 0  # readings that the spool has had to drop
    corrupt: bool = False  # a corrupt spool has been set aside
    run: str = ""  # new at every start, which tells two hubs of one name apart
    sensors: int = 0  # how many its config lists
    fields: int = 0  # how many have sent it plans
    protocol: int = 0  # the newest that it speaks, if it says

    def encode(self) -> bytes:
        said = {key: value for key, value in vars(self).items() if value}
        return _encode({"online": self.online} | said)

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        body = dict.fromkeys(("backlog", "lost", "sensors", "fields"), 0) | decode_object(payload)
        return cls(
            online=_get(body, "online", bool),
            backlog=_integer(body, "backlog"),
            lost=_integer(body, "lost"),
            corrupt=_get(body, "corrupt", bool, False),
            run=_name(body, "run") if "run" in body else "",
            sensors=_integer(body, "sensors"),
            fields=_integer(body, "fields"),
            protocol=body["protocol"] if _is_integer(body.get("protocol")) else 0,
        )


def _encode(body: Mapping[str, object]) -> bytes:
    return _ENCODER.encode(body).encode()


def decode_object(payload: bytes) -> dict[str, Any]:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise ProtocolError(f"{len(payload)} bytes is over the limit of {MAX_MESSAGE_BYTES}")
    if _too_deep(payload):
        raise ProtocolError(f"brackets do not match, or nest more than {MAX_DEPTH} deep")
    try:
        body = json.loads(payload.decode())
    except ValueError as error:
        raise ProtocolError(f"not JSON in UTF-8: {error}") from None
    if not isinstance(body, dict):
        raise ProtocolError("not a JSON object")
    return body


def _too_deep(payload: bytes) -> bool:
    """Takes linear time, and never loops over the bytes in Python."""
    marks = payload.translate(_AS_SQUARE, _NOT_STRUCTURE)
    if marks.count(b"[") <= MAX_DEPTH:
        return False
    if b"\\" in payload:  # an escaped quote does not end a string
        unescaped = payload.replace(b"\\\\", b"").replace(b'\\"', b"")
        marks = unescaped.translate(_AS_SQUARE, _NOT_STRUCTURE)
    brackets = b"".join(marks.split(b'"')[::2])  # those outside strings
    for _ in range(MAX_DEPTH):
        brackets = brackets.replace(b"[]", b"")  # the innermost level
    return bool(brackets)


def _get(body: Mapping[str, Any], key: str, kind: type[T], default: T | None = None) -> T:
    value = body.get(key, default)
    if not isinstance(value, kind):
        expected = {str: "a string", list: "a list", dict: "an object", bool: "true or false"}
        raise ProtocolError(f'"{key}" must be {expected[kind]}')
    return value


def _name(body: Mapping[str, Any], key: str) -> str:
    value = _get(body, key, str)
    if not NAME.fullmatch(value):
        raise ProtocolError(f'"{key}" must be 1 to 64 letters, digits, "_" or "-"')
    return value


def _is_integer(value: object) -> bool:
    return type(value) is int and abs(value) <= MAX_INTEGER


def _integer(body: Mapping[str, Any], key: str, least: int = 0) -> int:
    if not _is_integer(body.get(key)) or body[key] < least:
        raise ProtocolError(f'"{key}" must be a whole number from {least} to {MAX_INTEGER}')
    return int(body[key])


def _optional_time(body: Mapping[str, Any], key: str) -> int | None:
    return None if body.get(key) is None else _integer(body, key, least=-MAX_INTEGER)


def _numbers(raw: dict[str, Any]) -> dict[str, float]:
    if set(map(type, raw.values())) == {float} and math.isfinite(sum(raw.values())):
        return raw  # the usual case, found without a call for each value
    return {sensor: _number(value) for sensor, value in raw.items()}


def _number(raw: Any) -> float:
    try:
        return float(raw) if type(raw) in (int, float) and math.isfinite(raw) else math.nan
    except OverflowError:
        return math.nan
