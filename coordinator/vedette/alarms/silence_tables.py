"""The tables that silences add to the alarm database."""

import sqlite3

_STATEMENTS = (
    """CREATE TABLE silences (
        id INTEGER PRIMARY KEY,
        last_ms INTEGER NOT NULL, -- by when it is over for good
        rule TEXT NOT NULL,
        globs TEXT NOT NULL,
        hub_sensors TEXT NOT NULL,
        set_ms INTEGER NOT NULL,
        set_user TEXT NOT NULL,
        set_note TEXT NOT NULL,
        ended_user TEXT,
        ended_note TEXT
    )""",
    "CREATE INDEX silences_by_end ON silences (last_ms)",
    "CREATE TABLE withheld (id TEXT PRIMARY KEY, reason TEXT NOT NULL, until_ms INTEGER NOT NULL)",
)


def add_silence_tables(db: sqlite3.Connection) -> None:
    for statement in _STATEMENTS:
        db.execute(statement)
