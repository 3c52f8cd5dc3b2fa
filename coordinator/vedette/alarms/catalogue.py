"""What alarms are searched, sorted and counted by, kept apart from their large records.

`filed` has a short row for each alarm. Alarms that differ only in time and size share a row of
`piles`, so a search for part of a name reads each list of sensors once, however often it has
alarmed. `sensor_tallies` and `tallies` count more coarsely still. A revision that leaves an alarm
in its pile writes nothing here.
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
    number INTEGER PRIMARY KEY, time_ms INTEGER, pile INTEGER, revision INTEGER, {_TYPED}
);
CREATE INDEX filed_by_traits ON filed ({TRAITS}, time_ms);
CREATE INDEX filed_by_pile ON filed (pile, time_ms);
CREATE TABLE piles (
    pile INTEGER PRIMARY KEY, alarms INTEGER, {_TYPED}, station TEXT, lead TEXT, names TEXT
);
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
    subject = (split_id(lead)[0], lead, "\n".join(sorted(alarm.sensors)).casefold())
    digest = hashlib.sha256(json.dumps([traits, subject]).encode()).digest()
    pile = int.from_bytes(digest[:8], "big", signed=True)
    before = db.execute("SELECT pile, time_ms FROM filed WHERE number = ?", (number,)).fetchone()
    if before == (pile, alarm.time_ms):
        return
    latest = revision(db) + 1
    db.execute(
        "REPLACE INTO filed VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
        (number, alarm.time_ms, pile, latest, *traits),
    )
    db.execute(
        "INSERT INTO piles VALUES (?, 1, ?, ?, ?, ?, ?, ?, ?, ?) "
        "ON CONFLICT (pile) DO UPDATE SET alarms = alarms + 1",
        (pile, *traits, *subject),
    )
    _tally(db, pile, 1, latest)
    if before:
        _tally(db, before[0], -1, latest)
        db.execute("DELETE FROM piles WHERE pile = ? AND alarms = 1", before[:1])
        db.execute("UPDATE piles SET alarms = alarms - 1 WHERE pile = ?", before[:1])


def _tally(db: sqlite3.Connection, pile: int, change: int, latest: int) -> None:
    """Empty rows stay in `tallies`, which must remember the latest revision."""
    db.execute(
        f"INSERT INTO tallies SELECT {TRAITS}, ?1, ?2 FROM piles WHERE pile = ?3 "
        f"ON CONFLICT ({TRAITS}) DO UPDATE SET alarms = alarms + ?1, revision = ?2",
        (change, latest, pile),
    )
    key = "field, station, lead, state, condition, severity, kind"
    db.execute(
        f"INSERT INTO sensor_tallies SELECT {key}, ?1 FROM piles WHERE pile = ?2 "
        f"ON CONFLICT ({key}) DO UPDATE SET alarms = alarms + ?1",
        (change, pile),
    )
    if change < 0:
        db.execute(
            "DELETE FROM sensor_tallies "
            f"WHERE ({key}) = (SELECT {key} FROM piles WHERE pile = ?) AND alarms = 0",
            (pile,),
        )
