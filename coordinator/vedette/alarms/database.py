"""The alarm database: SQLite on the coordinator's own disk. Actors and tasks never open it."""

import contextlib
import sqlite3
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self

from vedette.alarms import catalogue, known, lifecycle, queries, search
from vedette.alarms.entry import Action, Entry, Filter, Group
from vedette.alarms.explanations import Explanation, Explanations
from vedette.alarms.intake import Intake
from vedette.alarms.known import Mark
from vedette.alarms.lifecycle import NoSuchAlarm, Refused
from vedette.alarms.outbox import Outbox
from vedette.alarms.request import SILENCES, Request
from vedette.alarms.schema import NEVER_MS, connect, writing
from vedette.alarms.silence import Silence
from vedette.alarms.silences import Order, Silences
from vedette.alarms.withheld import Withheld
from vedette.spans import format_time

__all__ = ["Action", "AlarmDatabase", "Entry", "Filter"]


def now_ms() -> int:
    return time.time_ns() // 1_000_000


class AlarmDatabase:
    """One for each thread. Any number of threads and processes may have the file open."""

    def __init__(self, path: Path, clock: Callable[[], int] = now_ms) -> None:
        self._db, self._clock = connect(path), clock
        self.outbox, self.explanations = Outbox(self._db), Explanations(self._db)
        self._silences = Silences(self._db, clock, self.add_request)
        self._withheld = Withheld(self._db, clock, self.outbox, self._silences)
        self.intake = Intake(self._db, clock, self.outbox, self.end_shelving, self._withheld)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._db.close()

    def copy_to(self, path: Path) -> None:
        """The whole database as it stands at one moment."""
        with contextlib.closing(sqlite3.connect(path)) as copy:
            self._db.backup(copy)

    def search(
        self, filter: Filter, limit: int, offset: int = 0, newest_first: bool = True
    ) -> list[Entry]:
        return self.sorted(filter, "newest" if newest_first else "oldest", limit, offset)

    def sorted(self, filter: Filter, sort: str, limit: int, offset: int = 0) -> list[Entry]:
        """`sort` is one of SORTS. Among alarms of one severity, the newest is first."""
        self.end_shelving()
        return queries.numbered(self._db, search.page(self._db, filter, sort, limit, offset))

    def groups(
        self, filter: Filter, by: str, sort: str, limit: int, offset: int = 0
    ) -> tuple[list[Group], int]:
        """A page of the groups by `sensor` or `station`, and how many groups there are."""
        self.end_shelving()
        return search.groups(self._db, filter, by, sort, limit, offset)

    def revision(self) -> int:
        """Ask before a search. In a filter, it leaves out what that search may not have shown."""
        self.end_shelving()
        return catalogue.revision(self._db)

    def entries(self) -> list[Entry]:
        """Every alarm, oldest first."""
        return self.search(Filter(), NEVER_MS, newest_first=False)

    def count(self, filter: Filter) -> int:
        self.end_shelving()
        return search.count(self._db, filter)

    def counts(self) -> dict[tuple[str, str, str], int]:
        """How many alarms there are of each (field, kind, state) that has any."""
        self.end_shelving()
        return queries.counts(self._db)

    def get(self, id: str) -> Entry:
        self.end_shelving()
        return self._get(id)

    def related(self, entry: Entry) -> list[Entry]:
        """Alarms of its field that share a sensor and overlap in time, nearest in time first."""
        self.end_shelving()
        return queries.related(self._db, entry.alarm)

    def history(self, id: str) -> list[Action]:
        """Oldest first."""
        self.get(id)
        query = "SELECT time_ms, user, action, text FROM history WHERE id = ? ORDER BY rowid"
        return [Action(*row) for row in self._db.execute(query, (id,))]

    def complete(self, prefix: str) -> str:
        """The one id that starts with this."""
        query = "SELECT id FROM alarms WHERE id >= ? ORDER BY id LIMIT 2"
        rows = self._db.execute(query, (prefix,)) if prefix and lifecycle.is_text(prefix) else ()
        ids: list[str] = [id for (id,) in rows if id.startswith(prefix)]
        if not ids:
            raise _no_such_alarm(prefix)
        if len(ids) > 1 and ids[0] != prefix:
            raise Refused(f"{prefix!r} starts both {ids[0]} and {ids[1]}; give more of the id")
        return ids[0]

    def act(
        self,
        ids: Sequence[str],
        action: str,
        user: str,
        *,
        note: str = "",
        until_ms: int | None = None,
        verdict: str = "",
    ) -> list[Entry]:
        """Take the action on all of the alarms or on none, and return them as it leaves them."""
        lifecycle.check_action(action, user, note, verdict)
        if action == "shelve":
            lifecycle.check_shelving(until_ms, self._clock())
        if not 1 <= len(ids) <= lifecycle.MAX_ALARMS_PER_ACTION:
            raise Refused(f"{len(ids)} alarms given; give 1 to {lifecycle.MAX_ALARMS_PER_ACTION}")
        self.end_shelving()
        with writing(self._db):
            return [
                self._act(self._get(id), action, user, note.strip(), until_ms, verdict)
                for id in dict.fromkeys(ids)
            ]

    def act_on_all(
        self,
        filter: Filter,
        action: str,
        user: str,
        *,
        note: str = "",
        until_ms: int | None = None,
        verdict: str = "",
    ) -> tuple[int, int]:
        """How many of the alarms that match took the action, and how many do not allow it.

        They are written in batches, so that new alarms need not wait for all of them.
        """
        lifecycle.check_action(action, user, note, verdict)
        if action == "shelve":
            lifecycle.check_shelving(until_ms, self._clock())
        latest = self.revision()
        if filter.revision is None or filter.revision > latest:
            filter = replace(filter, revision=latest)
        numbers = search.page(self._db, filter, "oldest", NEVER_MS, 0)
        taken, refused, size = 0, 0, lifecycle.MAX_ALARMS_PER_ACTION
        for start in range(0, len(numbers), size):
            with writing(self._db):
                batch = catalogue.unchanged(self._db, numbers[start : start + size], latest)
                for entry in queries.numbered(self._db, batch):
                    try:
                        self._act(entry, action, user, note.strip(), until_ms, verdict)
                        taken += 1
                    except Refused:
                        refused += 1
        return taken, refused

    def end_shelving(self) -> None:
        """Open the alarms whose time is up. Every reader does so first, so no site need run."""
        now = self._clock()
        self._withheld.release_due(now)
        due = "alarms WHERE shelved_until_ms <= ?"
        if not self._db.execute(f"SELECT 1 FROM {due}", (now,)).fetchone():
            return
        with writing(self._db):
            for entry in queries.select(self._db, due, now):
                queries.save(self._db, lifecycle.after(entry, "expire"))
                line = Action(entry.shelved_until_ms or now, "", "expire", "shelving ended")
                queries.add_history(self._db, entry.alarm.id, line)
                if entry.alarm.cleared_ms is None:
                    self._withheld.announce(entry.alarm, "expire")

    def refused_messages(self) -> int:
        return self.outbox.refusals()

    def explained(self, id: str) -> dict[str, Explanation]:
        """What has been asked about an alarm, by method."""
        return self.explanations.of(self._get(id).alarm.id)

    def ask_to_explain(self, id: str, method: str) -> None:
        self.explanations.ask(self._get(id).alarm.id, method, self._clock())

    def known(self, field: str) -> dict[str, Mark]:
        """The sensors that people have marked as rightly odd."""
        return known.marks(self._db, field)

    def mark_known(
        self, field: str, sensors: Sequence[str], user: str, note: str = "", is_known: bool = True
    ) -> None:
        lifecycle.check_author(user, note)
        marks = [Mark(field, sensor, self._clock(), user, note.strip()) for sensor in sensors]
        known.change(self._db, marks, is_known)

    def silences(self, ended_too: bool = False) -> list[Silence]:
        """Those that are on or planned, oldest first."""
        return self._silences.every() if ended_too else self._silences.unended()

    def set_silence(self, order: Order, user: str, note: str = "") -> Silence:
        return self._silences.add(order, user, note)

    def end_silences(self, ids: Sequence[int], user: str, note: str = "") -> list[Silence]:
        """End all of them or none, with every turn that they had to come."""
        with writing(self._db):
            ended = [self._silences.end(id, user, note) for id in dict.fromkeys(ids)]
            self._withheld.review_all()
        return ended

    def add_request(self, field: str, kind: str, alarm_id: str = "") -> int:
        """Numbered by the time: a field may remember requests that a restored database does not."""
        query = (
            "INSERT INTO requests SELECT max(?, ifnull(max(number), 0) + 1), ?, ?, ? FROM requests"
        )
        return self._db.execute(query, (self._clock(), field, kind, alarm_id)).lastrowid or 0

    def requests(self, field: str, after: int) -> list[Request]:
        query = "SELECT * FROM requests WHERE field = ? AND number > ? ORDER BY number"
        found = [Request(*row) for row in self._db.execute(query, (field, after))]
        if any(one.kind == SILENCES for one in found):
            rules = self._silences.rules(field)
            found = [replace(one, silences=rules) if one.kind == SILENCES else one for one in found]
        return [
            replace(one, alarm=self._get(one.alarm_id).alarm)
            if one.kind in lifecycle.VERDICTS
            else one
            for one in found
        ]

    def _get(self, id: str) -> Entry:
        if lifecycle.is_text(id) and (found := queries.select(self._db, "alarms WHERE id = ?", id)):
            return found[0]
        raise _no_such_alarm(id)

    def _act(
        self, before: Entry, action: str, user: str, note: str, until_ms: int | None, verdict: str
    ) -> Entry:
        entry, alarm = lifecycle.after(before, action, until_ms, verdict), before.alarm
        if entry == before:
            if note:
                queries.add_history(self._db, alarm.id, Action(self._clock(), user, "note", note))
            return entry
        queries.save(self._db, entry)
        detail = f"as {verdict}" if action == "close" else ""
        if entry.shelved_until_ms is not None:
            detail = f"until {format_time(entry.shelved_until_ms)}"
            self.outbox.withdraw(alarm.id)
        text = ": ".join(part for part in (detail, note) if part)
        queries.add_history(self._db, alarm.id, Action(self._clock(), user, action, text))
        if action == "normal":
            self.add_request(alarm.field, "normal", alarm.id)
        elif action == "close" and alarm.kind in lifecycle.KINDS_WITH_A_LEVEL:
            self.add_request(alarm.field, verdict, alarm.id)
        return entry


def _no_such_alarm(id: str) -> NoSuchAlarm:
    return NoSuchAlarm(f"there is no alarm {id[:64]!r}; `vedette alarms DIR` lists the ids")
