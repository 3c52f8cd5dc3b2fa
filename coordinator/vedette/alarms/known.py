"""Sensors that people know to be rightly odd, which raw sweeps then leave off their list."""

import sqlite3
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any

from vedette.alarms.schema import writing
from vedette.spans import format_time

# The first mark makes the table, so a database that has none stays as every version wrote it.
_TABLE = """
CREATE TABLE IF NOT EXISTS known (
    field TEXT NOT NULL,
    sensor TEXT NOT NULL,
    time_ms INTEGER NOT NULL,
    user TEXT NOT NULL,
    note TEXT NOT NULL,
    PRIMARY KEY (field, sensor)
)
"""


@dataclass(frozen=True)
class Mark:
    field: str
    sensor: str
    time_ms: int
    user: str
    note: str

    def to_json(self) -> dict[str, Any]:
        who = {"time": format_time(self.time_ms), "user": self.user, "note": self.note}
        return {"field": self.field, "sensor": self.sensor} | who


def marks(db: sqlite3.Connection, field: str) -> dict[str, Mark]:
    if not db.execute("SELECT 1 FROM sqlite_master WHERE name = 'known'").fetchone():
        return {}
    rows = db.execute("SELECT * FROM known WHERE field = ? ORDER BY sensor", (field,))
    return {mark.sensor: mark for mark in (Mark(*row) for row in rows)}


def change(db: sqlite3.Connection, given: Sequence[Mark], known: bool) -> None:
    with writing(db):
        db.execute(_TABLE)
        if known:
            db.executemany("REPLACE INTO known VALUES (?, ?, ?, ?, ?)", map(astuple, given))
        else:
            keys = [(mark.field, mark.sensor) for mark in given]
            db.executemany("DELETE FROM known WHERE field = ? AND sensor = ?", keys)
