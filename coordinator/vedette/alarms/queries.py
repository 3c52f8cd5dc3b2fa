"""The alarm database's shared statements. Each search has an index or a tally behind it."""

import json
import sqlite3
from typing import Any

from vedette.alarms.alarm import Alarm
from vedette.alarms.entry import Action, Entry, Filter
from vedette.alarms.schema import NEVER_MS

MAX_RELATED = 20

_COLUMNS = "record, state, verdict, shelved_until_ms"


def select(db: sqlite3.Connection, clause: str, *values: Any) -> list[Entry]:
    rows = db.execute(f"SELECT {_COLUMNS} FROM {clause}", values)
    return [Entry(Alarm.from_record(json.loads(record)), *rest) for record, *rest in rows]


def search(
    db: sqlite3.Connection, wanted: Filter, limit: int, offset: int, newest_first: bool
) -> list[Entry]:
    source, values = _matching(wanted)
    way = "DESC" if newest_first else "ASC"
    # The page is picked from an index, so that the rows it skips are never fetched.
    page = (
        f"SELECT m.number FROM {source} ORDER BY m.time_ms {way}, m.number {way} LIMIT ? OFFSET ?"
    )
    clause = f"alarms WHERE number IN ({page}) ORDER BY time_ms {way}, number {way}"
    return select(db, clause, *values, min(limit, NEVER_MS), min(offset, NEVER_MS))


def count(db: sqlite3.Connection, wanted: Filter) -> int:
    if (wanted.sensor, wanted.start_ms, wanted.end_ms) == (None, None, None):
        return sum(
            alarms
            for (field, kind, state), alarms in counts(db).items()
            if wanted.field in (None, field)
            and wanted.kind in (None, kind)
            and wanted.state in (None, state)
        )
    source, values = _matching(wanted)
    return int(db.execute(f"SELECT count(*) FROM {source}", values).fetchone()[0])


def counts(db: sqlite3.Connection) -> dict[tuple[str, str, str], int]:
    rows = db.execute("SELECT field, kind, state, alarms FROM tallies WHERE alarms > 0")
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


def _matching(wanted: Filter) -> tuple[str, list[Any]]:
    """A FROM clause in which `m` has the `number` and `time_ms` of each alarm that matches."""
    source = "alarms m"
    if wanted.sensor is not None:
        joined = wanted.kind is not None or wanted.state is not None
        source = "listed m CROSS JOIN alarms USING (number)" if joined else "listed m"
    tests = {
        "m.field = ?": wanted.field,
        "kind = ?": wanted.kind,
        "state = ?": wanted.state,
        "sensor = ?": wanted.sensor,
        "m.time_ms >= ?": wanted.start_ms,
        "m.time_ms < ?": wanted.end_ms,
    }
    given = {test: value for test, value in tests.items() if value is not None}
    return f"{source} WHERE {' AND '.join(given) or 1}", list(given.values())


def save(db: sqlite3.Connection, entry: Entry) -> None:
    """Write what people have done about an alarm."""
    db.execute(
        "UPDATE alarms SET state = ?, verdict = ?, shelved_until_ms = ? WHERE id = ?",
        (entry.state, entry.verdict, entry.shelved_until_ms, entry.alarm.id),
    )


def add_history(db: sqlite3.Connection, id: str, line: Action) -> None:
    """Add a line to an alarm's history."""
    row = (id, line.time_ms, line.user, line.action, line.text)
    db.execute("INSERT INTO history VALUES (?, ?, ?, ?, ?)", row)
