"""What alarms are searched, sorted and counted by, kept apart from their large records.

`filed` has a short row for each alarm, with its traits and its subject: the sensors that it names.
`subjects` holds each such list once, so a search for part of a name reads it once, however often
it has alarmed. `piles` counts the alarms of each subject by their traits, `sensor_tallies` those
that each sensor leads, and `tallies` all. A revision of an alarm's sizes writes nothing here.
"""

import hashlib
import json
import sqlite3

from vedette.alarms.alarm import Alarm
from vedette.sensors import split_id

TRAITS = "state, condition, severity, kind, field"
_TYPED = "state TEXT, condition TEXT, severity TEXT, kind TEXT, field TEXT"

_TABLES = f"""
DROP TRIGGER tally_new;
DROP TRIGGER tally_changed;
DROP TABLE tallies;
DROP INDEX alarms_by_time;
DROP INDEX alarms_by_field;
DROP INDEX alarms_by_kind;
CREATE TABLE filed (
    number INTEGER PRIMARY KEY, time_ms INTEGER, revision INTEGER, subject INTEGER, {_TYPED}
);
CREATE INDEX filed_by_traits ON filed ({TRAITS}, time_ms);
CREATE INDEX filed_by_subject ON filed (subject, {TRAITS}, time_ms);
CREATE TABLE subjects (subject INTEGER PRIMARY KEY, station TEXT, lead TEXT, names TEXT);
CREATE TABLE piles (
    subject INTEGER, {_TYPED}, alarms INTEGER, PRIMARY KEY (subject, {TRAITS})
) WITHOUT ROWID;
CREATE TABLE sensor_tallies (
    field TEXT, station TEXT, lead TEXT, state TEXT, condition TEXT, severity TEXT, kind TEXT,
    alarms INTEGER,
    PRIMARY KEY (field, station, lead, state, condition, severity, kind)
) WITHOUT ROWID;
CREATE TABLE tallies (
    {_TYPED}, alarms INTEGER, revision INTEGER, PRIMARY KEY ({TRAITS})
) WITHOUT ROWID
"""


def create(db: sqlite3.Connection) -> None:
    """The step to format 2."""
    for statement in _TABLES.split(";"):
        db.execute(statement)
    for number, state, record in db.execute("SELECT number, state, record FROM alarms"):
        file(db, number, Alarm.from_record(json.loads(record)), state)


def revision(db: sqlite3.Connection) -> int:
    """It grows whenever an alarm arrives, or changes in anything that a filter looks at."""
    return int(db.execute("SELECT ifnull(max(revision), 0) FROM tallies").fetchone()[0])


def unchanged(db: sqlite3.Connection, numbers: list[int], since: int) -> list[int]:
    """Those of the alarms that have not been filed again after that revision."""
    query = "SELECT 1 FROM filed WHERE number = ? AND revision <= ?"
    return [number for number in numbers if db.execute(query, (number, since)).fetchone()]


def file(db: sqlite3.Connection, number: int, alarm: Alarm, state: str) -> None:
    """Call whenever an alarm or its state has been written."""
    traits = (state, alarm.condition, alarm.severity, alarm.kind, alarm.field)
    lead = alarm.sensors[0] if alarm.sensors else ""
    named = (split_id(lead)[0], lead, "\n".join(sorted(alarm.sensors)).casefold())
    digest = hashlib.sha256(json.dumps(named).encode()).digest()
    subject = int.from_bytes(digest[:8], "big", signed=True)
    query = f"SELECT time_ms, subject, {TRAITS} FROM filed WHERE number = ?"
    before = db.execute(query, (number,)).fetchone()
    if before == (alarm.time_ms, subject, *traits):
        return
    latest = revision(db) + 1
    db.execute("INSERT OR IGNORE INTO subjects VALUES (?, ?, ?, ?)", (subject, *named))
    db.execute(
        "REPLACE INTO filed VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
        (number, alarm.time_ms, latest, subject, *traits),
    )
    _tally(db, subject, traits, 1, latest)
    if before:
        _tally(db, before[1], before[2:], -1, latest)
        db.execute(
            "DELETE FROM subjects WHERE subject = ? "
            "AND NOT EXISTS (SELECT 1 FROM piles WHERE piles.subject = subjects.subject)",
            (before[1],),
        )


def _tally(
    db: sqlite3.Connection, subject: int, traits: tuple[str, ...], change: int, latest: int
) -> None:
    """Empty rows stay only in `tallies`, which must remember the latest revision."""
    db.execute(
        "INSERT INTO tallies VALUES (?, ?, ?, ?, ?, ?, ?) "
        f"ON CONFLICT ({TRAITS}) DO UPDATE SET alarms = alarms + excluded.alarms, "
        "revision = excluded.revision",
        (*traits, change, latest),
    )
    led = db.execute("SELECT station, lead FROM subjects WHERE subject = ?", (subject,)).fetchone()
    for table, key, own in (
        ("piles", f"subject, {TRAITS}", (subject, *traits)),
        ("sensor_tallies", f"station, lead, {TRAITS}", (*led, *traits)),
    ):
        marks = ", ".join("?" * len(own))
        db.execute(
            f"INSERT INTO {table} ({key}, alarms) VALUES ({marks}, ?) "
            f"ON CONFLICT ({key}) DO UPDATE SET alarms = alarms + excluded.alarms",
            (*own, change),
        )
        if change < 0:
            db.execute(f"DELETE FROM {table} WHERE ({key}) = ({marks}) AND alarms = 0", own)
