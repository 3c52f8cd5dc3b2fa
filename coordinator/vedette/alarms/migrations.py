"""The steps that bring an alarm database from one format to the next.

A new database is made in format 1 and then takes every step too, so there is one way to reach
today's tables. All of a database's steps run in one transaction.
"""

import sqlite3
from collections.abc import Callable

from vedette.alarms import catalogue
from vedette.alarms.silence_tables import add_silence_tables

Step = Callable[[sqlite3.Connection], None]


def _remember_who_was_told(db: sqlite3.Connection) -> None:
    """Severities are stored as positions in SEVERITIES. Format 1's alarms are all medium."""
    for column in ("least", "clears", "refused"):
        db.execute(f"ALTER TABLE targets ADD COLUMN {column} INTEGER NOT NULL DEFAULT 0")
    db.execute("ALTER TABLE outbox ADD COLUMN severity INTEGER NOT NULL DEFAULT 1")
    db.execute("CREATE TABLE told (target TEXT, id TEXT, PRIMARY KEY (target, id)) WITHOUT ROWID")


# The steps that lead to each format.
STEPS: dict[int, list[Step]] = {
    2: [catalogue.create, _remember_who_was_told, add_silence_tables],
}
