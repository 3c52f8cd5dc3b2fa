"""The announcements that each notification target is still owed, in the alarm database."""

import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass

from vedette.alarms.schema import writing


@dataclass(frozen=True)
class Backlog:
    """What one target is owed, and how the last tries went."""

    alarms: int
    last: int  # the number of the newest announcement
    queued_ms: int  # of the oldest
    failures: int  # in a row
    tried_ms: int | None


class Outbox:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def set_targets(self, keys: Sequence[str]) -> None:
        """A target hears only of what happens from now on.

        But if it replaces another, as when a password is corrected, it is owed what that was.
        """
        with writing(self._db):
            known = {key for (key,) in self._db.execute("SELECT key FROM targets")}
            added = [key for key in keys if key not in known]
            gone = sorted(known - set(keys))
            self._db.executemany("INSERT INTO targets (key) VALUES (?)", [(k,) for k in added])
            self._db.executemany(
                "INSERT OR IGNORE INTO outbox (target, id, reason, queued_ms) "
                "SELECT ?, id, reason, queued_ms FROM outbox WHERE target = ? ORDER BY number",
                [(new, old) for new in added for old in gone],
            )
            self._db.executemany("DELETE FROM outbox WHERE target = ?", [(k,) for k in gone])
            self._db.executemany("DELETE FROM targets WHERE key = ?", [(k,) for k in gone])

    def add(self, id: str, reason: str, now_ms: int) -> None:
        """Part of the caller's transaction. It supersedes what was waiting for this alarm."""
        query = (
            "REPLACE INTO outbox (target, id, reason, queued_ms) SELECT key, ?, ?, ? FROM targets"
        )
        self._db.execute(query, (id, reason, now_ms))

    def withdraw(self, id: str) -> None:
        """Part of the caller's transaction."""
        self._db.execute("DELETE FROM outbox WHERE id = ?", (id,))

    def backlog(self, key: str) -> Backlog | None:
        row = self._db.execute(
            "SELECT count(*), max(number), min(queued_ms), failures, tried_ms "
            "FROM targets JOIN outbox ON target = key WHERE key = ?",
            (key,),
        ).fetchone()
        return Backlog(*row) if row[0] else None

    def newest(self, key: str, backlog: Backlog, most: int) -> list[tuple[str, str]]:
        """The id and the reason of the backlog's latest announcements, newest first."""
        return self._db.execute(
            "SELECT id, reason FROM outbox WHERE target = ? AND number <= ? "
            "ORDER BY number DESC LIMIT ?",
            (key, backlog.last, most),
        ).fetchall()

    def tried(self, key: str, backlog: Backlog, now_ms: int, delivered: bool) -> None:
        with writing(self._db):
            self._db.execute(
                "UPDATE targets SET failures = ?, tried_ms = ? WHERE key = ?",
                (0 if delivered else backlog.failures + 1, now_ms, key),
            )
            if delivered:
                query = "DELETE FROM outbox WHERE target = ? AND number <= ?"
                self._db.execute(query, (key, backlog.last))
