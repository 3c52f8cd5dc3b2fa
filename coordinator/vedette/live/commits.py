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
from vedette.live.status import Totals
from vedette.store.checkpoint import Checkpoint
from vedette.store.formats import TOTALS, as_record
from vedette.store.writer import FieldWriter
from vedette_edge.protocol import Ack, Readings

COMMIT_SECONDS = 5.0
# A hub that drains its spool, or that is to sleep, waits for acknowledgements, so they come sooner.
BACKLOG_COMMIT_SECONDS = 0.5
MAX_BATCH_READINGS = 200_000
# On a busy machine, late readings bring commits, which make more readings late. So a commit is
# followed by a rest of this many times its length; but hubs resend after 15 s.
REST, MAX_REST_SECONDS = 10, 10.0
# A wide field's checkpoint is far larger than its batch. To spare the disk it goes with only some
# commits, and a crash then costs the evidence of up to so many seconds, but no reading or alarm.
CHECKPOINT_BYTES_A_SECOND, MAX_CHECKPOINT_SECONDS = 250_000, 60.0


@dataclass
class _Load:
    """What one commit stores. While that runs, the commit thread owns it."""

    batch: Batch = field(default_factory=Batch)
    events: dict[str, Alarm] = field(default_factory=dict)
    evidence: dict[int, tuple[float, float]] = field(default_factory=dict)
    fitted: Fitted | None = None
    written: Written = field(default_factory=Written)  # filled in by the commit


class Commits:
    """`write` runs each commit: at once, or on a thread so that no tick waits for the disk."""

    def __init__(self, writer: FieldWriter, write: Submit, totals: Totals, tally: Tally) -> None:
        self._writer, self._write, self._totals, self._tally = writer, write, totals, tally
        self._waiting, self._leaving = _Load(), _Load()
        self.event_pages = writer.event_pages  # as of the last commit that ended
        self._running: Future[None] | None = None
        self._due_at, self._checkpoint_at = math.inf, -math.inf
        self._began = self._rested_at = -math.inf
        self._stagger = COMMIT_SECONDS * zlib.crc32(writer.field.name.encode()) / 2**32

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
        for alarm in alarms:
            self._waiting.events[alarm.id] = alarm

    def note_evidence(self, tick: int, evidence: tuple[float, float]) -> None:
        self._waiting.evidence[tick] = evidence

    def note_fit(self, fitted: Fitted) -> None:
        """A new model is stored at once, ahead of the checkpoint that depends on it."""
        self._waiting.fitted = fitted
        self.hurry()

    def schedule(self, now: float) -> None:
        """Each field commits at moments of its own, so that not all want the CPU at once."""
        turn = now + COMMIT_SECONDS - (now + self._stagger) % COMMIT_SECONDS
        self._due_at = min(self._due_at, turn)

    def hurry(self) -> None:
        """The next commit is due at once, and takes a checkpoint."""
        self._due_at = self._checkpoint_at = self._rested_at = -math.inf

    def due(self, now: float) -> bool:
        return now >= max(self._due_at, self._rested_at) or bool(self._waiting.events) or self._full

    @property
    def busy(self) -> bool:
        return self._running is not None

    @property
    def ended(self) -> bool:
        return self._running is not None and self._running.done()

    def start(self, now: float, ticks: int, state: Callable[[], Checkpoint]) -> None:
        """Store the readings of the first `ticks` ticks, and if it is time, the `state`."""
        saved, self._began = None, now
        if self._waiting.events or now >= self._checkpoint_at:
            saved = copy.deepcopy(state())  # the field goes on while it is written
            rest = sum(a.nbytes for a in saved.arrays.values()) / CHECKPOINT_BYTES_A_SECOND
            wide = rest > COMMIT_SECONDS
            self._checkpoint_at = now + min(rest, MAX_CHECKPOINT_SECONDS) if wide else -math.inf
        self._leaving, self._waiting, self._due_at = self._waiting, _Load(), math.inf
        self._running = self._write(self._store, self._leaving, ticks, saved, replace(self._totals))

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

    def _count(self, written: Written) -> None:
        self._totals.stored += written.readings
        self.event_pages = self._writer.event_pages
        for trouble in written.troubles:
            self._tally.note(*trouble)

    def _store(self, load: _Load, ticks: int, saved: Checkpoint | None, totals: Totals) -> None:
        """Runs on the commit thread, so it touches only its arguments and the writer."""
        load.written = load.batch.write(self._writer, ticks)
        if load.fitted:
            load.fitted.save(self._writer.store, self._writer.field.name)
        self._writer.evidence.write(load.evidence)
        if saved:
            totals.stored += load.written.readings
            values = saved.values | {"next_tick": ticks, "totals": as_record(totals, TOTALS)}
            events = [alarm.to_record() for alarm in load.events.values()]
            self._writer.commit(Checkpoint(values, saved.arrays), events)
