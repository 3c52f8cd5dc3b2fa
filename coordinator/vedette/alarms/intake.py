"""Copies the alarm events that fields have committed into the alarm database."""

import json
import sqlite3
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from vedette.alarms import catalogue, lifecycle, queries
from vedette.alarms.alarm import HEALTH_KINDS, Alarm
from vedette.alarms.entry import Action, Entry
from vedette.alarms.outbox import Outbox
from vedette.alarms.schema import writing
from vedette.alarms.withheld import Withheld
from vedette.store.journal import events
from vedette.store.layout import Store

# A new alarm's list of sensors takes some ticks to settle, which is not the fault spreading.
FIRST_MOMENTS_MS = 30_000
MOST_SENSORS_NAMED = 10  # in a line of history
# An alarm that is spreading over a field may be revised at every tick, and is stored whole. So
# each write is followed by a rest that grows with its size, in which revisions are merged.
REST_MS_A_SENSOR, LONGEST_REST_MS = 10, 30_000


@dataclass
class _Backlog:
    """A field's events that have been read and not yet copied. A crash only has them read again."""

    alarms: dict[str, Alarm]  # each as it last stood
    pages: int = 0  # of the journal that have been read; 0 when none waits
    rest: range = range(0)  # of the clock


class Intake:
    """Taking in the same page twice changes nothing, so a crash needs no repair."""

    def __init__(
        self,
        db: sqlite3.Connection,
        clock: Callable[[], int],
        outbox: Outbox,
        end_shelving: Callable[[], None],
        withheld: Withheld,
    ) -> None:
        self._withheld = withheld
        self._db, self._clock, self._outbox, self._end_shelving = db, clock, outbox, end_shelving
        self._backlogs: dict[str, _Backlog] = {}

    def copy_events(self, store: Store, field: str, patient: bool = False) -> Iterator[Alarm]:
        """Yields the alarms that the database had not seen.

        A `patient` caller will call again, so mere revisions may be left until then.
        """
        backlog = self._backlogs.setdefault(field, _Backlog({}))
        start = backlog.pages or self.pages_copied(field)
        for pages, records in enumerate(events(store, field).pages(start), start + 1):
            alarms = [Alarm.from_record(record) for record in records]
            if not (patient and all(map(self._is_revision, alarms))):
                backlog.rest = range(0)
            backlog.alarms |= {alarm.id: alarm for alarm in alarms}
            backlog.pages = pages
            if not backlog.rest:
                yield from self._copy_backlog(field, backlog)
        if backlog.pages and not (patient and self._clock() in backlog.rest):
            yield from self._copy_backlog(field, backlog)

    def _is_revision(self, alarm: Alarm) -> bool:
        """Whether it goes on as an alarm that the database has, of the same kind."""
        row = self._db.execute("SELECT kind FROM alarms WHERE id = ?", (alarm.id,)).fetchone()
        return alarm.cleared_ms is None and row == (alarm.kind,)

    def _copy_backlog(self, field: str, backlog: _Backlog) -> list[Alarm]:
        alarms = list(backlog.alarms.values())
        new = self.copy_page(field, backlog.pages - 1, alarms)
        now, named = self._clock(), sum(len(alarm.sensors) for alarm in alarms)
        backlog.alarms, backlog.pages = {}, 0
        backlog.rest = range(now, now + min(REST_MS_A_SENSOR * named, LONGEST_REST_MS))
        return new

    def match_store(self, store: Store) -> None:
        """Call before fields start: one restored from a backup will use page numbers again."""
        for field in store.field_names():
            self._rewind(field, events(store, field).span().stop)

    def pages_copied(self, field: str) -> int:
        row = self._db.execute("SELECT pages FROM copied WHERE field = ?", (field,)).fetchone()
        return int(row[0]) if row else 0

    def _rewind(self, field: str, pages: int) -> None:
        """Count at most so many pages as copied."""
        self._db.execute(
            "UPDATE copied SET pages = ? WHERE field = ? AND pages > ?", (pages, field, pages)
        )

    def copy_page(self, field: str, page: int, alarms: list[Alarm]) -> list[Alarm]:
        """Take in one page of a field's events, and return the alarms that are new."""
        new = []
        self._end_shelving()
        with writing(self._db):
            shelved = queries.shelved_sensors(self._db, field)
            for alarm in alarms:
                if known := queries.select(self._db, "alarms WHERE id = ?", alarm.id):
                    self._update(known[0], alarm, shelved)
                    self._withheld.review(alarm.id)
                else:
                    self._insert(alarm, shelved)
                    new.append(alarm)
            self._db.execute("REPLACE INTO copied VALUES (?, ?)", (field, page + 1))
        return new

    def _insert(self, alarm: Alarm, shelved: set[str]) -> None:
        record, listed = json.dumps(alarm.to_record()), json.dumps(alarm.sensors)
        cursor = self._db.execute(
            "INSERT INTO alarms (id, field, kind, time_ms, copied_ms, record, ever_listed) "
            "VALUES (?, ?, ?, ?, ?, ?, ?)",
            (alarm.id, alarm.field, alarm.kind, alarm.time_ms, self._clock(), record, listed),
        )
        self._list(cursor.lastrowid, alarm)
        catalogue.file(self._db, cursor.lastrowid or 0, alarm, "open")
        self._record_clearing(alarm)
        if not (alarm.sensors and shelved.issuperset(alarm.sensors)):
            self._withheld.announce(alarm, "new")

    def _update(self, before: Entry, alarm: Alarm, shelved: set[str]) -> None:
        query = "SELECT number, copied_ms, ever_listed FROM alarms WHERE id = ?"
        number, copied_ms, ever_listed = self._db.execute(query, (alarm.id,)).fetchone()
        # A sensor at the margin comes and goes, and is news only the first time.
        known = set(json.loads(ever_listed))
        gained = [sensor for sensor in alarm.sensors if sensor not in known]
        listed = json.dumps([*known, *gained])
        self._db.execute(
            "UPDATE alarms SET record = ?, ever_listed = ? WHERE number = ?",
            (json.dumps(alarm.to_record()), listed, number),
        )
        # Setting a column rewrites its indexes, even if the value is the same.
        if (alarm.kind, alarm.time_ms) != (before.alarm.kind, before.alarm.time_ms):
            self._db.execute(
                "UPDATE alarms SET kind = ?, time_ms = ? WHERE number = ?",
                (alarm.kind, alarm.time_ms, number),
            )
        self._record_revision(before.alarm, alarm)
        self._list(number, alarm, before.alarm)
        catalogue.file(self._db, number, alarm, before.state)
        if before.alarm.cleared_ms is None:
            self._record_clearing(alarm)
            quiet = alarm.sensors and shelved.issuperset(alarm.sensors)
            if not (quiet or self._withheld.holds(alarm.id)):
                self._outbox.add_rise(before.alarm, alarm, self._clock())
            self._outbox.add_clear(alarm, self._clock())
        if not gained or alarm.cleared_ms is not None:
            return
        if self._clock() - copied_ms >= FIRST_MOMENTS_MS:
            self._spread(replace(before, alarm=alarm), gained)
        if self._is_news(
            before, queries.select(self._db, "alarms WHERE id = ?", alarm.id)[0], shelved
        ):
            self._withheld.announce(alarm, "spread")

    def _spread(self, before: Entry, gained: list[str]) -> None:
        entry = lifecycle.after(before, "spread")
        text = "spread to " + ", ".join(gained[:MOST_SENSORS_NAMED])
        if len(gained) > MOST_SENSORS_NAMED:
            text += f" and {len(gained) - MOST_SENSORS_NAMED} more"
        if entry != before:
            queries.save(self._db, entry)
            text = f"reopened: {text}"
        queries.add_history(self._db, entry.alarm.id, Action(self._clock(), "", "spread", text))

    @staticmethod
    def _is_news(before: Entry, entry: Entry, shelved: set[str]) -> bool:
        """It has reopened, or has outgrown the shelved sensors that kept it quiet."""
        if entry.state != "open" or shelved.issuperset(entry.alarm.sensors):
            return False
        return before.state != "open" or shelved.issuperset(before.alarm.sensors)

    def _list(self, number: int | None, alarm: Alarm, before: Alarm | None = None) -> None:
        """Write only the rows that differ. A wide alarm has thousands of them."""
        old, new = _listed_rows(number, before) if before else set(), _listed_rows(number, alarm)
        # In the order of the table's key, so that each of its pages is written once.
        self._db.executemany(
            "DELETE FROM listed WHERE sensor = ? AND time_ms = ? AND number = ?",
            sorted(row[:3] for row in old - new),
        )
        self._db.executemany("REPLACE INTO listed VALUES (?, ?, ?, ?, ?)", sorted(new - old))

    def _record_revision(self, before: Alarm, alarm: Alarm) -> None:
        """Sensors may take turns to lead, so only the first change of lead gets a line."""
        if alarm.kind != before.kind:
            text = f"its kind went from {before.kind} to {alarm.kind}"
            queries.add_history(self._db, alarm.id, Action(self._clock(), "", "kind", text))
        leads = before.sensors[:1] + alarm.sensors[:1]
        if alarm.kind in HEALTH_KINDS or len(set(leads)) < 2:
            return
        query = "SELECT 1 FROM history WHERE id = ? AND action = 'lead'"
        if not self._db.execute(query, (alarm.id,)).fetchone():
            text = f"it was raised on {leads[0]}, and more readings then pointed to {leads[1]}"
            queries.add_history(self._db, alarm.id, Action(self._clock(), "", "lead", text))

    def _record_clearing(self, alarm: Alarm) -> None:
        if alarm.cleared_ms is not None:
            queries.add_history(self._db, alarm.id, Action(alarm.cleared_ms, "", *_ending(alarm)))


def _ending(alarm: Alarm) -> tuple[str, str]:
    if alarm.superseded:
        return "supersede", "superseded by a change of settings; the fault may still be there"
    return "clear", "the fault cleared"


def _listed_rows(number: int | None, alarm: Alarm) -> set[tuple[str, int, int | None, str, int]]:
    end_ms = queries.end_of(alarm)
    return {(sensor, alarm.time_ms, number, alarm.field, end_ms) for sensor in alarm.sensors}
