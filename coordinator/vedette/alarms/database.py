"""The alarm database: SQLite on the coordinator's own disk. Actors and tasks never open it."""

import json
import sqlite3
from dataclasses import dataclass
from pathlib import Path

from vedette.alarms.alarm import Alarm
from vedette.alarms.request import Request
from vedette.errors import InputError

FORMAT = 1

_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS alarms (
    id TEXT PRIMARY KEY,
    field TEXT NOT NULL,
    kind TEXT NOT NULL,
    time_ms INTEGER NOT NULL,
    state TEXT NOT NULL DEFAULT 'open',
    record TEXT NOT NULL
);
CREATE INDEX IF NOT EXISTS alarms_by_time ON alarms (time_ms);
CREATE TABLE IF NOT EXISTS copied (field TEXT PRIMARY KEY, pages INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS requests (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    field TEXT NOT NULL,
    kind TEXT NOT NULL
);
PRAGMA user_version = {FORMAT};
COMMIT;
"""


@dataclass(frozen=True)
class Entry:
    """An alarm, and what people have done about it."""

    alarm: Alarm
    state: str


class AlarmDatabase:
    def __init__(self, path: Path) -> None:
        try:
            self._db = sqlite3.connect(path, timeout=30)
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version == 0:
                self._db.execute("PRAGMA journal_mode = WAL")
                self._db.executescript(_SCHEMA)
            self._db.execute("PRAGMA synchronous = FULL")
        except sqlite3.DatabaseError as error:
            raise InputError(
                f"cannot open {path} ({error}); check that you may write to its folder, "
                "or restore it from a backup"
            ) from None
        if version > FORMAT:
            raise InputError(
                f"{path} is in format {version}, and this Vedette reads up to {FORMAT}; "
                "upgrade Vedette"
            )

    def pages_copied(self, field: str) -> int:
        row = self._db.execute("SELECT pages FROM copied WHERE field = ?", (field,)).fetchone()
        return int(row[0]) if row else 0

    def copy_page(self, field: str, page: int, alarms: list[Alarm]) -> list[Alarm]:
        """Take in one page of a field's events, and return the alarms that are new."""
        new = []
        with self._db:
            for alarm in alarms:
                record = json.dumps(alarm.to_record())
                known = self._db.execute(
                    "UPDATE alarms SET record = ?, kind = ? WHERE id = ?",
                    (record, alarm.kind, alarm.id),
                ).rowcount
                if not known:
                    self._db.execute(
                        "INSERT INTO alarms (id, field, kind, time_ms, record) "
                        "VALUES (?, ?, ?, ?, ?)",
                        (alarm.id, field, alarm.kind, alarm.time_ms, record),
                    )
                    new.append(alarm)
            self._db.execute("REPLACE INTO copied VALUES (?, ?)", (field, page + 1))
        return new

    def entries(self) -> list[Entry]:
        """Every alarm, oldest first."""
        rows = self._db.execute("SELECT record, state FROM alarms ORDER BY time_ms, rowid")
        return [Entry(Alarm.from_record(json.loads(record)), state) for record, state in rows]

    def add_request(self, field: str, kind: str) -> None:
        with self._db:
            self._db.execute("INSERT INTO requests (field, kind) VALUES (?, ?)", (field, kind))

    def requests(self, field: str, after: int) -> list[Request]:
        query = "SELECT * FROM requests WHERE field = ? AND number > ? ORDER BY number"
        return [Request(*row) for row in self._db.execute(query, (field, after))]

    def close(self) -> None:
        self._db.close()
