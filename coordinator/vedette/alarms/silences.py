"""The silences in the alarm database. One that has ended is kept, as a record and for refits."""

import json
import sqlite3
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from vedette.alarms import lifecycle
from vedette.alarms.alarm import Alarm
from vedette.alarms.request import SILENCES
from vedette.alarms.schema import NEVER_MS, writing
from vedette.alarms.silence import Rule, Schedule, Scope, Signature, Silence
from vedette.errors import InputError

_COLUMNS = "rule, globs, set_ms, set_user, set_note, ended_user, ended_note"


class NoSuchSilence(InputError):
    """No silence has this id."""


@dataclass(frozen=True)
class Order:
    """A silence that has been checked against the store, and is ready to be set."""

    scope: Scope
    schedule: Schedule
    globs: tuple[str, ...]
    hub_sensors: Mapping[str, Sequence[str]]  # by field, as far as the sensor tables name them
    count: int  # of the sensors that it is known to cover


class Silences:
    def __init__(
        self, db: sqlite3.Connection, clock: Callable[[], int], ask: Callable[[str, str], int]
    ) -> None:
        """`ask` adds a request of a kind for a field."""
        self._db, self._clock, self._ask = db, clock, ask

    def add(self, order: Order, user: str, note: str) -> Silence:
        lifecycle.check_author(user, note)
        schedule, signed = order.schedule, Signature(self._clock(), user, note.strip())
        with writing(self._db):
            (id,) = self._db.execute("SELECT ifnull(max(id), 0) + 1 FROM silences").fetchone()
            rule = Rule(id, order.scope, schedule)
            self._db.execute(
                "INSERT INTO silences VALUES (?, ?, ?, ?, ?, ?, ?, ?, NULL, NULL)",
                (
                    id,
                    NEVER_MS if schedule.every_ms else schedule.until_ms,
                    *map(json.dumps, (rule.to_record(), order.globs, order.hub_sensors)),
                    *(signed.time_ms, signed.user, signed.note),
                ),
            )
            self._tell_fields(rule)
        return Silence(rule, order.globs, signed)

    def end(self, id: int, user: str, note: str) -> Silence:
        """Part of the caller's transaction. Ending one that is over changes nothing."""
        lifecycle.check_author(user, note)
        silence, now = self.get(id), self._clock()
        if silence.window(now):
            rule = replace(silence.rule, schedule=replace(silence.rule.schedule, ended_ms=now))
            self._db.execute(
                "UPDATE silences SET last_ms = ?, rule = ?, ended_user = ?, ended_note = ? "
                "WHERE id = ?",
                (now, json.dumps(rule.to_record()), user, note.strip(), id),
            )
            self._tell_fields(rule)
        return self.get(id)

    def get(self, id: int) -> Silence:
        if 0 < id < NEVER_MS and (found := self._select("id = ?", id)):
            return found[0]
        raise NoSuchSilence(f"there is no silence {id}; `vedette silence DIR` lists the ids")

    def unended(self) -> list[Silence]:
        found = self._select("last_ms > ? AND ended_user IS NULL", self._clock())
        return sorted(found, key=lambda silence: silence.id)

    def every(self) -> list[Silence]:
        return self._select("1 ORDER BY id")

    def rules(self, field: str) -> tuple[Rule, ...]:
        return tuple(one.rule for one in self.every() if field in one.rule.scope.fields)

    def cover(self, alarm: Alarm) -> int | None:
        """If every sensor of the alarm is silenced now, the first moment when one may not be."""
        now, rest, ends = self._clock(), set(alarm.sensors), []
        for silence in self.unended():
            window, scope = silence.window(now), silence.rule.scope
            if not (window and now in window and alarm.field in scope.fields):
                continue
            covered = {sensor for sensor in rest if scope.matches(sensor)}
            if scope.hub and alarm.hub != scope.hub:
                covered &= self._hub_sensors(silence.id, alarm.field)
            if covered:
                rest -= covered
                ends.append(window.stop)
        return min(ends) if ends and not rest else None

    def _hub_sensors(self, id: int, field: str) -> set[str]:
        (text,) = self._db.execute(
            "SELECT hub_sensors FROM silences WHERE id = ?", (id,)
        ).fetchone()
        return set(json.loads(text).get(field, ()))

    def _tell_fields(self, rule: Rule) -> None:
        for field in rule.scope.fields:
            self._ask(field, SILENCES)

    def _select(self, clause: str, *values: int) -> list[Silence]:
        found = []
        rows = self._db.execute(f"SELECT {_COLUMNS} FROM silences WHERE {clause}", values)
        for record, globs, *set_by, ended_user, ended_note in rows:
            rule = Rule.from_record(json.loads(record))
            ended_ms = rule.schedule.ended_ms
            ended_by = None if ended_ms is None else Signature(ended_ms, ended_user, ended_note)
            found.append(Silence(rule, tuple(json.loads(globs)), Signature(*set_by), ended_by))
        return found
