"""The tick loop of one field. Messages and a time go in; messages come out."""

import contextlib
import functools
import logging
import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from vedette.alarms.request import Request
from vedette.config.spec import FieldSpec
from vedette.jobs import Submit, run_now
from vedette.live.batch import sort_message
from vedette.live.commits import COMMIT_SECONDS, Commits
from vedette.live.hubs.complaints import HubComplaints
from vedette.live.hubs.roster import Roster
from vedette.live.hubs.throttle import Throttle
from vedette.live.hubs.troubles import Tally, Trouble
from vedette.live.status import Report, Totals
from vedette.live.upkeep.schedule import Upkeep
from vedette.live.watch import Watch
from vedette.spans import format_time
from vedette.store.checkpoint import Checkpoint
from vedette.store.layout import Store
from vedette.store.writer import FieldWriter
from vedette_edge.protocol import (
    MAX_MESSAGE_BYTES,
    Plan,
    ProtocolError,
    Publication,
    Readings,
    Status,
    Topic,
)

log = logging.getLogger(__name__)

# Hubs have this share of a tick to answer; the rest is for the detector.
DEADLINE = 0.9
# A replay has no deadline to rescue it from a lost message, so it asks again.
REPEAT_PLAN_SECONDS = 1.0
# Readings ahead of the field stay in their spool until their tick comes, unless that is this
# many ticks away, which only a wrong time can explain.
MAX_TICKS_AHEAD = 10_000
POLL_SECONDS = 0.1
# A longer gap since the last tick is a wrong clock. To follow it would end the field for good.
MAX_GAP_YEARS, YEAR_MS = 10, 31_557_600_000


_parsed = functools.lru_cache(maxsize=4096)(Topic.parse)


@functools.lru_cache(maxsize=4096)
def _topic(site: str, hub: str, kind: str, field: str) -> str:
    return str(Topic(site, hub, kind, field))


@dataclass
class _Tick:
    """The tick that hubs are answering."""

    number: int
    planned: NDArray[np.int64]
    plans: dict[str, Publication]
    waiting: set[str]
    due: float  # the deadline; in a replay, when to ask again
    values: dict[int, float] = field(default_factory=dict)


class FieldLoop:
    """`now` is always seconds since 1970. Call `poll` after `receive`, and by `wake_at`.

    `submit` runs fits and sweeps. `write` runs commits, but for a replay's, which it waits for.
    """

    def __init__(
        self,
        site: str,
        spec: FieldSpec,
        store: Store,
        submit: Submit,
        now: float,
        write: Submit = run_now,
    ) -> None:
        self._site = site
        whole_ticks = int(now * 1000) // spec.tick_ms
        start_ms = spec.replay.start_ms if spec.replay else whole_ticks * spec.tick_ms
        self._writer = FieldWriter(store, spec.name, spec.sensors, spec.tick_ms, start_ms)
        self._field = self._writer.field
        self._spec = spec = spec.with_sensors(self._field.sensors)
        saved = self._writer.recover() or Checkpoint({}, {})
        self._roster = Roster(spec.sensors)
        store = self._writer.store
        self._upkeep = Upkeep(spec, store, self._field, submit, saved)
        self._watch = Watch(spec, store, self._field, self._roster, self._upkeep, saved)
        self._next_tick: int = saved.values.get("next_tick", 0)
        self._totals = Totals(**saved.values.get("totals", {}))
        self._tally = Tally(spec.name)
        self._hubs = HubComplaints(spec.name, spec.sensors)
        self._throttle = Throttle(self._roster.has_sensors)
        self._tick: _Tick | None = None
        write = run_now if spec.replay else write
        self._commits = Commits(self._writer, write, self._totals, self._tally)
        self._work_tick: int | None = None  # work waits for the ticks before it to be stored
        self._reading = np.zeros(0, np.int64)
        self._ticked_at, self._retry_at = now, -math.inf
        self._outbox: list[Publication] = []

    def subscriptions(self) -> list[str]:
        readings = Topic(self._site, "+", "readings", self._spec.name)
        return [str(readings), str(Topic(self._site, "+", "status"))]

    def receive(self, message: Publication, now: float) -> None:
        try:
            topic = _parsed(message.topic)
            if not (
                self._spec.replay or self._throttle.admits(topic.hub, len(message.payload), now)
            ):
                self._tally.note(Trouble.FLOOD, f"hub {topic.hub} is sending too much")
            elif topic.kind == "status" and message.payload:
                self._on_status(topic.hub, Status.decode(message.payload), now)
            elif topic.kind == "readings":
                self._on_readings(topic.hub, Readings.decode(message.payload), now)
        except ProtocolError as error:
            oversized = len(message.payload) > MAX_MESSAGE_BYTES
            trouble = Trouble.OVERSIZED if oversized else Trouble.MALFORMED
            self._tally.note(trouble, f"refused a message on {message.topic!r}: {error}")

    def request(self, request: Request) -> None:
        self._commits.note(self._watch.take(request, self._next_tick))
        self._commits.hurry()

    def poll(self, now: float) -> list[Publication]:
        """Do what is due, and return what to publish."""
        if self._tick:
            self._attend(self._tick, now)
        # A replay commits and takes results only between ticks, so that a restart repeats it.
        if not (self._spec.replay and self._tick):
            self._between_ticks(now)
        if not self._tick:
            self._open_tick(now)
        return self._take_outbox()

    def answer(self, message: Publication, now: float) -> list[Publication]:
        """`receive`, and as much of `poll` as needs no store. Poll soon if `between_ticks`."""
        self.receive(message, now)
        if self._tick and not self._tick.waiting:
            self._close_tick(self._tick, now)
            if not self._commits.due(now):
                self._open_tick(now)
        return self._take_outbox()

    @property
    def between_ticks(self) -> bool:
        return self._tick is None

    def wake_at(self, now: float) -> float:
        if self._tick:
            return min(self._tick.due, now + POLL_SECONDS)
        next_start = self._field.time_of(self._next_tick) / 1000
        return min(next_start if next_start > now else math.inf, now + POLL_SECONDS)

    def stop(self, now: float) -> list[Publication]:
        """Commit what has come. Returns the last acknowledgements."""
        if self._tick and not self._spec.replay:
            self._close_tick(self._tick, now)
        with contextlib.suppress(OSError):  # the last commit tries again
            self._acknowledge(now)
        self._commits.hurry()
        self._commits.start(now, self._next_tick, self._checkpoint)
        self._acknowledge(now)
        return self._take_outbox()

    @property
    def finished(self) -> bool:
        """Whether a replay has reached its end, with all of its work done."""
        idle = not (self._upkeep.busy or self._upkeep.due(self._next_tick))
        return self._played_out() and idle

    def report(self) -> Report:
        return Report(
            name=self._spec.name,
            sensors=len(self._spec.sensors.active),
            budget=self._spec.budget,
            phase=self._watch.phase,
            next_tick=self._next_tick,
            tick_ms=self._spec.tick_ms,
            ticked_at=self._ticked_at,
            finished=self.finished,
            totals=replace(self._totals),
            event_pages=self._commits.event_pages,
            last_request=self._watch.last_request,
            caveat=self._watch.caveat,
            troubles=dict(self._tally.counts),
            hubs=self._hubs.report(self._roster.last_owners(), self._roster.online),
            reading=self._reading.tolist(),
            suspicion=self._watch.suspicion(),
        )

    def _on_status(self, hub: str, status: Status, now: float) -> None:
        self._hubs.hear_status(hub, status, now)
        if status.online != (hub in self._roster.online):
            self._roster.announce(hub, status.online)
            state = "online" if status.online else "offline"
            log.info("%s: hub %s is %s", self._spec.name, hub, state)
        if status.online and self._tick and hub in self._tick.waiting:
            self._outbox.append(self._tick.plans[hub])

    def _on_readings(self, hub: str, message: Readings, now: float) -> None:
        number = self._place(message.time, now)
        current = self._tick if self._tick and self._tick.number == number else None
        self._hubs.hear_readings(hub, message, now, live=bool(current) and not self._spec.replay)
        if self._commits.holds(hub, message):
            self._tally.note(Trouble.REPEATED, f"hub {hub} sent a message again", logging.INFO)
            return
        if number is not None and not current:
            if number >= self._next_tick:
                self._tally.note(Trouble.EARLY, f"hub {hub} sent tick {number} early", logging.INFO)
                return
            self._tally.note(Trouble.LATE, f"hub {hub} sent tick {number} late", logging.INFO)
        delivery = sort_message(hub, message, number, self._roster, self._tally)
        self._commits.add(delivery, now, late=not current)
        if current and hub in current.waiting:
            current.waiting.remove(hub)
            if row := delivery.row:
                current.values.update(zip(row.sensors.tolist(), row.values.tolist(), strict=True))

    def _place(self, time_ms: int | None, now: float) -> int | None:
        if time_ms is None:
            return None
        number = self._field.tick_at(time_ms)
        on_grid = self._field.time_of(number) == time_ms
        present = max(
            self._next_tick, 0 if self._spec.replay else self._field.tick_at(int(now * 1000))
        )
        return number if on_grid and 0 <= number < present + MAX_TICKS_AHEAD else None

    def _open_tick(self, now: float) -> None:
        if self._spec.replay:
            number, due = self._next_tick, now + REPEAT_PLAN_SECONDS
            if self._played_out() or self._upkeep.busy or self._upkeep.due(number):
                return
        else:
            number = self._field.tick_at(int(now * 1000))
            due = (self._field.time_of(number) + DEADLINE * self._field.tick_ms) / 1000
            if not self._trusts_clock(number) or number < self._next_tick or now >= due:
                return
        self._next_tick = number
        planned = self._reading = self._watch.plan(number)
        parts = self._roster.split(planned)
        shares = self._watch.shares()
        plans = {hub: self._plan(hub, number, part, shares[hub]) for hub, part in parts.items()}
        self._tick = _Tick(number, planned, plans, {hub for hub in parts if parts[hub]}, due)
        self._outbox += plans.values()

    def _trusts_clock(self, number: int) -> bool:
        ahead = number - self._next_tick
        if ahead < -2:
            trouble = "the clock has gone back; no plans until"
        elif ahead * self._field.tick_ms > MAX_GAP_YEARS * YEAR_MS:
            trouble = (
                "correct the clock, or give the field a new name; "
                f"no plans while it is over {MAX_GAP_YEARS} years after"
            )
        else:
            return True
        self._tally.note(
            Trouble.CLOCK, f"{trouble} {format_time(self._field.time_of(self._next_tick))}"
        )
        return False

    def _plan(self, hub: str, number: int, sensors: list[str], share: int) -> Publication:
        plan = Plan(
            epoch=self._field.epoch,
            tick=number,
            time=self._field.time_of(number),
            tick_ms=self._field.tick_ms,
            share=share,
            sensors=tuple(sensors),
            lockstep=self._spec.replay is not None,
        )
        return Publication(_topic(self._site, hub, "plan", self._spec.name), plan.encode())

    def _attend(self, tick: _Tick, now: float) -> None:
        if not tick.waiting:
            self._close_tick(tick, now)
        elif now >= tick.due and self._spec.replay:
            self._outbox += [tick.plans[hub] for hub in tick.waiting]
            tick.due = now + REPEAT_PLAN_SECONDS
        elif now >= tick.due:
            hubs = ", ".join(sorted(tick.waiting))
            self._tally.note(
                Trouble.MISSED_DEADLINE, f"no answer from {hubs} in tick {tick.number}"
            )
            self._close_tick(tick, now)

    def _close_tick(self, tick: _Tick, now: float) -> None:
        # In the plan's order, so that the result does not depend on which hub was first.
        answered = [column for column in tick.planned.tolist() if column in tick.values]
        sensors = np.array(answered, np.int64)
        values = np.array([tick.values[column] for column in answered])
        self._totals.ticks += 1
        if self._watch.phase == "learning":
            self._totals.learning_ticks += 1
        else:
            self._totals.planned += len(tick.planned)
        alarms = self._watch.observe(tick.number, tick.planned, sensors, values, tick.waiting)
        self._commits.note(alarms)
        if evidence := self._watch.evidence:
            self._commits.note_evidence(tick.number, evidence)
        self._tick, self._next_tick, self._ticked_at = None, tick.number + 1, now
        self._commits.schedule(now)

    def _between_ticks(self, now: float) -> None:
        try:
            self._end_commit(now)
            if now >= self._retry_at and not self._commits.busy:
                self._start_commit(now)
                self._end_commit(now)
        except OSError as error:
            if self._spec.replay:
                raise
            self._commits.give_up_batch(error)
            self._retry_at = now + COMMIT_SECONDS

    def _start_commit(self, now: float) -> None:
        results = self._upkeep.collect(self._next_tick)
        self._commits.note(self._watch.take_results(results, self._next_tick))
        if results.fitted:
            self._commits.note_fit(results.fitted)
        self._work_tick = self._next_tick if self._upkeep.due(self._next_tick) else None
        if self._work_tick is not None or self._commits.due(now):
            if self._spec.replay:
                self._commits.hurry()
            self._commits.start(now, self._next_tick, self._checkpoint)

    def _checkpoint(self) -> Checkpoint:
        return self._watch.checkpoint() | self._upkeep.checkpoint()

    def _end_commit(self, now: float) -> None:
        if self._commits.ended:
            self._acknowledge(now)
            if self._work_tick is not None:
                self._upkeep.start(self._work_tick)

    def _acknowledge(self, now: float) -> None:
        for hub, ack in self._commits.finish(now):
            topic = _topic(self._site, hub, "ack", self._spec.name)
            self._outbox.append(Publication(topic, ack.encode()))

    def _played_out(self) -> bool:
        return self._spec.replay is not None and self._next_tick >= self._spec.replay.ticks

    def _take_outbox(self) -> list[Publication]:
        outbox, self._outbox = self._outbox, []
        return outbox
