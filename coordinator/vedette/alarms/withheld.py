"""Announcements that wait for a silence to end.

A field raises no alarm on sensors that it knows to be silenced. But one may be on its way as the
silence begins, or come off the shelf during it. Such an alarm is shelved until the silence ends.
"""

import sqlite3
from collections.abc import Callable

from vedette.alarms import queries
from vedette.alarms.alarm import Alarm
from vedette.alarms.entry import Action, Entry
from vedette.alarms.outbox import Outbox
from vedette.alarms.schema import writing
from vedette.alarms.silences import Silences
from vedette.spans import format_time


class Withheld:
    """Every method but `release_due` is part of its caller's transaction."""

    def __init__(
        self, db: sqlite3.Connection, clock: Callable[[], int], outbox: Outbox, silences: Silences
    ) -> None:
        self._db, self._clock, self._outbox, self._silences = db, clock, outbox, silences

    def announce(self, alarm: Alarm, reason: str) -> None:
        """An open alarm is announced now, unless all of its sensors are silenced."""
        if (until_ms := self._silences.cover(alarm)) is None:
            self._outbox.add(alarm.id, reason, self._clock())
            return
        entry = Entry(alarm, "open")
        self._shelve(entry, reason, until_ms)
        self._record(entry, f"silenced until {format_time(until_ms)}")
        self.review(alarm.id)  # it may have cleared already

    def holds(self, id: str) -> bool:
        return bool(self._db.execute("SELECT 1 FROM withheld WHERE id = ?", (id,)).fetchone())

    def release_due(self, now_ms: int) -> None:
        due = "SELECT id FROM withheld WHERE until_ms <= ?"
        if self._db.execute(due, (now_ms,)).fetchone():
            with writing(self._db):
                for (id,) in self._db.execute(due, (now_ms,)).fetchall():
                    self.review(id)

    def review_all(self) -> None:
        for (id,) in self._db.execute("SELECT id FROM withheld").fetchall():
            self.review(id)

    def review(self, id: str) -> None:
        """If this alarm is withheld, see whether it still should be."""
        query = "SELECT reason, until_ms FROM withheld WHERE id = ?"
        if not (row := self._db.execute(query, (id,)).fetchone()):
            return
        (reason, until_ms), (entry,) = row, queries.select(self._db, "alarms WHERE id = ?", id)
        self._db.execute("DELETE FROM withheld WHERE id = ?", (id,))
        if entry.shelved_until_ms != until_ms:
            return  # a person has taken it in hand
        if entry.alarm.cleared_ms is not None:
            # One that was known before the silence still wants a person's verdict.
            state = "closed" if reason == "new" else "open"
            queries.save(self._db, Entry(entry.alarm, state))
            ending = "superseded" if entry.alarm.superseded else "over"
            self._record(entry, f"{state}: it was {ending} before its silence ended")
        elif (until_ms := self._silences.cover(entry.alarm)) is not None:
            self._shelve(entry, reason, until_ms)
        else:
            queries.save(self._db, Entry(entry.alarm, "open"))
            self._record(entry, "open: no silence covers it any more")
            self._outbox.add(id, reason, self._clock())

    def _shelve(self, entry: Entry, reason: str, until_ms: int) -> None:
        queries.save(self._db, Entry(entry.alarm, "shelved", shelved_until_ms=until_ms))
        row = (entry.alarm.id, reason, until_ms)
        self._db.execute("REPLACE INTO withheld VALUES (?, ?, ?)", row)

    def _record(self, entry: Entry, text: str) -> None:
        queries.add_history(self._db, entry.alarm.id, Action(self._clock(), "", "silence", text))
