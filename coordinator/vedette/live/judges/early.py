"""Alarms that were announced before their ticks had been judged, while some hubs slept."""

from dataclasses import replace

from vedette.alarms.alarm import Alarm
from vedette.alarms.request import Request
from vedette.live.judges.changes import ChangeJudge
from vedette.store.description import StoredField

KINDS = ("change", "range")  # the others need every hub's readings, and are in no hurry


class EarlyAlarms:
    """An early alarm is fresh until the judges are `patience` ticks past it. If they open an alarm
    for the same fault by then, theirs takes over its id. Otherwise it clears, but not while its
    sensor is off as a part of some other alarm.
    """

    def __init__(self, field: StoredField, patience: int, saved: list[Alarm]) -> None:
        self._field, self._patience = field, patience
        self.open = {alarm.id: alarm for alarm in saved}
        self._fresh = set(self.open)
        self._awaited = ""

    def announce(self, alarms: list[Alarm], tick: int) -> list[Alarm]:
        """Of what a scout has said at `tick`, the alarms that are news."""
        news = []
        for alarm in alarms:
            if _opens(alarm, tick) and not self._same_fault(alarm):
                self.open[alarm.id] = alarm
                self._fresh.add(alarm.id)
                news.append(alarm)
        return news

    def settle(self, alarms: list[Alarm], tick: int, changes: ChangeJudge | None) -> list[Alarm]:
        """What the judges have said at `tick`, under the ids that people already know."""
        if not self.open:
            return alarms
        ids: dict[str, str] = {}
        for alarm in alarms:
            opens = alarm.id not in ids and _opens(alarm, tick)
            if changes and opens and (early := self._same_fault(alarm)):
                ids[alarm.id] = self.open.pop(early.id).id
                changes.rename(alarm, early.id)
        self._fresh = {one.id for one in self.open.values() if tick <= one.tick + self._patience}
        off = {self._field.sensors.ids[sensor] for sensor in changes.sizes()} if changes else set()
        cleared = [
            replace(self.open.pop(alarm.id), cleared_ms=self._field.time_of(tick))
            for alarm in list(self.open.values())
            if alarm.id not in self._fresh and alarm.sensors[0] not in off
        ]
        return [replace(alarm, id=ids.get(alarm.id, alarm.id)) for alarm in alarms] + cleared

    def defers(self, request: Request) -> bool:
        """A new normal can be adopted only once the judges know the fault. Requests keep order."""
        if request.kind == "normal" and request.alarm_id in self._fresh:
            self._awaited = request.alarm_id
        return self._awaited in self._fresh

    def known_as(self, alarm_id: str, changes: ChangeJudge | None) -> str:
        """The id of the judges' own alarm that holds this one's fault."""
        if changes and (early := self.open.get(alarm_id)):
            holders = (one.id for one in changes.open_alarms if early.sensors[0] in one.sensors)
            return next(holders, alarm_id)
        return alarm_id

    def _same_fault(self, alarm: Alarm) -> Alarm | None:
        for early in (one for one in self.open.values() if one.id in self._fresh):
            if alarm.sensors[0] in early.sensors or early.sensors[0] in alarm.sensors:
                return early
        return None


def _opens(alarm: Alarm, tick: int) -> bool:
    return alarm.kind in KINDS and alarm.tick == tick and alarm.cleared_ms is None
