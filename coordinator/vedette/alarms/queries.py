"""The alarm database's shared statements. Each has an index or a tally behind it."""

import json
import sqlite3
from typing import Any

from vedette.alarms import catalogue
from vedette.alarms.alarm import Alarm
from vedette.alarms.entry import Action, Entry
from vedette.alarms.schema import NEVER_MS

MAX_RELATED = 20

_COLUMNS = "record, state, verdict, shelved_until_ms"


def select(db: sqlite3.Connection, clause: str, *values: Any) -> list[Entry]:
    rows = db.execute(f"SELECT {_COLUMNS} FROM {clause}", values)
    return [_entry(*row) for row in rows]


def numbered(db: sqlite3.Connection, numbers: list[int]) -> list[Entry]:
    """In the order given."""
    clause = "(SELECT key, value FROM json_each(?)) CROSS JOIN alarms ON number = value"
    rows = db.execute(f"SELECT key, {_COLUMNS} FROM {clause}", (json.dumps(numbers),))
    return [_entry(*row[1:]) for row in sorted(rows)]


def _entry(record: str, *rest: Any) -> Entry:
    return Entry(Alarm.from_record(json.loads(record)), *rest)


def counts(db: sqlite3.Connection) -> dict[tuple[str, str, str], int]:
    rows = db.execute(
        "SELECT field, kind, state, sum(alarms) FROM tallies WHERE alarms > 0 GROUP BY 1, 2, 3"
    )
    return {(field, kind, state): alarms for field, kind, state, alarms in rows}


def related(db: sqlite3.Connection, alarm: Alarm) -> list[Entry]:
    clause = """alarms WHERE id != ? AND number IN (
        SELECT number FROM listed INDEXED BY listed_by_end
        WHERE sensor IN (SELECT value FROM json_each(?))
            AND field = ? AND end_ms >= ? AND time_ms <= ?
        GROUP BY number ORDER BY abs(time_ms - ?) LIMIT ?
    ) ORDER BY abs(time_ms - ?), number LIMIT ?"""
    span = (alarm.time_ms, end_of(alarm))
    nearest = (alarm.time_ms, MAX_RELATED + 1, alarm.time_ms, MAX_RELATED)
    return select(db, clause, alarm.id, json.dumps(alarm.sensors), alarm.field, *span, *nearest)


def shelved_sensors(db: sqlite3.Connection, field: str) -> set[str]:
    """Of the alarms that people have shelved, as opposed to silences."""
    clause = "alarms INDEXED BY alarms_by_state WHERE state = 'shelved' AND field = ?"
    clause += " AND id NOT IN (SELECT id FROM withheld)"
    return {sensor for entry in select(db, clause, field) for sensor in entry.alarm.sensors}


def end_of(alarm: Alarm) -> int:
    return NEVER_MS if alarm.cleared_ms is None else alarm.cleared_ms


def save(db: sqlite3.Connection, entry: Entry) -> None:
    """Write what people have done about an alarm."""
    db.execute(
        "UPDATE alarms SET state = ?, verdict = ?, shelved_until_ms = ? WHERE id = ?",
        (entry.state, entry.verdict, entry.shelved_until_ms, entry.alarm.id),
    )
    (number,) = db.execute("SELECT number FROM alarms WHERE id = ?", (entry.alarm.id,)).fetchone()
    catalogue.file(db, number, entry.alarm, entry.state)


def add_history(db: sqlite3.Connection, id: str, line: Action) -> None:
    """Add a line to an alarm's history."""
    row = (id, line.time_ms, line.user, line.action, line.text)
    db.execute("INSERT INTO history VALUES (?, ?, ?, ?, ?)", row)
