"""A silence: sensors that are not judged while planned work goes on, once or again and again."""

import fnmatch
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cached_property
from typing import Any, Self
from zoneinfo import ZoneInfo

from vedette.spans import DAY_MS, format_span, format_time, local_time
from vedette.store.formats import SCHEDULE, SCOPE, as_record
from vedette.store.journal import Record


@dataclass(frozen=True)
class Schedule:
    """When a silence is on. Each such spell is a window, a range of milliseconds since 1970."""

    start_ms: int
    until_ms: int  # the end of the first window
    every_ms: int | None = None
    zone: str = "UTC"  # whose clocks it follows, if it recurs after whole days
    ended_ms: int | None = None  # by a person

    def windows(self, from_ms: int) -> Iterator[range]:
        """Those that end after this time, in order. There may be no last one."""
        for start, stop in self._planned(from_ms):
            if self.ended_ms is not None and max(start, from_ms) >= self.ended_ms:
                return
            stop = stop if self.ended_ms is None else min(stop, self.ended_ms)
            if stop > max(start, from_ms):
                yield range(start, stop)

    def window(self, now_ms: int) -> range | None:
        """The one that is on, or else the next."""
        return next(self.windows(now_ms), None)

    def _planned(self, from_ms: int) -> Iterator[tuple[int, int]]:
        if self.every_ms is None:
            yield self.start_ms, self.until_ms
            return
        # One early, since summer time may have moved it.
        turn = max((from_ms - self.until_ms) // self.every_ms - 1, 0)
        while True:
            later_ms = turn * self.every_ms
            start, stop = self._moved(self.start_ms, later_ms), self._moved(self.until_ms, later_ms)
            # A change of the clocks can leave nothing between the two.
            yield start, stop if stop > start else start + self.until_ms - self.start_ms
            turn += 1

    def _moved(self, time_ms: int, by_ms: int) -> int:
        if not by_ms or (self.every_ms or 0) % DAY_MS:
            return time_ms + by_ms
        return days_later(time_ms, by_ms // DAY_MS, zone_named(self.zone))


@dataclass(frozen=True)
class Scope:
    """The sensors of `fields` that match one of the `patterns`, if any, and are the `hub`'s."""

    fields: tuple[str, ...]
    patterns: tuple[str, ...] = ()  # as `fnmatch` reads them
    hub: str = ""

    @cached_property
    def matches(self) -> Callable[[str], object]:
        return matcher(self.patterns or ("*",))


@dataclass(frozen=True)
class Rule:
    """As much of a silence as a field needs."""

    id: int
    scope: Scope
    schedule: Schedule

    def to_record(self) -> Record:
        return {"id": self.id} | as_record(self.scope, SCOPE) | as_record(self.schedule, SCHEDULE)

    @classmethod
    def from_record(cls, record: Record) -> Self:
        scope = Scope(tuple(record["fields"]), tuple(record["patterns"]), record["hub"])
        return cls(record["id"], scope, Schedule(**{key: record[key] for key in SCHEDULE}))


@dataclass(frozen=True)
class Signature:
    """Who did something, when and why."""

    time_ms: int
    user: str
    note: str

    def to_json(self) -> dict[str, Any]:
        return {"time": format_time(self.time_ms), "user": self.user, "note": self.note}


@dataclass(frozen=True)
class Silence:
    rule: Rule
    globs: tuple[str, ...]  # as they were written
    set_by: Signature
    ended_by: Signature | None = None

    @property
    def id(self) -> int:
        return self.rule.id

    def window(self, now_ms: int) -> range | None:
        """The spell that is on, or else the next. None once the silence has ended."""
        return None if self.ended_by else self.rule.schedule.window(now_ms)

    def state(self, now_ms: int) -> str:
        if not (window := self.window(now_ms)):
            return "ended"
        return "on" if now_ms in window else "planned"

    def shown_window(self, now_ms: int) -> range:
        """As `window`, but for a silence that has ended, the first that was planned."""
        return self.window(now_ms) or range(
            self.rule.schedule.start_ms, self.rule.schedule.until_ms
        )

    def describe(self) -> str:
        """For example: sensors t1* of hub north in field hall."""
        scope = self.rule.scope
        fields = f"field{'s' * (len(scope.fields) > 1)} {', '.join(scope.fields)}"
        parts = [f"sensors {', '.join(self.globs)}"] * bool(self.globs)
        parts += [f"hub {scope.hub}"] * bool(scope.hub)
        return f"{' of '.join(parts)} in {fields}" if parts else fields

    def to_json(self, now_ms: int) -> dict[str, Any]:
        """The public form."""
        scope, every_ms = self.rule.scope, self.rule.schedule.every_ms
        window = self.shown_window(now_ms)
        return {
            "id": self.id,
            "state": self.state(now_ms),
            "sensors": list(self.globs),
            "hub": scope.hub or None,
            "fields": list(scope.fields),
            "from": format_time(window.start),
            "until": format_time(window.stop),
            "every": format_span(every_ms) if every_ms else None,
            "set": self.set_by.to_json(),
            "ended": self.ended_by.to_json() if self.ended_by else None,
        }


def matcher(patterns: Sequence[str]) -> Callable[[str], object]:
    return re.compile("|".join(map(fnmatch.translate, patterns))).match


def zone_named(name: str) -> tzinfo:
    return UTC if name == "UTC" else ZoneInfo(name)


def days_later(time_ms: int, days: int, zone: tzinfo) -> int:
    """When the zone's clocks show the same time again."""
    return milliseconds(local_time(time_ms, zone) + timedelta(days=days))


def milliseconds(time: datetime) -> int:
    return round(time.timestamp() * 1000)
