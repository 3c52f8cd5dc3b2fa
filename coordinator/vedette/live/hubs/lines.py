"""Puts plans and acks into each hub's protocol, reads its answers, and counts the link's use."""

import functools
import hashlib
import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import numpy as np

from vedette.config.spec import FieldSpec
from vedette.live.hubs.packed import ArrayCursor, PackedValues, compile_kernels, selection
from vedette.live.hubs.throttle import Throttle
from vedette.live.status import Totals
from vedette.store.description import StoredField
from vedette_edge import compact
from vedette_edge.compact import Numbering
from vedette_edge.protocol import Ack, Plan, ProtocolError, Publication, Readings, Status, Topic
from vedette_models.arrays import Indices

PART_CHARACTERS = 8000  # of ids in one part of a numbering, so that any broker takes it
# A hub with nothing to read is told to expect no plan for as long as it takes, on average, to be
# asked for so many readings; and for no more than so many ticks.
QUIET_READINGS, MOST_QUIET_TICKS = 3, 60
# What a batch's parts count for against a hub's allowance: about what they would in JSON.
ENTRY_BYTES, READING_BYTES = 512, 16
REPLAY_HOLD_SECONDS = 1.0  # for an ack; a live field holds one for up to a tick


class HubPlan(NamedTuple):
    """One hub's plan, with its sensors as ascending columns of the table."""

    tick: int
    share: int
    cycle: Sequence[Indices]  # a single selection, unless the hub is to sleep
    ticks: int = 1
    bands: compact.Bands | None = None


class Answer(NamedTuple):
    """One payload from a hub."""

    hub: str
    messages: Sequence[Readings]
    through: int | None  # the hub has sent all that it has read up to this tick, if it says so
    wire_bytes: int


class _Numbered:
    """The sensors that a hub may be asked for: its own, and those with no hub in the table."""

    def __init__(self, field: StoredField, lockstep: bool, columns: Indices) -> None:
        ids = [field.sensors.ids[column] for column in columns.tolist()]
        whole = Numbering(
            b"", field.epoch, field.start_ms, field.tick_ms, lockstep, len(ids), 0, ids
        )
        # The id is a digest, so it is the same after a restart, and another for any other table.
        self.whole = replace(whole, id=hashlib.sha256(whole.encode()).digest()[: compact.ID_BYTES])
        self._columns, self._ids = columns, field.sensors.ids

    def selection(self, columns: Indices) -> bytes:
        return selection(columns, self._columns)

    def renumbered(self, by_column: Mapping[int, float]) -> dict[int, float]:
        numbers = self._columns.searchsorted(np.fromiter(by_column, np.int64)).tolist()
        return dict(zip(numbers, by_column.values(), strict=True))

    def named(self, entry: compact.Entry, spool: str) -> Readings:
        """`entry` must have been read by an `ArrayCursor`."""
        packed, time = cast(PackedValues, entry.values), self.whole.time_of(entry.tick)
        try:
            values = PackedValues(self._columns[packed.places], packed.array, self._ids)
            errors = {self.whole.sensors[sensor]: why for sensor, why in entry.errors.items()}
        except IndexError:
            raise self.whole.beyond() from None
        clock = None if entry.clock_ms is None else time + entry.clock_ms
        return Readings(spool, entry.seq, time, values, errors, clock, entry.more)

    def parts(self) -> list[Numbering]:
        ids = self.whole.sensors
        part_of = np.cumsum([len(sensor) + 1 for sensor in ids]) // PART_CHARACTERS
        firsts = [0, *(np.flatnonzero(np.diff(part_of)) + 1).tolist()]
        spans = zip(firsts, [*firsts[1:], len(ids)], strict=True)
        return [replace(self.whole, first=first, sensors=ids[first:stop]) for first, stop in spans]


@dataclass
class _Line:
    compact: bool = False  # whether the hub speaks protocol 2
    plan: HubPlan | None = None  # the last that was sent
    quiet_until: int = -1  # the last tick for which it needs no empty plan
    acks: list[Ack] = field(default_factory=list)  # that wait for a plan to ride on
    draining: bool = False  # whether it has sent late readings since its last ack
    woke_at: int = -1  # the last tick in which its link was used


class Lines:
    """A hub gets protocol 2 while its status offers that, and protocol 1 otherwise."""

    def __init__(
        self,
        site: str,
        spec: FieldSpec,
        field: StoredField,
        totals: Totals,
        online: Container[str],
        throttle: Throttle,
    ) -> None:
        self._online, self._throttle = online, throttle
        self._site, self._spec, self._field, self._totals = site, spec, field, totals
        self._names, self._hub = spec.sensors.hub_places
        self._named = set(self._names)
        self._numbered: dict[str, _Numbered] = {}
        self._lines: dict[str, _Line] = {}
        self._held: dict[str, float] = {}  # the hubs with acks, and when those must go by
        self._outbox: list[Publication] = []
        self.tick = 0  # to which the link's use is put down
        compile_kernels()

    def take_outbox(self) -> list[Publication]:
        outbox, self._outbox = self._outbox, []
        return outbox

    def is_compact(self, hub: str) -> bool:
        return hub in self._lines and self._lines[hub].compact

    def hear_status(self, hub: str, status: Status) -> None:
        speaks = status.online and status.protocol >= compact.VERSION
        if speaks or hub in self._lines:
            line = self._line(hub)
            line.compact, line.quiet_until = speaks, -1  # it may have started again

    def decode(self, hub: str, message: Publication) -> Answer | None:
        """None for a query, which this answers, and for readings in an outdated numbering.

        Those are not acknowledged, so the hub sends them again once it has the new one.
        """
        if not compact.is_compact(message.payload):
            return Answer(hub, [Readings.decode(message.payload)], None, message.wire_bytes)
        batch, numbered = compact.decode(message.payload, ArrayCursor), self._numbering(hub)
        if isinstance(batch, compact.Query):
            self.count(hub, message.wire_bytes)
            for part in numbered.parts():
                self._publish(hub, "plan", payload := part.encode())
                self._throttle.charge(hub, len(payload))
            return None
        if not isinstance(batch, compact.Batch):
            raise ProtocolError("neither readings nor a query")
        for entry in batch.entries:
            readings = len(entry.values) + len(entry.errors)
            self._throttle.charge(hub, ENTRY_BYTES + READING_BYTES * readings)
        if batch.numbering != numbered.whole.id:
            return None
        messages = [numbered.named(entry, batch.spool) for entry in batch.entries]
        self._line(hub).compact = True
        return Answer(hub, messages, batch.through, message.wire_bytes)

    def count(self, hub: str, wire_bytes: int) -> None:
        self._totals.link_bytes += wire_bytes
        if (line := self._lines.get(hub)) and line.woke_at < self.tick:
            line.woke_at = self.tick
            self._totals.wake_ups += 1

    def send(self, hub: str, plan: HubPlan, now: float) -> None:
        line = self._line(hub)
        if line.compact and not (plan.bands or len(plan.cycle[0])):
            if plan.tick <= line.quiet_until and not line.acks:
                return
            plan = plan._replace(ticks=self._quiet_ticks(hub))
        # A hub begins to rotate only two ticks after one in which it was owed a plan.
        line.plan, line.quiet_until = plan, plan.tick + plan.ticks
        self.repeat(hub, now)

    def repeat(self, hub: str, now: float) -> None:
        """Send the hub's last plan."""
        line, field = self._line(hub), self._field
        if not (plan := line.plan):
            return
        if line.compact:
            self._publish(hub, "plan", self._compact(hub, plan, now))
        elif not plan.bands:
            sensors = tuple(map(field.sensors.ids.__getitem__, plan.cycle[0].tolist()))
            timing = field.epoch, plan.tick, field.time_of(plan.tick), field.tick_ms
            whole = Plan(*timing, plan.share, sensors, lockstep=self._spec.replay is not None)
            self._publish(hub, "plan", whole.encode())

    def hurry_ack(self, hub: str) -> None:
        """It is draining its spool or waiting to sleep, so its next ack must not wait."""
        if hub in self._lines:
            self._lines[hub].draining = True

    def acknowledge(self, hub: str, ack: Ack, now: float) -> None:
        line = self._lines.get(hub)
        if line and line.compact and not line.draining:
            line.acks.append(ack)
            hold = REPLAY_HOLD_SECONDS if self._spec.replay else self._field.tick_ms / 1000
            self._held.setdefault(hub, now + hold)
            return
        if line:
            line.draining = False
        self._publish(hub, "ack", ack.encode())

    def release_acks(self, now: float = math.inf) -> None:
        """Send those for which no plan has come."""
        for hub in [hub for hub, due in self._held.items() if due <= now]:
            del self._held[hub]
            acks, self._lines[hub].acks = self._lines[hub].acks, []
            for ack in acks:
                self._publish(hub, "ack", ack.encode())

    def _compact(self, hub: str, plan: HubPlan, now: float) -> bytes:
        numbered, acks = self._numbering(hub), self._lines[hub].acks
        bands, ack = plan.bands, acks.pop() if acks else None
        if not acks:
            self._held.pop(hub, None)
        if bands:
            bands = compact.Bands(*map(numbered.renumbered, (bands.steps, bands.lows, bands.highs)))
        age_ms = 0 if self._spec.replay else round(now * 1000) - self._field.time_of(plan.tick)
        cycle: Sequence[Any] = plan.cycle  # its columns are numbered as they are encoded
        whole = compact.Plan(
            numbered.whole.id, plan.tick, plan.share, cycle, plan.ticks, max(age_ms, 0), bands, ack
        )
        return whole.encode(numbered.selection)

    def _quiet_ticks(self, hub: str) -> int:
        rate = self._numbering(hub).whole.count * self._spec.budget / len(self._spec.sensors.active)
        return min(math.ceil(QUIET_READINGS / max(rate, 1e-9)), MOST_QUIET_TICKS)

    def _line(self, hub: str) -> _Line:
        return self._lines.get(hub) or self._lines.setdefault(hub, _Line())

    def _numbering(self, hub: str) -> _Numbered:
        name = hub if hub in self._named else ""
        if name not in self._numbered:
            asked = np.isin(self._names, (name, ""))[self._hub] & ~self._spec.sensors.retired
            lockstep = self._spec.replay is not None
            self._numbered[name] = _Numbered(self._field, lockstep, np.flatnonzero(asked))
        return self._numbered[name]

    def _publish(self, hub: str, kind: str, payload: bytes) -> None:
        publication = Publication(_topic(self._site, hub, kind, self._spec.name), payload)
        self._outbox.append(publication)
        if hub in self._online:
            self.count(hub, publication.wire_bytes)


@functools.lru_cache(maxsize=4096)
def _topic(site: str, hub: str, kind: str, field: str) -> str:
    return str(Topic(site, hub, kind, field))
