"""The alarm database's file: its tables, and how it is opened and written."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from vedette.alarms.migrations import STEPS
from vedette.errors import InputError

FORMAT = max(STEPS)
NEVER_MS = 2**62  # the end of an alarm that has not cleared

_FORMAT_1 = """
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS alarms (
    number INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    field TEXT NOT NULL,
    kind TEXT NOT NULL,
    time_ms INTEGER NOT NULL,
    copied_ms INTEGER NOT NULL,
    state TEXT NOT NULL DEFAULT 'open',
    verdict TEXT NOT NULL DEFAULT '',
    shelved_until_ms INTEGER,
    record TEXT NOT NULL,
    ever_listed TEXT NOT NULL
);
CREATE INDEX IF NOT EXISTS alarms_by_time ON alarms (time_ms);
CREATE INDEX IF NOT EXISTS alarms_by_field ON alarms (field, time_ms);
CREATE INDEX IF NOT EXISTS alarms_by_kind ON alarms (kind, time_ms);
CREATE INDEX IF NOT EXISTS alarms_by_state ON alarms (state, time_ms);
CREATE INDEX IF NOT EXISTS alarms_on_shelf ON alarms (shelved_until_ms)
    WHERE shelved_until_ms IS NOT NULL;

CREATE TABLE IF NOT EXISTS listed (
    sensor TEXT NOT NULL,
    time_ms INTEGER NOT NULL,
    number INTEGER NOT NULL,
    field TEXT NOT NULL,
    end_ms INTEGER NOT NULL,
    PRIMARY KEY (sensor, time_ms, number)
) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS listed_by_end ON listed (sensor, field, end_ms);

CREATE TABLE IF NOT EXISTS tallies (
    field TEXT, kind TEXT, state TEXT, alarms INTEGER NOT NULL, PRIMARY KEY (field, kind, state)
) WITHOUT ROWID;
CREATE TRIGGER IF NOT EXISTS tally_new AFTER INSERT ON alarms BEGIN
    INSERT INTO tallies VALUES (new.field, new.kind, new.state, 1)
        ON CONFLICT (field, kind, state) DO UPDATE SET alarms = alarms + 1;
END;
CREATE TRIGGER IF NOT EXISTS tally_changed AFTER UPDATE OF kind, state ON alarms BEGIN
    UPDATE tallies SET alarms = alarms - 1
        WHERE field = old.field AND kind = old.kind AND state = old.state;
    INSERT INTO tallies VALUES (new.field, new.kind, new.state, 1)
        ON CONFLICT (field, kind, state) DO UPDATE SET alarms = alarms + 1;
END;

CREATE TABLE IF NOT EXISTS history (
    id TEXT NOT NULL,
    time_ms INTEGER NOT NULL,
    user TEXT NOT NULL,
    action TEXT NOT NULL,
    text TEXT NOT NULL
);
CREATE INDEX IF NOT EXISTS history_by_alarm ON history (id);

CREATE TABLE IF NOT EXISTS explanations (
    id TEXT NOT NULL,
    method TEXT NOT NULL,
    asked_ms INTEGER NOT NULL,
    state TEXT NOT NULL,
    reason TEXT NOT NULL,
    result TEXT,
    PRIMARY KEY (id, method)
);
CREATE INDEX IF NOT EXISTS explanations_waiting ON explanations (asked_ms) WHERE state = 'waiting';

CREATE TABLE IF NOT EXISTS copied (field TEXT PRIMARY KEY, pages INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS requests (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    field TEXT NOT NULL,
    kind TEXT NOT NULL,
    alarm_id TEXT NOT NULL DEFAULT ''
);

CREATE TABLE IF NOT EXISTS targets (
    key TEXT PRIMARY KEY,
    failures INTEGER NOT NULL DEFAULT 0,
    tried_ms INTEGER
);
CREATE TABLE IF NOT EXISTS outbox (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    target TEXT NOT NULL,
    id TEXT NOT NULL,
    reason TEXT NOT NULL,
    queued_ms INTEGER NOT NULL,
    UNIQUE (id, target)
);
CREATE INDEX IF NOT EXISTS outbox_by_target ON outbox (target);
COMMIT;
"""


def connect(path: Path) -> sqlite3.Connection:
    try:
        db = sqlite3.connect(path, timeout=30, isolation_level=None)
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version == 0:
            db.execute("PRAGMA journal_mode = WAL")
            db.executescript(_FORMAT_1)
        if version < FORMAT:
            _upgrade(db)
        db.execute("PRAGMA synchronous = FULL")
        # Some builds write zeros over every page that a revised alarm frees.
        db.execute("PRAGMA secure_delete = FAST")
    except sqlite3.DatabaseError as error:
        raise InputError(
            f"cannot open {path} ({error}); check that you may write to its folder, "
            "or restore it from a backup"
        ) from None
    if version > FORMAT:
        db.close()
        raise InputError(
            f"{path} is in format {version}, and this Vedette reads up to {FORMAT}; upgrade Vedette"
        )
    return db


def _upgrade(db: sqlite3.Connection) -> None:
    with writing(db):
        # Another process may have upgraded it while this one waited for the lock.
        (version,) = db.execute("PRAGMA user_version").fetchone()
        for target in range(max(version, 1) + 1, FORMAT + 1):
            for step in STEPS[target]:
                step(db)
            db.execute(f"PRAGMA user_version = {target}")


@contextlib.contextmanager
def writing(db: sqlite3.Connection) -> Iterator[None]:
    """A transaction that locks before it reads, so that what it read still holds when it writes."""
    db.execute("BEGIN IMMEDIATE")
    with db:
        yield
