"""What the alarm database is asked, and what it answers."""

from dataclasses import dataclass
from typing import Any

from vedette.alarms.alarm import Alarm
from vedette.spans import format_time

SORTS = ("newest", "oldest", "severity")


@dataclass(frozen=True)
class Entry:
    """An alarm, and what people have done about it."""

    alarm: Alarm
    state: str
    verdict: str = ""  # while closed: real, false or normal
    shelved_until_ms: int | None = None

    def to_json(self) -> dict[str, Any]:
        until = None if self.shelved_until_ms is None else format_time(self.shelved_until_ms)
        return self.alarm.to_json(self.state) | {"verdict": self.verdict, "shelved_until": until}


@dataclass(frozen=True)
class Action:
    """A line of an alarm's history."""

    time_ms: int
    user: str  # empty for what Vedette did itself, such as clear, spread or expire
    action: str
    text: str

    def to_json(self) -> dict[str, Any]:
        time = format_time(self.time_ms)
        return {"time": time, "user": self.user, "action": self.action, "text": self.text}


@dataclass(frozen=True)
class Filter:
    """Alarms that match all that is given, and began from `start_ms` and before `end_ms`.

    `kind`, `state`, `condition` and `severity` may each list several, with commas between.
    """

    field: str | None = None
    kind: str | None = None
    state: str | None = None
    sensor: str | None = None
    start_ms: int | None = None
    end_ms: int | None = None
    q: str | None = None  # part of the id of one of its sensors, in any case
    condition: str | None = None
    severity: str | None = None
    lead: str | None = None  # its most suspect sensor
    station: str | None = None  # that sensor's station, as its id names it
    revision: int | None = None  # it has matched ever since the database was at this revision


@dataclass(frozen=True)
class Group:
    """The alarms that one sensor or station leads."""

    field: str
    name: str
    alarms: int
    active: int
    severity: str  # the highest
