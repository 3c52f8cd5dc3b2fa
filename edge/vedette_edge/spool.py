"""The hub's journal in SQLite: messages not yet acknowledged, and each field's schedule.

Messages are kept in protocol 1, which names its sensors, so they can be sent to any coordinator.
"""

import json
import logging
import sqlite3
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from vedette_edge.protocol import Readings
from vedette_edge.schedule import Schedule
from vedette_edge.spool_file import (
    PAGE_BYTES,
    SpoolError,
    corrupt_path,
    error_code,
    garbled_messages,
    number,
    open_database,
    read_schedules,
)

__all__ = ["DEFAULT_LIMIT", "Spool", "SpoolError", "Spooled"]

log = logging.getLogger(__name__)

DEFAULT_LIMIT = 100_000_000  # bytes
# Rows or pages changed in one transaction. The small step fits the journal kept for a full disk.
STEP, SMALL_STEP = 1024, 16
# Free pages that the file keeps, so that it does not shrink and grow again with every ack.
SPARE_PAGES = 32
FETCHED = 8  # messages at a time, which bounds the memory that large ones take


@dataclass(frozen=True)
class Spooled:
    seq: int
    payload: bytes

    @property
    def readings(self) -> Readings:
        return Readings(**json.loads(self.payload))  # the hub's own, of any size


class Spool:
    """Each change is durable when its method returns, unless even an empty spool has no room.

    At `limit` bytes, or on a full disk, the oldest messages go. With no path, it is in memory.
    """

    def __init__(self, path: Path | None, limit: int = DEFAULT_LIMIT) -> None:
        self._db = open_database(path)
        self._path, self._limit = path, limit
        self._step = STEP
        self._warn_at = 0
        row = self._db.execute("SELECT id, next_seq, lost FROM spool").fetchone()
        self.id: str = row[0]
        self.next_seq: int = row[1]
        self.lost: int = row[2]  # readings dropped with no ack, in the life of this spool
        self._length = number(self._db, "SELECT count(*) FROM messages")
        if garbled := garbled_messages(self._db):
            self._drop(garbled, "has garbled messages")
        self._shrink()

    def close(self) -> None:
        self._db.close()

    def __len__(self) -> int:
        return self._length

    @property
    def was_corrupt(self) -> bool:
        """Whether a corrupt spool has been set aside, and is still there."""
        return self._path is not None and corrupt_path(self._path).exists()

    def schedules(self) -> dict[str, Schedule]:
        return read_schedules(self._db)

    def save(self, field: str, schedule: Schedule) -> None:
        self._write(partial(self._save, field, schedule))

    def planned(self, field: str) -> set[str]:
        """The sensors that the field's plans have named."""
        rows = self._db.execute("SELECT sensor FROM planned WHERE field = ?", (field,))
        return {sensor for (sensor,) in rows}

    def add_planned(self, field: str, sensors: Iterable[str]) -> None:
        rows = [(field, sensor) for sensor in sensors]
        self._write(
            lambda: self._db.executemany("INSERT OR IGNORE INTO planned VALUES (?, ?)", rows)
        )

    def append(
        self, field: str, schedule: Schedule, payload: bytes, *, readings: int, placed: bool
    ) -> Spooled:
        """Keep message `next_seq`, of the schedule's last tick (or last slot, if not placed).

        The schedule goes in the same transaction, so a restart cannot read that tick again.
        """
        place: tuple[object, ...]
        if placed:
            place = (schedule.epoch, schedule.last_read, None, None)
        else:
            place = (None, None, schedule.slot_boot, schedule.slot * schedule.tick_seconds)
        seq = self.next_seq
        self.next_seq += 1
        row = (seq, field, *place, readings, zlib.crc32(payload), payload)

        def insert() -> None:
            self._db.execute("INSERT INTO messages VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", row)
            self._save(field, schedule)

        if self._write(insert):
            self._length += 1
        else:
            self._count_lost(readings, "has no room for even one message")
            self.save(field, schedule)
        return Spooled(seq, payload)

    def place(self, field: str, schedule: Schedule) -> Schedule:
        """Give ticks to what this boot read before it heard a plan; save and return the schedule.

        A message whose tick is already read keeps no time, and is free to go out like that.
        """
        while self._unplaced(field, schedule.boot):
            if not self._write(partial(self._place_some, field, schedule)):
                break
            schedule = replace(schedule, last_read=self.schedules()[field].last_read)
        self.save(field, schedule)
        return schedule

    def find(self, field: str, epoch: str, tick: int) -> list[Spooled]:
        query = "SELECT seq, payload FROM messages WHERE field = ? AND epoch = ? AND tick = ?"
        rows = self._db.execute(f"{query} ORDER BY seq", (field, epoch, tick))
        return [Spooled(*row) for row in rows]

    def oldest(self, field: str, first: int, boot: str) -> Iterator[Spooled]:
        """The messages from seq `first` on, but for those that a plan in this boot can place."""
        query = (
            "SELECT seq, payload FROM messages NOT INDEXED "
            "WHERE seq >= ? AND field = ? AND boot IS NOT ? ORDER BY seq LIMIT ?"
        )
        while rows := self._db.execute(query, (first, field, boot, FETCHED)).fetchall():
            yield from (Spooled(*row) for row in rows)
            first = rows[-1][0] + 1

    def split(self, message: Spooled, count: int) -> list[Spooled]:
        """Replace a message with so many parts. There are none if that cannot be done."""
        parts = _parts(message.readings, count, self.next_seq)
        spooled = [Spooled(part.seq, part.encode()) for part in parts]
        copy = (
            "INSERT INTO messages SELECT ?, field, epoch, tick, boot, monotonic, ?, ?, ? "
            "FROM messages WHERE seq = ?"
        )

        def exchange() -> None:
            for part, new in zip(parts, spooled, strict=True):
                row = new.seq, len(part.values), zlib.crc32(new.payload), new.payload, message.seq
                self._db.execute(copy, row)
            self._db.execute("DELETE FROM messages WHERE seq = ?", (message.seq,))
            self._db.execute("UPDATE spool SET next_seq = ?", (self.next_seq,))

        self.next_seq += len(parts)
        if len(parts) < 2 or not self._attempt(exchange):
            return []
        self._length = number(self._db, "SELECT count(*) FROM messages")
        return spooled

    def forget(self, field: str, ranges: Iterable[tuple[int, int]]) -> None:
        query = "SELECT seq FROM messages NOT INDEXED WHERE seq BETWEEN ? AND ? AND field = ?"
        found = {seq for pair in ranges for (seq,) in self._db.execute(query, (*pair, field))}
        seqs = sorted(found)
        while seqs:
            step = self._step
            if self._delete(seqs[:step]):
                del seqs[:step]
            elif step == SMALL_STEP:
                break  # they will be sent and acknowledged again
        self._shrink()
        if not self._length:
            self._step = STEP

    def _save(self, field: str, schedule: Schedule) -> None:
        self._db.execute(
            "INSERT INTO schedules VALUES (?, ?) "
            "ON CONFLICT (field) DO UPDATE SET schedule = excluded.schedule",
            (field, json.dumps(vars(schedule))),
        )
        self._db.execute("UPDATE spool SET next_seq = ?, lost = ?", (self.next_seq, self.lost))

    def _unplaced(self, field: str, boot: str) -> tuple[int, float, bytes] | None:
        row: tuple[int, float, bytes] | None = self._db.execute(
            "SELECT seq, monotonic, payload FROM messages WHERE field = ? AND epoch IS NULL "
            "AND tick IS NULL AND boot = ? ORDER BY seq LIMIT 1",
            (field, boot),
        ).fetchone()
        return row

    def _place_some(self, field: str, schedule: Schedule) -> None:
        last_read = schedule.last_read
        for _ in range(self._step):
            if not (row := self._unplaced(field, schedule.boot)):
                break
            seq, monotonic, payload = row
            tick: int | None = None
            if (counted := schedule.tick_at(monotonic)) > last_read:
                tick = last_read = counted
                readings = Spooled(seq, payload).readings
                payload = replace(readings, time=schedule.time_of(tick)).encode()
            self._db.execute(
                "UPDATE messages SET epoch = ?, tick = ?, boot = NULL, checksum = ?, payload = ? "
                "WHERE seq = ?",
                (schedule.epoch, tick, zlib.crc32(payload), payload, seq),
            )
        # With no boot, so that an agent which is stopped here places the rest at its next plan.
        self._save(field, replace(schedule, last_read=last_read, boot=""))

    def _write(self, change: Callable[[], object]) -> bool:
        """Make the change, dropping the oldest messages until it fits. False if it never does."""
        query = "SELECT seq, readings FROM messages ORDER BY seq LIMIT ?"
        while not self._attempt(change):
            count = min(self._length // 100 + 1, SMALL_STEP)  # so large messages go one by one
            oldest = self._db.execute(query, (count,)).fetchall()
            if not (oldest and self._drop(oldest, "is at spool_limit, or its disk is full")):
                return False
        return True

    def _attempt(self, change: Callable[[], object]) -> bool:
        """One transaction. False if there was no room for it."""
        try:
            self._db.execute("BEGIN EXCLUSIVE")
            with self._db:  # commits, or rolls back
                change()
        except sqlite3.OperationalError as error:
            if error_code(error) != sqlite3.SQLITE_FULL:
                raise
            self._step = SMALL_STEP
            return False
        return True

    def _delete(self, seqs: Sequence[int], lost: int = 0) -> bool:
        def delete() -> None:
            self._db.executemany("DELETE FROM messages WHERE seq = ?", [(seq,) for seq in seqs])
            self._db.execute("UPDATE spool SET lost = ?", (self.lost + lost,))

        if done := self._attempt(delete):
            self._length -= len(seqs)
        return done

    def _drop(self, messages: Sequence[tuple[int, int]], why: str) -> bool:
        """Each message is a seq and its number of readings."""
        readings = sum(count for _, count in messages)
        if done := self._delete([seq for seq, _ in messages], readings):
            self._count_lost(readings, why)
        return done

    def _count_lost(self, readings: int, why: str) -> None:
        self.lost += readings
        if self.lost > self._warn_at:
            self._warn_at = 2 * self.lost  # ever more rarely: the log may be on the same disk
            log.warning("the spool %s; %d readings dropped so far", why, self.lost)

    def _shrink(self) -> None:
        """Give free pages back to the disk."""

        def release() -> None:
            for _ in range(min(spare, self._step)):
                self._db.execute("PRAGMA incremental_vacuum(1)").fetchall()

        while (spare := number(self._db, "PRAGMA freelist_count") - SPARE_PAGES) > 0:
            if not self._attempt(release):
                break
        # SQLite takes no limit below the file's size, so a lowered one has to follow it down.
        self._db.execute(f"PRAGMA max_page_count = {self._limit // PAGE_BYTES}")


def _parts(whole: Readings, count: int, first_seq: int) -> list[Readings]:
    values, errors = list(whole.values.items()), list(whole.errors.items())
    count = min(count, max(len(values), len(errors)))
    return [
        replace(
            whole,
            seq=first_seq + part,
            values=dict(values[part::count]),
            errors=dict(errors[part::count]),
            more=whole.more or part < count - 1,
        )
        for part in range(count)
    ]
