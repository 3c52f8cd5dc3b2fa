"""The alarm database: SQLite on the coordinator's own disk. Actors and tasks never open it."""

import contextlib
import json
import sqlite3
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self

from vedette.alarms import lifecycle, queries
from vedette.alarms.alarm import Alarm
from vedette.alarms.entry import Action, Entry, Filter
from vedette.alarms.explanations import Explanation, Explanations
from vedette.alarms.lifecycle import NoSuchAlarm, Refused
from vedette.alarms.outbox import Outbox
from vedette.alarms.request import Request
from vedette.alarms.schema import NEVER_MS, connect, writing
from vedette.inputs.spans import format_time

__all__ = ["Action", "AlarmDatabase", "Entry", "Filter"]

# A new alarm's list of sensors takes some ticks to settle, which is not the fault spreading.
FIRST_MOMENTS_MS = 30_000
MOST_SENSORS_NAMED = 10  # in a line of history


def now_ms() -> int:
    return time.time_ns() // 1_000_000


class AlarmDatabase:
    """One for each thread. Any number of threads and processes may have the file open."""

    def __init__(self, path: Path, clock: Callable[[], int] = now_ms) -> None:
        self._db, self._clock = connect(path), clock
        self.outbox, self.explanations = Outbox(self._db), Explanations(self._db)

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
        self.end_shelving()
        return queries.search(self._db, filter, limit, offset, newest_first)

    def entries(self) -> list[Entry]:
        """Every alarm, oldest first."""
        return self.search(Filter(), NEVER_MS, newest_first=False)

    def count(self, filter: Filter) -> int:
        self.end_shelving()
        return queries.count(self._db, filter)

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

    def end_shelving(self) -> None:
        """Open the alarms whose time is up. Every reader does so first, so no site need run."""
        due = "alarms WHERE shelved_until_ms <= ?"
        now = self._clock()
        if not self._db.execute(f"SELECT 1 FROM {due}", (now,)).fetchone():
            return
        with writing(self._db):
            for entry in queries.select(self._db, due, now):
                self._save(lifecycle.after(entry, "expire"))
                line = Action(entry.shelved_until_ms or now, "", "expire", "shelving ended")
                self._record(entry.alarm.id, line)
                if entry.alarm.cleared_ms is None:
                    self.outbox.add(entry.alarm.id, "expire", now)

    def explained(self, id: str) -> dict[str, Explanation]:
        """What has been asked about an alarm, by method."""
        return self.explanations.of(self._get(id).alarm.id)

    def ask_to_explain(self, id: str, method: str) -> None:
        self.explanations.ask(self._get(id).alarm.id, method, self._clock())

    def pages_copied(self, field: str) -> int:
        row = self._db.execute("SELECT pages FROM copied WHERE field = ?", (field,)).fetchone()
        return int(row[0]) if row else 0

    def rewind(self, field: str, pages: int) -> None:
        """Count at most so many pages as copied."""
        self._db.execute(
            "UPDATE copied SET pages = ? WHERE field = ? AND pages > ?", (pages, field, pages)
        )

    def copy_page(self, field: str, page: int, alarms: list[Alarm]) -> list[Alarm]:
        """Take in one page of a field's events, and return the alarms that are new."""
        new = []
        self.end_shelving()
        with writing(self._db):
            shelved = queries.shelved_sensors(self._db, field)
            for alarm in alarms:
                if known := queries.select(self._db, "alarms WHERE id = ?", alarm.id):
                    self._update(known[0], alarm, shelved)
                else:
                    self._insert(alarm, shelved)
                    new.append(alarm)
            self._db.execute("REPLACE INTO copied VALUES (?, ?)", (field, page + 1))
        return new

    def add_request(self, field: str, kind: str, alarm_id: str = "") -> None:
        """Numbered by the time: a field may remember requests that a restored database does not."""
        query = (
            "INSERT INTO requests SELECT max(?, ifnull(max(number), 0) + 1), ?, ?, ? FROM requests"
        )
        self._db.execute(query, (self._clock(), field, kind, alarm_id))

    def requests(self, field: str, after: int) -> list[Request]:
        query = "SELECT * FROM requests WHERE field = ? AND number > ? ORDER BY number"
        return [Request(*row) for row in self._db.execute(query, (field, after))]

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
                self._record(alarm.id, Action(self._clock(), user, "note", note))
            return entry
        self._save(entry)
        detail = f"as {verdict}" if action == "close" else ""
        if entry.shelved_until_ms is not None:
            detail = f"until {format_time(entry.shelved_until_ms)}"
            self.outbox.withdraw(alarm.id)
        text = ": ".join(part for part in (detail, note) if part)
        self._record(alarm.id, Action(self._clock(), user, action, text))
        if action == "normal":
            self.add_request(alarm.field, "normal", alarm.id)
        return entry

    def _insert(self, alarm: Alarm, shelved: set[str]) -> None:
        record, listed = json.dumps(alarm.to_record()), json.dumps(alarm.sensors)
        cursor = self._db.execute(
            "INSERT INTO alarms (id, field, kind, time_ms, copied_ms, record, ever_listed) "
            "VALUES (?, ?, ?, ?, ?, ?, ?)",
            (alarm.id, alarm.field, alarm.kind, alarm.time_ms, self._clock(), record, listed),
        )
        self._list(cursor.lastrowid, alarm)
        self._record_clearing(alarm)
        if not (alarm.sensors and shelved.issuperset(alarm.sensors)):
            self.outbox.add(alarm.id, "new", self._clock())

    def _update(self, before: Entry, alarm: Alarm, shelved: set[str]) -> None:
        query = "SELECT number, copied_ms, ever_listed FROM alarms WHERE id = ?"
        number, copied_ms, ever_listed = self._db.execute(query, (alarm.id,)).fetchone()
        # A sensor at the margin comes and goes, and is news only the first time.
        known = set(json.loads(ever_listed))
        gained = [sensor for sensor in alarm.sensors if sensor not in known]
        listed = json.dumps([*known, *gained])
        self._db.execute(
            "UPDATE alarms SET record = ?, kind = ?, time_ms = ?, ever_listed = ? WHERE number = ?",
            (json.dumps(alarm.to_record()), alarm.kind, alarm.time_ms, listed, number),
        )
        self._db.executemany(
            "DELETE FROM listed WHERE sensor = ? AND time_ms = ? AND number = ?",
            [(sensor, before.alarm.time_ms, number) for sensor in before.alarm.sensors],
        )
        self._list(number, alarm)
        if before.alarm.cleared_ms is None:
            self._record_clearing(alarm)
        if not gained or alarm.cleared_ms is not None:
            return
        if self._clock() - copied_ms >= FIRST_MOMENTS_MS:
            self._spread(replace(before, alarm=alarm), gained)
        if self._is_news(before, self._get(alarm.id), shelved):
            self.outbox.add(alarm.id, "spread", self._clock())

    def _spread(self, before: Entry, gained: list[str]) -> None:
        entry = lifecycle.after(before, "spread")
        text = "spread to " + ", ".join(gained[:MOST_SENSORS_NAMED])
        if len(gained) > MOST_SENSORS_NAMED:
            text += f" and {len(gained) - MOST_SENSORS_NAMED} more"
        if entry != before:
            self._save(entry)
            text = f"reopened: {text}"
        self._record(entry.alarm.id, Action(self._clock(), "", "spread", text))

    @staticmethod
    def _is_news(before: Entry, entry: Entry, shelved: set[str]) -> bool:
        """It has reopened, or has outgrown the shelved sensors that kept it quiet."""
        if entry.state != "open" or shelved.issuperset(entry.alarm.sensors):
            return False
        return before.state != "open" or shelved.issuperset(before.alarm.sensors)

    def _list(self, number: int | None, alarm: Alarm) -> None:
        row = (alarm.time_ms, number, alarm.field, queries.end_of(alarm))
        rows = [(sensor, *row) for sensor in alarm.sensors]
        self._db.executemany("REPLACE INTO listed VALUES (?, ?, ?, ?, ?)", rows)

    def _save(self, entry: Entry) -> None:
        self._db.execute(
            "UPDATE alarms SET state = ?, verdict = ?, shelved_until_ms = ? WHERE id = ?",
            (entry.state, entry.verdict, entry.shelved_until_ms, entry.alarm.id),
        )

    def _record_clearing(self, alarm: Alarm) -> None:
        if alarm.cleared_ms is not None:
            self._record(alarm.id, Action(alarm.cleared_ms, "", "clear", "the fault cleared"))

    def _record(self, id: str, line: Action) -> None:
        row = (id, line.time_ms, line.user, line.action, line.text)
        self._db.execute("INSERT INTO history VALUES (?, ?, ?, ?, ?)", row)


def _no_such_alarm(id: str) -> NoSuchAlarm:
    return NoSuchAlarm(f"there is no alarm {id[:64]!r}; `vedette alarms DIR` lists the ids")
