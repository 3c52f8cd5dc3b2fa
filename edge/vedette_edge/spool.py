"""The hub's journal in SQLite: messages not yet acknowledged, and each field's schedule."""

import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from vedette_edge.protocol import Readings
from vedette_edge.schedule import Schedule

FORMAT_VERSION = 1
APPLICATION_ID = 0x56656474  # "Vedt": tells a spool from someone else's database

SCHEMA = (
    "CREATE TABLE identity (id TEXT NOT NULL)",
    "CREATE TABLE schedules (field TEXT PRIMARY KEY, schedule TEXT NOT NULL)",
    "CREATE TABLE planned (field TEXT, sensor TEXT, PRIMARY KEY (field, sensor))",
    # A message has either an epoch and tick, or the boot and monotonic time to find them from.
    """CREATE TABLE messages (
        seq INTEGER PRIMARY KEY AUTOINCREMENT, field TEXT NOT NULL,
        epoch TEXT, tick INTEGER, boot TEXT, monotonic REAL, payload BLOB NOT NULL)""",
    "CREATE INDEX by_tick ON messages (field, epoch, tick)",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)


class SpoolError(Exception):
    """The spool cannot be opened. The message gives the path and the fix."""


@dataclass(frozen=True)
class Spooled:
    seq: int
    payload: bytes


class Spool:
    """Each change is durable when its method returns. With no path, the spool is in memory."""

    def __init__(self, path: Path | None) -> None:
        try:
            if path:
                path.parent.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(path or ":memory:", timeout=0, isolation_level=None)
            try:
                self._prepare(path)
            except BaseException:
                self._db.close()
                raise
        except (OSError, sqlite3.Error) as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                problem = "is in use by another agent; stop that one, or give each its own spool"
            else:
                problem = f"cannot be opened as a spool ({error}); check it, or name another file"
            raise SpoolError(f"{path} {problem}") from None

    def _prepare(self, path: Path | None) -> None:
        # The lock is held until the connection closes, which keeps a second agent out.
        self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
        self._db.execute("PRAGMA synchronous = FULL")
        with self._transaction():
            version = self._number("PRAGMA user_version")
            if not self._number("SELECT count(*) FROM sqlite_master"):
                for statement in SCHEMA:
                    self._db.execute(statement)
                self._db.execute("INSERT INTO identity VALUES (?)", (os.urandom(8).hex(),))
            elif self._number("PRAGMA application_id") != APPLICATION_ID:
                raise SpoolError(f"{path} is a database but not a spool; name another file")
            elif version > FORMAT_VERSION:
                raise SpoolError(
                    f"{path} has spool format {version} and this agent knows only "
                    f"{FORMAT_VERSION}; upgrade vedette-edge"
                )
        self._db.execute("PRAGMA journal_mode = WAL")
        self.id: str = self._db.execute("SELECT id FROM identity").fetchone()[0]
        self.next_seq = self._number("SELECT coalesce(max(seq), 0) + 1 FROM sqlite_sequence")
        self._length = self._number("SELECT count(*) FROM messages")

    def close(self) -> None:
        self._db.close()

    def __len__(self) -> int:
        return self._length

    def schedules(self) -> dict[str, Schedule]:
        rows = self._db.execute("SELECT field, schedule FROM schedules")
        return {field: Schedule(**json.loads(text)) for field, text in rows}

    def save(self, field: str, schedule: Schedule) -> None:
        self._db.execute(
            "REPLACE INTO schedules VALUES (?, ?)", (field, json.dumps(vars(schedule)))
        )

    def planned(self, field: str) -> set[str]:
        """The sensors that the field's plans have named."""
        rows = self._db.execute("SELECT sensor FROM planned WHERE field = ?", (field,))
        return {sensor for (sensor,) in rows}

    def add_planned(self, field: str, sensors: Iterable[str]) -> None:
        with self._transaction():
            rows = ((field, sensor) for sensor in sensors)
            self._db.executemany("INSERT OR IGNORE INTO planned VALUES (?, ?)", rows)

    def append(self, field: str, schedule: Schedule, payload: bytes, placed: bool) -> Spooled:
        """Keep message `next_seq`, of the schedule's last tick (or last slot, if not placed).

        The schedule goes in the same transaction, so a restart cannot read that tick again.
        """
        place: tuple[object, ...]
        if placed:
            place = (schedule.epoch, schedule.last_read, None, None)
        else:
            place = (None, None, schedule.slot_boot, schedule.slot * schedule.tick_seconds)
        seq = self.next_seq
        with self._transaction():
            self._db.execute(
                "INSERT INTO messages VALUES (?, ?, ?, ?, ?, ?, ?)", (seq, field, *place, payload)
            )
            self.save(field, schedule)
        self.next_seq += 1
        self._length += 1
        return Spooled(seq, payload)

    def place(self, field: str, schedule: Schedule) -> Schedule:
        """Give ticks to what this boot read before it heard a plan; save and return the schedule.

        A message whose tick is already read keeps no time, and is free to go out like that.
        """
        last_read = schedule.last_read
        with self._transaction():
            # One row at a time: there may be days of them.
            while row := self._db.execute(
                "SELECT seq, monotonic, payload FROM messages WHERE field = ? AND epoch IS NULL "
                "AND tick IS NULL AND boot = ? ORDER BY seq LIMIT 1",
                (field, schedule.boot),
            ).fetchone():
                seq, monotonic, payload = row
                tick: int | None = None
                if (counted := schedule.tick_at(monotonic)) > last_read:
                    tick = last_read = counted
                    payload = replace(
                        Readings.decode(payload), time=schedule.time_of(tick)
                    ).encode()
                self._db.execute(
                    "UPDATE messages SET epoch = ?, tick = ?, boot = NULL, payload = ? "
                    "WHERE seq = ?",
                    (schedule.epoch, tick, payload, seq),
                )
            schedule = replace(schedule, last_read=last_read)
            self.save(field, schedule)
        return schedule

    def find(self, field: str, epoch: str, tick: int) -> Spooled | None:
        row = self._db.execute(
            "SELECT seq, payload FROM messages WHERE field = ? AND epoch = ? AND tick = ?",
            (field, epoch, tick),
        ).fetchone()
        return Spooled(*row) if row else None

    def oldest(self, field: str, seqs: range, boot: str, *, count: int, size: int) -> list[Spooled]:
        """Up to `count` messages, stopping once they hold `size` bytes.

        Leaves out those that a plan in this boot can still place.
        """
        query = (
            "SELECT seq, payload FROM messages NOT INDEXED WHERE seq >= ? AND seq < ? "
            "AND field = ? AND boot IS NOT ? ORDER BY seq LIMIT ?"
        )
        found = []
        with closing(self._db.execute(query, (seqs.start, seqs.stop, field, boot, count))) as rows:
            for seq, payload in rows:
                if size <= 0:
                    break
                found.append(Spooled(seq, payload))
                size -= len(payload)
        return found

    def forget(self, field: str, ranges: Iterable[tuple[int, int]]) -> None:
        with self._transaction():
            deleted = self._db.executemany(
                "DELETE FROM messages NOT INDEXED WHERE seq BETWEEN ? AND ? AND field = ?",
                [(first, last, field) for first, last in ranges],
            ).rowcount
        self._length -= max(deleted, 0)

    def _number(self, query: str) -> int:
        return int(self._db.execute(query).fetchone()[0])

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        self._db.execute("BEGIN EXCLUSIVE")
        with self._db:  # commits, or rolls back
            yield
