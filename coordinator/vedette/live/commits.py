"""What a field has yet to store, and the one commit that may be under way."""

import copy
import math
import zlib
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field, replace

from vedette.alarms.alarm import Alarm
from vedette.jobs import Submit
from vedette.learning.model import Fitted
from vedette.live.batch import Batch, Delivery, Written
from vedette.live.hubs.troubles import Tally, Trouble
from vedette.live.judges.panel import Observed
from vedette.live.status import Totals
from vedette.live.trail import pack_trail
from vedette.store.checkpoint import Checkpoint
from vedette.store.formats import TOTALS, as_record
from vedette.store.journal import Record
from vedette.store.writer import FieldWriter
from vedette_edge.protocol import Ack, Readings

COMMIT_SECONDS = 5.0
# A hub that drains its spool, or that is to sleep, waits for acknowledgements, so they come sooner.
BACKLOG_COMMIT_SECONDS = 0.5
MAX_BATCH_READINGS = 200_000
# On a busy machine, late readings bring commits, which make more readings late. So a commit is
# followed by a rest of this many times its length; but hubs resend after 15 s.
REST, MAX_REST_SECONDS = 10, 10.0
# Readings go from the log to zarr this often, so that xarray is less than a minute behind.
FLUSH_SECONDS = 50.0
# A checkpoint is saved once the readings judged since the last have earned it, at so many bytes
# for each. A restart has to go through the log since then, so there is one after this many ticks
# and commits at any cost.
CHECKPOINT_BYTES_A_READING, MAX_TRAIL_STEPS = 20, 750


@dataclass
class _Load:
    """What one commit stores. While that runs, the commit thread owns it."""

    batch: Batch = field(default_factory=Batch)
    events: dict[str, Alarm] = field(default_factory=dict)
    evidence: dict[int, tuple[float, float]] = field(default_factory=dict)
    judged: list[Observed] = field(default_factory=list)
    fitted: Fitted | None = None
    checkpoint: Checkpoint | None = None
    progress: Record = field(default_factory=dict)
    flush: bool = False
    written: Written = field(default_factory=Written)  # filled in by the commit


class Commits:
    """`write` runs each commit: at once, or on a thread so that no tick waits for the disk.

    A `replay` must repeat itself exactly after a restart, so it leaves no trail, and each of its
    commits takes a checkpoint.
    """

    def __init__(
        self, writer: FieldWriter, write: Submit, totals: Totals, tally: Tally, replay: bool
    ) -> None:
        self._replay = replay
        self._writer, self._write, self._totals, self._tally = writer, write, totals, tally
        self._waiting, self._leaving = _Load(), _Load()
        self.event_pages = writer.event_pages  # as of the last commit that ended
        self._running: Future[None] | None = None
        self._due_at, self._flush_at = math.inf, -math.inf
        self._readings_left = self._steps_left = 0  # until a checkpoint is due
        self._began = self._rested_at = -math.inf
        self._stagger = zlib.crc32(writer.field.name.encode()) / 2**32

    def holds(self, hub: str, message: Readings) -> bool:
        return self._waiting.batch.holds(hub, message)

    def add(self, delivery: Delivery, now: float, urgent: bool) -> None:
        """While the store hangs, what does not fit stays in its hub's spool."""
        if not (self.busy and self._full):
            self._waiting.batch.add(delivery)
        if urgent:
            self._due_at = min(self._due_at, now + BACKLOG_COMMIT_SECONDS)
        self.schedule(now)

    def note(self, alarms: list[Alarm]) -> None:
        """Events that judging the ticks again would not bring back, so they take a checkpoint."""
        if alarms:
            self._waiting.events |= {alarm.id: alarm for alarm in alarms}
            self.want_checkpoint()

    def note_tick(
        self, seen: Observed, evidence: tuple[float, float] | None, alarms: list[Alarm]
    ) -> None:
        for alarm in alarms:
            self._waiting.events[alarm.id] = alarm
            if alarm.kind == "silent":  # it rests on which hubs were heard, which is not logged
                self.want_checkpoint()
        if evidence:
            self._waiting.evidence[seen.tick] = evidence
        self._readings_left -= len(seen.planned)
        self._steps_left -= 1
        # While the store hangs, the checkpoint that is then due stands in for the rest.
        if min(self._readings_left + MAX_BATCH_READINGS, self._steps_left + MAX_TRAIL_STEPS) > 0:
            self._waiting.judged.append(seen)

    def note_fit(self, fitted: Fitted) -> None:
        """A new model is stored at once, ahead of the checkpoint that depends on it."""
        self._waiting.fitted = fitted
        self.hurry()

    def schedule(self, now: float) -> None:
        self._due_at = min(self._due_at, self._turn(now, COMMIT_SECONDS))
        self._flush_at = min(self._flush_at, self._turn(now, FLUSH_SECONDS))

    def want_checkpoint(self) -> None:
        """The judges have been changed by something that the log does not hold."""
        self._steps_left = 0

    def hurry(self) -> None:
        """The next commit is due at once, and takes a checkpoint."""
        self._due_at = self._rested_at = -math.inf
        self.want_checkpoint()

    def want_flush(self) -> None:
        self._flush_at = -math.inf

    def due(self, now: float) -> bool:
        if now >= min(max(self._due_at, self._rested_at), self._flush_at):
            return True
        return bool(self._waiting.events) or self._full

    @property
    def busy(self) -> bool:
        return self._running is not None

    @property
    def ended(self) -> bool:
        return self._running is not None and self._running.done()

    def start(self, now: float, progress: Record, state: Callable[[], Checkpoint]) -> None:
        """Store what has come, the field's `progress`, and if it is time, its whole `state`."""
        load, self._began = self._waiting, now
        load.progress = copy.deepcopy(progress)  # the field goes on while these are written
        self._steps_left -= 1
        if self._replay or min(self._readings_left, self._steps_left) <= 0:
            load.checkpoint = copy.deepcopy(state())
            size = sum(array.nbytes for array in load.checkpoint.arrays.values())
            self._readings_left = size // CHECKPOINT_BYTES_A_READING
            self._steps_left = MAX_TRAIL_STEPS
        if now >= self._flush_at:
            load.flush, self._flush_at = True, math.inf
        self._leaving, self._waiting, self._due_at = load, _Load(), math.inf
        self._running = self._write(self._store, load, replace(self._totals))

    def finish(self, now: float) -> list[tuple[str, Ack]]:
        """Waits for the commit. If it raises, the hubs still hold its batch and send it again."""
        running, load, self._running, self._leaving = self._running, self._leaving, None, _Load()
        try:
            if running:
                running.result()
        except OSError:
            self._waiting.events = load.events | self._waiting.events
            self._waiting.evidence |= load.evidence
            self._waiting.fitted = self._waiting.fitted or load.fitted
            self.hurry()
            if load.flush:
                self.want_flush()
            raise
        finally:
            self._count(load.written)
        if self._due_at > -math.inf:  # unless it was hurried meanwhile
            self._rested_at = self._began + min(REST * (now - self._began), MAX_REST_SECONDS)
        return load.batch.acks()

    def give_up_batch(self, error: OSError) -> None:
        self._tally.note(Trouble.FAILED_COMMIT, f"cannot write the store: {error}")
        self._waiting.batch = Batch()

    @property
    def _full(self) -> bool:
        return self._waiting.batch.readings >= MAX_BATCH_READINGS

    def _turn(self, now: float, period: float) -> float:
        """Each field writes at moments of its own, so that not all want the CPU at once."""
        return now + period - (now + self._stagger * period) % period

    def _count(self, written: Written) -> None:
        self._totals.stored += written.readings
        self.event_pages = self._writer.event_pages
        for trouble in written.troubles:
            self._tally.note(*trouble)

    def _store(self, load: _Load, totals: Totals) -> None:
        """Runs on the commit thread, so it touches only its arguments and the writer."""

        def progress(stored: int) -> Record:
            counted = replace(totals, stored=totals.stored + stored)
            return load.progress | {"totals": as_record(counted, TOTALS)}

        writer, saved = self._writer, load.checkpoint
        if writer.readings.full:  # first, so that the log cannot grow while flushes fail
            writer.flush()
        trail = None if self._replay else pack_trail(load.judged, progress(0))
        events = [alarm.to_record() for alarm in load.events.values()]
        ticks, logged = load.progress["next_tick"], [] if saved else events
        before = writer.log(load.batch.rows, ticks, load.evidence, trail, logged)
        # What is stored leaves the load, so that it is not tried again if a later step fails.
        load.evidence, load.events = {}, load.events if saved else {}
        load.written = load.batch.written(before, writer.field.sensors.ids)
        writer.set_aside(load.written.aside)
        if load.fitted:
            load.fitted.save(writer.store, writer.field.name)
            load.fitted = None
        if saved:
            values = saved.values | progress(load.written.readings)
            writer.commit(Checkpoint(values, saved.arrays), events)
            load.events = {}
        writer.publish()
        if load.flush:
            writer.flush()
