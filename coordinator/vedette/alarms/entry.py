"""What the alarm database is asked, and what it answers."""

from dataclasses import dataclass
from typing import Any

from vedette.alarms.alarm import Alarm
from vedette.spans import format_time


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
    user: str  # empty for what Vedette did itself: clear, spread, expire, silence
    action: str
    text: str

    def to_json(self) -> dict[str, Any]:
        time = format_time(self.time_ms)
        return {"time": time, "user": self.user, "action": self.action, "text": self.text}


@dataclass(frozen=True)
class Filter:
    """Alarms that match all that is given, and began from `start_ms` and before `end_ms`."""

    field: str | None = None
    kind: str | None = None
    state: str | None = None
    sensor: str | None = None
    start_ms: int | None = None
    end_ms: int | None = None
