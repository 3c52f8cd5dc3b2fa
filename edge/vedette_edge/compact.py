"""Protocol 2: binary messages, on the topics of protocol 1. docs/protocol.md is the specification.

Sensors go by their places in a numbering, whose id every message carries. The first byte gives the
kind of message, and is one with which no UTF-8 text can start.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from vedette_edge.packing import Cursor, numbers, selection, text, values, zigzag
from vedette_edge.protocol import MAX_MESSAGE_BYTES, NAME, Ack, ProtocolError

VERSION = 2
NUMBERING, QUERY, PLAN, BATCH = range(0xF8, 0xFC)
ID_BYTES = 6
MOST_ENTRIES = 4096  # in a batch
# The flags of a plan, and of a batch's entry.
HAS_ACK, HAS_BANDS = 1, 2
HAS_CLOCK, MORE = 1, 2


@dataclass(frozen=True)
class Numbering:
    """What stays the same from plan to plan. A long list of sensors comes in several parts."""

    id: bytes
    epoch: str
    start: int  # the time of tick 0
    tick_ms: int
    lockstep: bool
    count: int  # of the sensors in all parts
    first: int  # the number of this part's first
    sensors: Sequence[str]

    def encode(self) -> bytes:
        timing = numbers(zigzag(self.start), self.tick_ms, self.lockstep, self.count, self.first)
        head = bytes([NUMBERING]) + self.id + text(self.epoch) + timing
        return head + b"".join(map(text, self.sensors))

    @classmethod
    def read(cls, numbering: bytes, cursor: Cursor) -> Self:
        epoch, start = _name(cursor), cursor.signed()
        tick_ms, lockstep, count, first = (cursor.number() for _ in range(4))
        sensors = []
        while not cursor.ended:
            sensors.append(cursor.text())
        if not tick_ms or first + len(sensors) > count:
            raise ProtocolError("a numbering has no tick length, or more sensors than it says")
        return cls(numbering, epoch, start, tick_ms, bool(lockstep), count, first, sensors)

    def time_of(self, tick: int) -> int:
        return self.start + tick * self.tick_ms

    def named(self, sensors: Iterable[int]) -> list[str]:
        try:
            return [self.sensors[sensor] for sensor in sensors]
        except IndexError:
            raise self.beyond() from None

    def beyond(self) -> ProtocolError:
        return ProtocolError(f"it names a sensor beyond the {self.count} numbered")


@dataclass(frozen=True)
class Query:
    """A hub asks for a numbering that it does not have."""

    numbering: bytes

    def encode(self) -> bytes:
        return bytes([QUERY]) + self.numbering


@dataclass(frozen=True)
class Bands:
    """A reading is outside its band if it steps further than this, or newly passes a limit."""

    steps: Mapping[int, float] = field(default_factory=dict)
    lows: Mapping[int, float] = field(default_factory=dict)
    highs: Mapping[int, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Plan:
    numbering: bytes
    tick: int
    share: int
    cycle: Sequence[Sequence[int]]  # tick t reads the selection at t modulo its length
    ticks: int = 1  # how many it covers
    age_ms: int = 0  # of the tick, when the plan was sent
    bands: Bands | None = None  # with them, the hub sleeps
    ack: Ack | None = None

    def encode(self, select: Callable[[Any], bytes] = selection) -> bytes:
        flags = HAS_ACK * bool(self.ack) + HAS_BANDS * bool(self.bands)
        parts = [bytes([PLAN]), self.numbering]
        parts += [numbers(flags, self.tick, self.age_ms, self.ticks, self.share, len(self.cycle))]
        parts += map(select, self.cycle)
        if bands := self.bands:
            parts += map(values, (bands.steps, bands.lows, bands.highs))
        if ack := self.ack:
            parts += [text(ack.spool), numbers(len(ack.ranges))]
            parts += [numbers(first, last - first) for first, last in ack.ranges]
        return b"".join(parts)

    @classmethod
    def read(cls, numbering: bytes, cursor: Cursor) -> Self:
        flags, tick, age_ms, ticks, share, turn = (cursor.number() for _ in range(6))
        if not (ticks and turn):
            raise ProtocolError("a plan covers no ticks, or has no selection")
        cycle, bands, ack = [cursor.selection() for _ in range(turn)], None, None
        if flags & HAS_BANDS:
            bands = Bands(cursor.values(), cursor.values(), cursor.values())
        if flags & HAS_ACK:
            spool = _name(cursor)
            ranges = [(cursor.number(), cursor.number()) for _ in range(cursor.number())]
            ack = Ack(spool, tuple((first, first + more) for first, more in ranges))
        return cls(numbering, tick, share, cycle, ticks, age_ms, bands, ack)


@dataclass(frozen=True)
class Entry:
    """One spooled message: what protocol 1 would send as `Readings`."""

    seq: int
    tick: int
    values: Mapping[int, float]
    errors: Mapping[int, str] = field(default_factory=dict)
    clock_ms: int | None = None  # the hub's wall clock, less the tick's start
    more: bool = False

    def encode(self) -> bytes:
        reasons: dict[str, list[int]] = {}
        for sensor, reason in self.errors.items():
            reasons.setdefault(reason, []).append(sensor)
        clock = [] if self.clock_ms is None else [zigzag(self.clock_ms)]
        head = numbers(HAS_CLOCK * len(clock) + MORE * self.more, self.seq, self.tick, *clock)
        errors = (text(reason) + selection(sensors) for reason, sensors in reasons.items())
        return head + values(self.values) + numbers(len(reasons)) + b"".join(errors)

    @classmethod
    def read(cls, cursor: Cursor) -> Self:
        flags, seq, tick = cursor.number(), cursor.number(), cursor.number()
        clock_ms = cursor.signed() if flags & HAS_CLOCK else None
        read = cursor.values()
        errors: dict[int, str] = {}
        for _ in range(cursor.number()):
            reason = cursor.text()
            errors |= dict.fromkeys(cursor.selection(), reason)
        return cls(seq, tick, read, errors, clock_ms, bool(flags & MORE))


@dataclass(frozen=True)
class Batch:
    """Readings of any number of ticks."""

    numbering: bytes
    spool: str
    through: int | None  # the hub has now sent all that it has read up to this tick
    entries: Sequence[Entry] = ()

    def encode(self) -> bytes:
        """Entries come last, so more can be appended to the result."""
        through = 0 if self.through is None else self.through + 1
        head = bytes([BATCH]) + self.numbering + text(self.spool) + numbers(through)
        return head + b"".join(entry.encode() for entry in self.entries)

    @classmethod
    def read(cls, numbering: bytes, cursor: Cursor) -> Self:
        spool, through, entries = _name(cursor), cursor.number(), list[Entry]()
        while not cursor.ended:
            if len(entries) == MOST_ENTRIES:
                raise ProtocolError(f"a batch has more than {MOST_ENTRIES} entries")
            entries.append(Entry.read(cursor))
        return cls(numbering, spool, through - 1 if through else None, entries)


def is_compact(payload: bytes) -> bool:
    return payload[:1] >= bytes([NUMBERING])


def decode(payload: bytes, reader: type[Cursor] = Cursor) -> Numbering | Query | Plan | Batch:
    """Bytes after the end of a plan or a query are ignored, so that these can be extended."""
    if len(payload) > MAX_MESSAGE_BYTES:
        raise ProtocolError(f"{len(payload)} bytes is over the limit of {MAX_MESSAGE_BYTES}")
    cursor = reader(payload)
    kind, numbering = cursor.take(1)[0], cursor.take(ID_BYTES)
    if kind == NUMBERING:
        return Numbering.read(numbering, cursor)
    if kind == QUERY:
        return Query(numbering)
    if kind == PLAN:
        return Plan.read(numbering, cursor)
    if kind == BATCH:
        return Batch.read(numbering, cursor)
    raise ProtocolError(f"no message of protocol 2 starts with the byte {kind:#x}")


def _name(cursor: Cursor) -> str:
    if not NAME.fullmatch(name := cursor.text()):
        raise ProtocolError('an epoch or a spool must be 1 to 64 letters, digits, "_" or "-"')
    return name
