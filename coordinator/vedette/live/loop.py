"""The loop of one field. Messages and a time go in; messages come out."""

import contextlib
import functools
import math
from dataclasses import replace

from vedette.alarms.request import Request
from vedette.config.spec import FieldSpec
from vedette.jobs import Submit, run_now
from vedette.live.commits import COMMIT_SECONDS, Commits
from vedette.live.hubs.complaints import HubComplaints
from vedette.live.hubs.lines import Lines
from vedette.live.hubs.roster import Roster
from vedette.live.hubs.throttle import Throttle
from vedette.live.hubs.troubles import Tally, Trouble
from vedette.live.silenced import left_silences
from vedette.live.sleep.ticks import SleepingTicks
from vedette.live.status import Report, Totals
from vedette.live.ticks import FieldParts, Ticks
from vedette.live.trail import judged_ticks, logged_events, with_progress
from vedette.live.upkeep.schedule import Upkeep
from vedette.live.watch import Watch
from vedette.store.checkpoint import Checkpoint
from vedette.store.journal import Record
from vedette.store.layout import Store
from vedette.store.readings import ReadingsReader
from vedette.store.writer import FieldWriter
from vedette_edge.protocol import MAX_MESSAGE_BYTES, ProtocolError, Publication, Status, Topic

POLL_SECONDS = 0.1

_parsed = functools.lru_cache(maxsize=4096)(Topic.parse)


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
        saved, pages = self._writer.recover()
        saved = with_progress(saved, pages)
        self._roster = Roster(spec.sensors)
        store = self._writer.store
        self._upkeep = Upkeep(spec, store, self._field, submit, saved)
        self._watch = Watch(spec, store, self._field, self._roster, self._upkeep, saved)
        self._totals = Totals(**saved.values.get("totals", {}))
        self._tally = Tally(spec.name)
        self._hubs = HubComplaints(spec.name, spec.sensors)
        self._throttle = Throttle(self._roster.has_sensors)
        self._lines = Lines(
            site, spec, self._field, self._totals, self._roster.online, self._throttle
        )
        write = run_now if spec.replay else write
        self._commits = Commits(self._writer, write, self._totals, self._tally, bool(spec.replay))
        self._work_tick: int | None = None  # work waits for the ticks before it to be stored
        self._retry_at = -math.inf
        hubs = self._roster, self._lines, self._hubs
        parts = FieldParts(
            spec, self._field, *hubs, self._watch, self._commits, self._totals, self._tally
        )
        self._ticks = (
            SleepingTicks(parts, saved, now, ReadingsReader(store, spec.name))
            if spec.report_ticks
            else Ticks(parts, saved, now)
        )
        self._ticks.catch_up(list(judged_ticks(pages)), logged_events(pages))
        # Only now, since the ticks that it has judged again did not know of these.
        if (left := left_silences(store, spec.name)) and left.number > self._watch.last_request:
            self._watch.silenced.take(left.silences)
            self._commits.want_checkpoint()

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
                self._ticks.hear_status(topic.hub, Status.decode(message.payload), now)
            elif topic.kind == "readings" and (answer := self._lines.decode(topic.hub, message)):
                self._ticks.hear_answer(answer, now)
        except ProtocolError as error:
            oversized = len(message.payload) > MAX_MESSAGE_BYTES
            trouble = Trouble.OVERSIZED if oversized else Trouble.MALFORMED
            self._tally.note(trouble, f"refused a message on {message.topic!r}: {error}")

    def request(self, request: Request) -> None:
        self._commits.note(self._watch.take(request, self._ticks.judged))
        self._commits.hurry()

    def poll(self, now: float) -> list[Publication]:
        """Do what is due, and return what to publish."""
        self._ticks.attend(now)
        # A replay commits and takes results only between ticks, so that a restart repeats it.
        if not (self._spec.replay and self._ticks.open):
            self._between_ticks(now)
        self._open_tick(now)
        self._lines.release_acks(now)
        return self._lines.take_outbox()

    def answer(self, message: Publication, now: float) -> list[Publication]:
        """`receive`, and as much of `poll` as needs no store. Poll soon if `between_ticks`."""
        self.receive(message, now)
        if self._ticks.open and not self._ticks.open.waiting:
            self._ticks.attend(now)
            if not self._commits.due(now):
                self._open_tick(now)
        return self._lines.take_outbox()

    @property
    def between_ticks(self) -> bool:
        """Or else in a tick that waits for nobody."""
        return not (self._ticks.open and self._ticks.open.waiting)

    def wake_at(self, now: float) -> float:
        if tick := self._ticks.open:
            return min(tick.due, now + POLL_SECONDS) if tick.waiting else now
        next_start = self._field.time_of(self._ticks.next) / 1000
        return min(next_start if next_start > now else math.inf, now + POLL_SECONDS)

    def stop(self, now: float) -> list[Publication]:
        """Commit what has come. Returns the last acknowledgements."""
        if not self._spec.replay:
            self._ticks.close(now)
        with contextlib.suppress(OSError):  # the last commit tries again
            self._acknowledge(now)
        self._commits.hurry()
        self._commits.want_flush()
        self._commits.start(now, self._progress(), self._checkpoint)
        self._acknowledge(now)
        self._lines.release_acks()
        return self._lines.take_outbox()

    @property
    def finished(self) -> bool:
        """Whether a replay has reached its end, with all of its work done."""
        return self._played_out() and not self._has_work()

    def report(self) -> Report:
        active = self._spec.sensors.active
        return Report(
            name=self._spec.name,
            sensors=len(active),
            budget=self._spec.budget,
            phase=self._watch.phase,
            next_tick=self._ticks.next,
            tick_ms=self._spec.tick_ms,
            ticked_at=self._ticks.closed_at,
            finished=self.finished,
            totals=replace(self._totals),
            event_pages=self._commits.event_pages,
            last_request=self._watch.last_request,
            caveat=self._watch.caveat,
            troubles=dict(self._tally.counts),
            hubs=self._hubs.report(self._roster.last_owners(active), self._roster.online),
            reading=self._ticks.planned.tolist(),
            suspicion=self._watch.suspicion(),
        )

    def _open_tick(self, now: float) -> None:
        waits = self._spec.replay and (self._played_out() or self._has_work())
        if not (self._ticks.open or waits):
            self._ticks.open_next(now)

    def _has_work(self) -> bool:
        return self._upkeep.busy or self._upkeep.due(self._ticks.judged)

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
        if self._watch.silenced.follow_hubs(self._ticks.judged):
            self._commits.want_checkpoint()
        results = self._upkeep.collect(self._ticks.judged)
        self._commits.note(self._watch.take_results(results, self._ticks.judged))
        if results.fitted:
            self._commits.note_fit(results.fitted)
        if results.sweep or results.adjusted is not None:
            self._commits.want_checkpoint()
        self._work_tick = self._ticks.judged if self._upkeep.due(self._ticks.judged) else None
        if self._work_tick is not None or self._commits.due(now):
            self._commits.start(now, self._progress(), self._checkpoint)

    def _progress(self) -> Record:
        """The part of the checkpoint that every commit stores."""
        return self._ticks.checkpoint().values | {"next_tick": self._ticks.next}

    def _checkpoint(self) -> Checkpoint:
        return self._watch.checkpoint() | self._upkeep.checkpoint() | self._ticks.checkpoint()

    def _end_commit(self, now: float) -> None:
        if self._commits.ended:
            self._acknowledge(now)
            if self._work_tick is not None:
                self._upkeep.start(self._work_tick)

    def _acknowledge(self, now: float) -> None:
        for hub, ack in self._commits.finish(now):
            self._lines.acknowledge(hub, ack, now)

    def _played_out(self) -> bool:
        return self._spec.replay is not None and self._ticks.next >= self._spec.replay.ticks
