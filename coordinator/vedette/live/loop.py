"""The tick loop of one field. Messages and a time go in; messages come out."""

import contextlib
import functools
import itertools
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
from vedette.live.hubs.lines import Answer, Lines, Order
from vedette.live.hubs.roster import Roster
from vedette.live.hubs.throttle import Throttle
from vedette.live.hubs.troubles import Tally, Trouble
from vedette.live.judges.panel import Observed
from vedette.live.sleep.lobby import Lobby
from vedette.live.sleep.spans import Spans
from vedette.live.status import Report, Totals
from vedette.live.upkeep.schedule import Upkeep
from vedette.live.watch import Watch
from vedette.spans import format_time
from vedette.store.checkpoint import Checkpoint
from vedette.store.layout import Store
from vedette.store.readings import ReadingsReader
from vedette.store.writer import FieldWriter
from vedette_edge.protocol import (
    MAX_MESSAGE_BYTES,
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
JUDGED_AT_ONCE = 500  # ticks of a long span, between which the field attends to its hubs
# A longer gap since the last tick is a wrong clock. To follow it would end the field for good.
MAX_GAP_YEARS, YEAR_MS = 10, 31_557_600_000


_parsed = functools.lru_cache(maxsize=4096)(Topic.parse)


@dataclass
class _Tick:
    """The tick that hubs are answering."""

    number: int
    planned: NDArray[np.int64]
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
        self._lines = Lines(site, spec, self._field, self._totals, self._roster.online)
        self._lobby = Lobby(self._field, lockstep=spec.replay is not None)
        self._spans: Spans | None = None
        if spec.report_ticks:
            stored = ReadingsReader(store, spec.name)
            self._spans = Spans(spec, stored, self._roster, self._watch, saved)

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
                self._on_status(topic.hub, Status.decode(message.payload), message.retain, now)
            elif topic.kind == "readings" and (answer := self._lines.decode(topic.hub, message)):
                self._on_answer(answer, now)
        except ProtocolError as error:
            oversized = len(message.payload) > MAX_MESSAGE_BYTES
            trouble = Trouble.OVERSIZED if oversized else Trouble.MALFORMED
            self._tally.note(trouble, f"refused a message on {message.topic!r}: {error}")

    def request(self, request: Request) -> None:
        self._commits.note(self._watch.take(request, self._judged))
        self._commits.hurry()

    def poll(self, now: float) -> list[Publication]:
        """Do what is due, and return what to publish."""
        if self._tick:
            self._attend(self._tick, now)
        self._follow_spans(now)
        # A replay commits and takes results only between ticks, so that a restart repeats it.
        if not (self._spec.replay and self._tick):
            self._between_ticks(now)
        if not self._tick:
            self._open_tick(now)
        self._lines.release_acks(now)
        return self._lines.take_outbox()

    def answer(self, message: Publication, now: float) -> list[Publication]:
        """`receive`, and as much of `poll` as needs no store. Poll soon if `between_ticks`."""
        self.receive(message, now)
        if self._tick and not self._tick.waiting:
            self._close_tick(self._tick, now)
            if not (self._commits.due(now) or self._spans):
                self._open_tick(now)
        return self._lines.take_outbox()

    @property
    def between_ticks(self) -> bool:
        return self._tick is None

    def wake_at(self, now: float) -> float:
        if self._tick:
            return min(self._tick.due, now + POLL_SECONDS) if self._tick.waiting else now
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
        self._lines.release_acks()
        return self._lines.take_outbox()

    @property
    def finished(self) -> bool:
        """Whether a replay has reached its end, with all of its work done."""
        idle = not (self._upkeep.busy or self._upkeep.due(self._judged))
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

    @property
    def _judged(self) -> int:
        """The first tick that is still to be judged. It lags while hubs sleep."""
        return self._spans.judged if self._spans else self._next_tick

    @property
    def _present(self) -> int:
        """The newest tick that has been opened."""
        return self._tick.number if self._tick else self._next_tick - 1

    def _on_status(self, hub: str, status: Status, retained: bool, now: float) -> None:
        self._hubs.hear_status(hub, status, now)
        self._lines.hear_status(hub, status)
        if status.online != (hub in self._roster.online):
            self._roster.announce(hub, status.online)
            state = "online" if status.online else "offline"
            log.info("%s: hub %s is %s", self._spec.name, hub, state)
        if self._spans and not (retained or self._spec.replay):
            self._spans.note_awake(hub)
        if status.online and self._tick and hub in self._tick.waiting:
            self._lines.repeat(hub, now)

    def _on_answer(self, answer: Answer, now: float) -> None:
        if not self._spans:
            self._take_answer(answer, now)
            return
        asleep = self._spans.asleep(answer.hub, self._present)
        for admitted in self._lobby.admit(answer, self._present, asleep):
            self._take_answer(admitted, now)
        if self._tick and self._spec.replay and self._lobby.has_report(answer.hub):
            self._tick.waiting.discard(answer.hub)

    def _take_answer(self, answer: Answer, now: float) -> None:
        hub, speaks_2 = answer.hub, self._lines.is_compact(answer.hub)
        self._lines.count(hub, answer.wire_bytes)
        ticks = [self._on_readings(hub, message, now) for message in answer.messages]
        # Protocol 1 has no word for having caught up, so a hub's newest answer stands for that.
        through = answer.through if speaks_2 else max(ticks, default=None)
        if self._spans and through is not None and 0 <= through <= self._present:
            self._spans.hear_report(hub, through, can_sleep=speaks_2)
            if self._tick and through == self._tick.number:
                self._tick.waiting.discard(hub)

    def _on_readings(self, hub: str, message: Readings, now: float) -> int:
        """Returns the tick that the message completes, or else -1."""
        number = self._place(message.time, now)
        current = self._tick if self._tick and self._tick.number == number else None
        self._hubs.hear_readings(hub, message, now, live=bool(current) and not self._spec.replay)
        if self._commits.holds(hub, message):
            self._tally.note(Trouble.REPEATED, f"hub {hub} sent a message again", logging.INFO)
            return -1
        if number is not None and number > self._present:
            self._tally.note(Trouble.EARLY, f"hub {hub} sent tick {number} early", logging.INFO)
            return -1
        delivery = sort_message(hub, message, number, self._roster, self._tally)
        if number is not None and not (
            self._spans.take(delivery, number) if self._spans else current
        ):
            self._tally.note(Trouble.LATE, f"hub {hub} sent tick {number} late", logging.INFO)
        # A hub with a backlog waits for its ack, and so does one that is to sleep.
        urgent = not current or bool(self._spans and self._lines.is_compact(hub))
        self._commits.add(delivery, now, urgent)
        if urgent:
            self._lines.hurry_ack(hub)
        # A replay's tick waits until a sleeping hub says that it has sent everything.
        if current and hub in current.waiting and not (self._spans and self._spec.replay):
            if row := delivery.row:
                current.values.update(zip(row.sensors.tolist(), row.values.tolist(), strict=True))
            if not message.more:
                current.waiting.remove(hub)
        return -1 if number is None or message.more else number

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
            if self._played_out() or self._upkeep.busy or self._upkeep.due(self._judged):
                return
        else:
            number = self._field.tick_at(int(now * 1000))
            due = (self._field.time_of(number) + DEADLINE * self._field.tick_ms) / 1000
            if not self._trusts_clock(number) or number < self._next_tick or now >= due:
                return
        self._next_tick = self._lines.tick = number
        planned = self._reading = (self._spans or self._watch).plan(number)
        self._tick = tick = _Tick(number, planned, set(), due)
        for answer in self._lobby.release(number):
            self._take_answer(answer, now)
        shares = self._watch.shares()
        for hub, part in self._roster.split(planned).items():
            if self._spans and not self._spans.needs_plan(hub, number, idle=not part):
                asleep = self._spans.asleep(hub, number)
                if self._spec.replay and asleep and not self._lobby.has_report(hub):
                    tick.waiting.add(hub)
                continue
            self._lines.send(hub, Order(number, shares[hub], [part]), now)
            if part:
                tick.waiting.add(hub)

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

    def _attend(self, tick: _Tick, now: float) -> None:
        if not tick.waiting:
            self._close_tick(tick, now)
        elif now >= tick.due and self._spec.replay:
            for hub in tick.waiting:
                self._lines.repeat(hub, now)
            tick.due = now + REPEAT_PLAN_SECONDS
        elif now >= tick.due:
            if late := tick.waiting & self._spans.heard if self._spans else tick.waiting:
                detail = f"no answer from {', '.join(sorted(late))} in tick {tick.number}"
                self._tally.note(Trouble.MISSED_DEADLINE, detail)
            self._close_tick(tick, now)

    def _close_tick(self, tick: _Tick, now: float) -> None:
        if not self._spans:
            # In the plan's order, so that the result does not depend on which hub was first.
            answered = [column for column in tick.planned.tolist() if column in tick.values]
            values = np.array([tick.values[column] for column in answered])
            sensors = np.array(answered, np.int64)
            self._judge(Observed(tick.number, tick.planned, sensors, values, tick.waiting))
        self._tick, self._next_tick, self._ticked_at = None, tick.number + 1, now
        self._commits.schedule(now)

    def _follow_spans(self, now: float) -> None:
        """Judge what sleeping hubs have reported, and let them sleep again."""
        if not self._spans or (self._spec.replay and self._tick):
            return
        most = None if self._spec.replay else JUDGED_AT_ONCE
        for seen in itertools.islice(self._spans.ready(self._next_tick), most):
            self._judge(seen)
        self._commits.note(self._spans.look_ahead(self._next_tick))
        for hub, order in self._spans.sleep_orders(self._present).items():
            self._lines.send(hub, order, now)

    def _judge(self, seen: Observed) -> None:
        self._totals.ticks += 1
        if self._watch.phase == "learning":
            self._totals.learning_ticks += 1
        else:
            self._totals.planned += len(seen.planned)
        self._commits.note(self._watch.observe(seen))
        if evidence := self._watch.evidence:
            self._commits.note_evidence(seen.tick, evidence)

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
        results = self._upkeep.collect(self._judged)
        self._commits.note(self._watch.take_results(results, self._judged))
        if results.fitted:
            self._commits.note_fit(results.fitted)
        self._work_tick = self._judged if self._upkeep.due(self._judged) else None
        if self._work_tick is not None or self._commits.due(now):
            if self._spec.replay:
                self._commits.hurry()
            self._commits.start(now, self._next_tick, self._checkpoint)

    def _checkpoint(self) -> Checkpoint:
        state = self._watch.checkpoint() | self._upkeep.checkpoint()
        return state | self._spans.checkpoint() if self._spans else state

    def _end_commit(self, now: float) -> None:
        if self._commits.ended:
            self._acknowledge(now)
            if self._work_tick is not None:
                self._upkeep.start(self._work_tick)

    def _acknowledge(self, now: float) -> None:
        for hub, ack in self._commits.finish(now):
            self._lines.acknowledge(hub, ack, now)

    def _played_out(self) -> bool:
        return self._spec.replay is not None and self._next_tick >= self._spec.replay.ticks
