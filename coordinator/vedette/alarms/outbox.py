"""The announcements that each notification target is still owed, in the alarm database.

A target is owed at most one for each alarm. Its reason is `new`, `spread`, `expire`, `rise` or
`clear`. The table `told` says which targets have heard of which alarms.
"""

import sqlite3
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from vedette.alarms import queries
from vedette.alarms.alarm import SEVERITIES, Alarm
from vedette.alarms.entry import Action
from vedette.alarms.schema import writing

_TOLD = "EXISTS (SELECT 1 FROM told WHERE told.id = :id AND told.target = key)"
_OWED = "EXISTS (SELECT 1 FROM outbox WHERE outbox.id = :id AND outbox.target = key)"
_ROW_TOLD = "EXISTS (SELECT 1 FROM told WHERE told.id = outbox.id AND told.target = outbox.target)"


@dataclass(frozen=True)
class Backlog:
    """What one target is owed, and how the last tries went."""

    alarms: int
    last: int  # the number of the newest announcement
    queued_ms: int  # of the oldest
    failures: int  # in a row
    tried_ms: int | None


@dataclass(frozen=True)
class Wishes:
    """What a target wants to hear of."""

    least: str = SEVERITIES[0]
    clears: bool = False


class Outbox:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def set_targets(self, keys: Sequence[str], wishes: Mapping[str, Wishes] | None = None) -> None:
        """A target hears only of what happens from now on.

        But if it replaces another, as when a password is corrected, it is owed what that was.
        """
        with writing(self._db):
            known = {key for (key,) in self._db.execute("SELECT key FROM targets")}
            added = [key for key in keys if key not in known]
            gone = sorted(known - set(keys))
            heirs = [(new, old) for new in added for old in gone]
            self._db.executemany("INSERT INTO targets (key) VALUES (?)", [(k,) for k in added])
            self._db.executemany(
                "INSERT OR IGNORE INTO outbox (target, id, reason, queued_ms, severity) "
                "SELECT ?, id, reason, queued_ms, severity FROM outbox WHERE target = ? "
                "ORDER BY number",
                heirs,
            )
            self._db.executemany(
                "INSERT OR IGNORE INTO told SELECT ?, id FROM told WHERE target = ?", heirs
            )
            for rows in ("outbox WHERE target", "told WHERE target", "targets WHERE key"):
                self._db.executemany(f"DELETE FROM {rows} = ?", [(key,) for key in gone])
            for key in keys:
                self._set_wishes(key, (wishes or {}).get(key, Wishes()))

    def _set_wishes(self, key: str, wishes: Wishes) -> None:
        least = SEVERITIES.index(wishes.least)
        query = "UPDATE targets SET least = ?, clears = ? WHERE key = ?"
        self._db.execute(query, (least, wishes.clears, key))
        query = f"DELETE FROM outbox WHERE target = ? AND severity < ? AND NOT {_ROW_TOLD}"
        self._db.execute(query, (key, least))

    def add(self, id: str, reason: str, now_ms: int) -> None:
        """Part of the caller's transaction. It replaces what was waiting for this alarm.

        A target that knows of the alarm goes on hearing of it, even if its severity has fallen.
        """
        if self._db.execute("SELECT 1 FROM targets").fetchone():
            alarm = queries.select(self._db, "alarms WHERE id = ?", id)[0].alarm
            self._queue(alarm, reason, now_ms, f"least <= :severity OR {_TOLD} OR {_OWED}")

    def add_rise(self, before: Alarm, alarm: Alarm, now_ms: int) -> None:
        """Part of the caller's transaction. For targets whose least severity it has now reached."""
        was, now = SEVERITIES.index(before.severity), SEVERITIES.index(alarm.severity)
        if now > was and not alarm.superseded:
            query = "UPDATE outbox SET severity = max(severity, ?) WHERE id = ?"
            self._db.execute(query, (now, alarm.id))
            reached = f"least > {was} AND least <= :severity"
            self._queue(alarm, "rise", now_ms, f"{reached} AND NOT {_TOLD} AND NOT {_OWED}")

    def add_clear(self, alarm: Alarm, now_ms: int) -> None:
        """Part of the caller's transaction. It does nothing unless the fault has cleared.

        A target that is still owed the alarm counts too, since that message may be on its way.
        """
        if alarm.condition == "cleared":
            self._queue(alarm, "clear", now_ms, f"clears AND ({_TOLD} OR {_OWED})")

    def _queue(self, alarm: Alarm, reason: str, now_ms: int, targets: str) -> None:
        severity = SEVERITIES.index(alarm.severity)
        self._db.execute(
            "REPLACE INTO outbox (target, id, reason, queued_ms, severity) "
            f"SELECT key, :id, :reason, :now, max(:severity, least) FROM targets WHERE {targets}",
            {"id": alarm.id, "reason": reason, "now": now_ms, "severity": severity},
        )

    def withdraw(self, id: str) -> None:
        """Part of the caller's transaction."""
        self._db.execute("DELETE FROM outbox WHERE id = ?", (id,))

    def backlog(self, key: str, most: int = -1) -> Backlog | None:
        """All that the target is owed, or only the `most` oldest announcements."""
        row = self._db.execute(
            "SELECT count(*), max(number), min(queued_ms), failures, tried_ms FROM targets, "
            "(SELECT number, queued_ms FROM outbox WHERE target = ? ORDER BY number LIMIT ?) "
            "WHERE key = ?",
            (key, most, key),
        ).fetchone()
        return Backlog(*row) if row[0] else None

    def newest(self, key: str, backlog: Backlog, most: int) -> list[tuple[str, str]]:
        """The id and the reason of announcements: all-clears last, else by severity, then newest.

        An alarm that cleared before the target heard of it is still new to that target.
        """
        return self._db.execute(
            f"SELECT id, CASE WHEN reason = 'clear' AND NOT {_ROW_TOLD} THEN 'new' ELSE reason END "
            "AS why FROM outbox WHERE target = ? AND number <= ? "
            "ORDER BY why = 'clear', severity DESC, number DESC LIMIT ?",
            (key, backlog.last, most),
        ).fetchall()

    def tried(
        self, key: str, backlog: Backlog, now_ms: int, delivered: bool, ids: Sequence[str] = ()
    ) -> None:
        """`ids` are the alarms that the message listed or counted."""
        with writing(self._db):
            if delivered:
                rows = [(key, id) for id in ids]
                self._db.executemany("INSERT OR IGNORE INTO told VALUES (?, ?)", rows)
                self._settle(key, backlog, now_ms)
            else:
                query = "UPDATE targets SET failures = ?, tried_ms = ? WHERE key = ?"
                self._db.execute(query, (backlog.failures + 1, now_ms, key))

    def pass_over(
        self, key: str, backlog: Backlog, now_ms: int, ids: Sequence[str], why: str
    ) -> None:
        """Give up a message that was refused for good, and say so in its alarms' histories."""
        with writing(self._db):
            for id in ids:
                queries.add_history(self._db, id, Action(now_ms, "", "refused", why))
            self._db.execute("UPDATE targets SET refused = refused + 1 WHERE key = ?", (key,))
            self._settle(key, backlog, now_ms)

    def refusals(self) -> int:
        """How many messages today's targets have refused for good."""
        return int(self._db.execute("SELECT total(refused) FROM targets").fetchone()[0])

    def _settle(self, key: str, backlog: Backlog, now_ms: int) -> None:
        query = "UPDATE targets SET failures = 0, tried_ms = ? WHERE key = ?"
        self._db.execute(query, (now_ms, key))
        self._db.execute("DELETE FROM outbox WHERE target = ? AND number <= ?", (key, backlog.last))
