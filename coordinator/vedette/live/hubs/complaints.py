"""What a field knows of each hub, and what is wrong with it, in words."""

import logging
from collections import Counter, defaultdict, deque
from collections.abc import Collection, Iterable

import numpy as np

from vedette.live.status import HubReport
from vedette.sensors import SensorTable
from vedette_edge.protocol import NOT_LISTED, Readings, Status

log = logging.getLogger(__name__)

# Well above what a synchronised clock is ever out by.
SKEW_SECONDS = 5.0
# A complaint about something that a hub did stands this long after it last did it.
REMEMBER_SECONDS = 600.0
MOST_NAMED, LONGEST_ID = 3, 60


class _Identities:
    """Notices an id that comes back after another. A restart or a new hub only moves on."""

    def __init__(self) -> None:
        self._seen: deque[str] = deque(maxlen=8)

    def came_back(self, identity: str) -> bool:
        if not identity or (self._seen and self._seen[-1] == identity):
            return False
        known = identity in self._seen
        self._seen.append(identity)
        return known


class _Hub:
    def __init__(self) -> None:
        self.contact: float | None = None
        self.status = Status(online=False)
        self.skew: float | None = None
        self.runs, self.spools = _Identities(), _Identities()
        self.missing: set[str] = set()  # the table gives it these, and its config does not
        self.incidents: dict[str, tuple[float, str]] = {}  # kind: when, and the complaint
        self.complaints: dict[str, str] = {}  # by kind; replaced whole, as a thread reads it

    @property
    def skewed(self) -> bool:
        return self.skew is not None and abs(self.skew) > SKEW_SECONDS


class HubComplaints:
    def __init__(self, field: str, sensors: SensorTable) -> None:
        self._field = field
        self._named = {sensors.ids[i]: sensors.hubs[i] for i in np.flatnonzero(~sensors.retired)}
        self._sizes = Counter(self._named.values())
        self._hubs: dict[str, _Hub] = defaultdict(_Hub)
        self._senders: set[str] = set()  # every field hears every status, but not all readings

    def hear_status(self, name: str, status: Status, now: float) -> None:
        if not status.online:
            return  # a last will dates from the hub's start
        hub = self._hubs[name]
        hub.contact, hub.status = now, status
        if hub.runs.came_back(status.run):
            self._note_twins(hub, now)
        self._review(name, now)

    def hear_readings(self, name: str, message: Readings, now: float, live: bool) -> None:
        """`live` says that the message answers the open tick of a field that follows the clock."""
        hub = self._hubs[name]
        hub.contact, first = now, name not in self._senders
        self._senders.add(name)
        if twins := live and hub.spools.came_back(message.spool):
            self._note_twins(hub, now)
        if live and message.clock is not None and message.time is not None:
            # The hub read its clock at some time between the tick's start and now.
            clock = message.clock / 1000
            hub.skew = clock - min(max(clock, message.time / 1000), now)
        if hub.missing:
            hub.missing.difference_update(message.values)
        for sensor, reason in message.errors.items():
            if reason == NOT_LISTED and self._named.get(sensor) == name:
                hub.missing.add(sensor)
            else:
                hub.missing.discard(sensor)
        if first or twins or hub.complaints or hub.missing or hub.skewed:
            self._review(name, now)

    def hear_aside(self, name: str, sensors: Iterable[str], now: float) -> None:
        """Readings of these sensors have had to go in the side table."""
        if strays := [sensor for sensor in sensors if self._named.get(sensor) not in (name, "")]:
            words = f"sent {_some(strays)}, which the sensor table does not give to it"
            self._hubs[name].incidents["strays"] = now, f"{words}; correct the table or its config"
            self._review(name, now)

    def report(self, names: Iterable[str], online: Collection[str]) -> list[HubReport]:
        """Of these hubs, and of any other that has sent readings that it should not have."""
        strangers = {name for name in tuple(self._senders) if self._hubs[name].incidents}
        hubs = {name: self._hubs.get(name) or _Hub() for name in sorted({*names, *strangers})}
        return [
            HubReport(
                name=name,
                online=name in online,
                last_contact=hub.contact,
                backlog=hub.status.backlog,
                lost=hub.status.lost,
                skew=hub.skew,
                complaints=list(hub.complaints.values()),
            )
            for name, hub in hubs.items()
        ]

    def _note_twins(self, hub: _Hub, now: float) -> None:
        hub.incidents["twins"] = now, "is the name of two hubs; give each its own in hub.toml"

    def _review(self, name: str, now: float) -> None:
        if not (self._sizes[name] or name in self._senders):
            return  # it serves other fields
        hub = self._hubs[name]
        hub.incidents = {
            kind: (when, words)
            for kind, (when, words) in hub.incidents.items()
            if now - when < REMEMBER_SECONDS
        }
        complaints = {kind: words for kind, (_, words) in hub.incidents.items()}
        complaints |= self._standing(name, hub)
        for kind, words in complaints.items():
            if kind not in hub.complaints:
                log.warning("%s: hub %s %s", self._field, name, words)
        hub.complaints = complaints

    def _standing(self, name: str, hub: _Hub) -> dict[str, str]:
        status, found = hub.status, {}
        if hub.missing:
            found["missing"] = (
                f"does not list {_some(hub.missing)}, which the sensor table gives to it; "
                "correct the table or its config"
            )
        most = self._sizes[name] + self._sizes[""]
        if status.fields == 1 and status.sensors > most:
            found["surplus"] = (
                f"lists {status.sensors} sensors, but the sensor table has only {most} for it; "
                "the rest are not watched"
            )
        if status.lost:
            found["lost"] = (
                f"has dropped {status.lost:,} readings from its spool; "
                "check its disk and its spool_limit"
            )
        if status.corrupt:
            found["corrupt"] = (
                "set a corrupt spool aside, with any readings in it; "
                "check its disk, then delete the .corrupt file"
            )
        if hub.skew and hub.skewed:
            way = "ahead of" if hub.skew > 0 else "behind"
            found["skew"] = (
                f"has a clock {_span(abs(hub.skew))} {way} the coordinator's; "
                "its readings are placed by the coordinator's"
            )
        return found


def _some(sensors: Collection[str]) -> str:
    named = ", ".join(repr(sensor[:LONGEST_ID]) for sensor in sorted(sensors)[:MOST_NAMED])
    more = len(sensors) - MOST_NAMED
    return f"{named} and {more} more" if more > 0 else named


def _span(seconds: float) -> str:
    for unit, length in (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} seconds"
