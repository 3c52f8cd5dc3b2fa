"""One alarm: whether it is real, what to do, and what has been done about it."""

from dataclasses import dataclass, replace

import numpy as np
from fastapi import APIRouter, Response

from vedette.alarms import lifecycle
from vedette.alarms.alarm import HEALTH_KINDS, Alarm
from vedette.alarms.entry import Entry, Filter
from vedette.explain.offer import offered
from vedette.review.company import MOVED_TICKS
from vedette.review.pages import explanations
from vedette.review.pages.alarm_plots import AlarmPlots
from vedette.review.pages.figures import Figure
from vedette.review.pages.maps import FieldMap
from vedette.review.pages.render import Page, PageOf
from vedette.review.pages.wording import advice, amount
from vedette.review.series import around_alarm
from vedette.store.description import StoredField
from vedette.store.findings import StoredFindings

router = APIRouter()

MOST_SENSORS = 12
MOST_OTHERS = 5  # alarms, and sensors that moved
STATIONS_AROUND = 400
OTHER_ALARM_LEVEL = 0.55  # amber
# Sweeps are far apart, so findings are taken from this many on each side of the alarm.
SWEEPS_AROUND = 6

_DONE = {
    "ack": "acknowledged it",
    "shelve": "shelved it",
    "unshelve": "unshelved it",
    "close": "closed it",
    "reopen": "reopened it",
    "note": "added a note",
    "normal": "made this the new normal",
}


@dataclass(frozen=True)
class Finding:
    """A sensor in the sweeps around the alarm, and in the one where it departed most."""

    sensor: str
    column: int  # in the sensor table
    swept: int
    flagged: int
    time_ms: int
    departure: float
    probability: float


@router.get("/alarms/{id}")
def alarm_page(page: PageOf, id: str) -> Response:
    entry = page.database.get(id)
    alarm, store = entry.alarm, page.desk.store
    field = page.field(alarm.field)
    column = {sensor: index for index, sensor in enumerate(field.sensors.ids)}
    sensors = [column[sensor] for sensor in alarm.sensors]
    window = around_alarm(store, field, alarm)
    plots = AlarmPlots(field, alarm, window, page.zone)
    explained, related = page.database.explained(id), page.database.related(entry)
    where, caption = _map(page, entry, field, sensors) if sensors else (None, "")
    return page.render(
        "alarm.html",
        entry=entry,
        alarm=alarm,
        allowed=lifecycle.allowed(entry),
        advice=advice(alarm),
        related=related,
        meanwhile=_meanwhile(page, field, alarm, related),
        table=field.sensors,
        peers=window.peers,
        moves=window.moves,
        most_others=MOST_OTHERS,
        history=page.database.history(id),
        done=_DONE,
        most_sensors=MOST_SENSORS,
        most_chars=lifecycle.MAX_NOTE_CHARS,
        readings=plots.readings(),
        unread=plots.unread(),
        difference=None if alarm.kind in HEALTH_KINDS else plots.difference(),
        tallies=None if alarm.kind in HEALTH_KINDS else plots.tallies(),
        banded=np.isfinite(window.low).any(),
        evidence=plots.evidence(),
        excess=plots.excess(),
        map=where,
        caption=caption,
        offered=offered(field.sensors, alarm),
        explanations=explained,
        explanation_plots={
            method: explanations.plots(method, one.result, field, alarm, page.zone)
            for method, one in explained.items()
            if one.result
        },
        findings=_findings(StoredFindings(store, field.name), alarm, sensors[:MOST_SENSORS]),
    )


def _nearby(page: Page, entry: Entry, ids: list[str]) -> list[Alarm]:
    """The other alarms that these sensors were in when this one was raised."""
    then = replace(entry.alarm, sensors=tuple(ids), cleared_ms=entry.alarm.time_ms)
    return [other.alarm for other in page.database.related(replace(entry, alarm=then))]


def _meanwhile(page: Page, field: StoredField, alarm: Alarm, listed: list[Entry]) -> list[Entry]:
    """The field's other alarms that were raised at about the same time, the nearest first."""
    reach, time_ms = MOVED_TICKS * field.tick_ms, alarm.time_ms
    earlier = Filter(field=field.name, start_ms=time_ms - reach, end_ms=time_ms)
    later = Filter(field=field.name, start_ms=time_ms, end_ms=time_ms + reach)
    most, seen = MOST_OTHERS + len(listed) + 1, {alarm.id, *(one.alarm.id for one in listed)}
    found = page.database.search(earlier, most)
    found += page.database.search(later, most, newest_first=False)
    others = [one for one in found if one.alarm.id not in seen]
    return sorted(others, key=lambda one: abs(one.alarm.time_ms - time_ms))[:MOST_OTHERS]


def _map(page: Page, entry: Entry, field: StoredField, sensors: list[int]) -> tuple[Figure, str]:
    """With its caption."""
    alarm, ids, places = entry.alarm, field.sensors.ids, FieldMap(field)
    near = places.near(sensors[0], STATIONS_AROUND)
    near_sensors = np.flatnonzero(np.isin(places.station_of, near)).tolist()
    others = _nearby(page, entry, [ids[sensor] for sensor in near_sensors])
    kinds = {id: other.kind for other in others for id in other.sensors}
    levels = np.zeros(len(ids))
    levels[[sensor for sensor in near_sensors if ids[sensor] in kinds]] = OTHER_ALARM_LEVEL
    levels[sensors] = 0.99
    levels[sensors[0]] = 1  # so that it is the first to be named
    sizes = dict(zip(sensors, zip(alarm.sizes, alarm.units, strict=True), strict=True))

    def describe(sensor: int) -> str:
        if sensor not in sizes:
            return f"in another alarm: {kinds[ids[sensor]]}" if ids[sensor] in kinds else ""
        size, unit = sizes[sensor]
        return "in this alarm" if size is None else amount(size, unit, "+")

    around = np.union1d(near, places.station_of[sensors])
    lead = places.station_of[sensors[:1]]
    return places.draw(levels, describe, ringed=lead, only=around), places.caption


def _findings(stored: StoredFindings, alarm: Alarm, sensors: list[int]) -> list[Finding]:
    middle = int(np.searchsorted(stored.times_ms, alarm.time_ms, side="right"))
    times = stored.times_ms[max(middle - SWEEPS_AROUND, 0) : middle + SWEEPS_AROUND]
    if not len(times):
        return []
    found, findings = stored.of_sensors(sensors, int(times[0]), int(times[-1])), []
    for place, departure in enumerate(found["departure"].T):
        if swept := int(np.isfinite(departure).sum()):
            worst = np.nanargmax(np.abs(departure))
            finding = Finding(
                alarm.sensors[place],
                sensors[place],
                swept,
                flagged=int(found["outlier"][:, place].sum()),
                time_ms=int(found["times_ms"][worst]),
                departure=float(departure[worst]),
                probability=float(found["probability"][worst, place]),
            )
            findings.append(finding)
    return findings
