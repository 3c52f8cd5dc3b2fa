"""One alarm: why it was raised, and what has been done about it."""

from dataclasses import dataclass

import numpy as np
from fastapi import APIRouter, Response

from vedette.alarms import lifecycle
from vedette.alarms.alarm import Alarm
from vedette.review.pages import charts, explanations
from vedette.review.pages.figures import Figure
from vedette.review.pages.maps import FieldMap
from vedette.review.pages.render import PageOf
from vedette.review.pages.wording import amount
from vedette.review.series import Window, around_alarm
from vedette.store.description import StoredField
from vedette.store.findings import StoredFindings

router = APIRouter()

MOST_SENSORS = 12
STATIONS_AROUND = 400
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
    window, places = around_alarm(store, field, alarm), FieldMap(field)
    explained = page.database.explained(id)
    return page.render(
        "alarm.html",
        entry=entry,
        alarm=alarm,
        allowed=lifecycle.allowed(entry),
        related=page.database.related(entry),
        history=page.database.history(id),
        done=_DONE,
        most_sensors=MOST_SENSORS,
        most_chars=lifecycle.MAX_NOTE_CHARS,
        readings=_readings(field, alarm, window),
        difference=_difference(alarm, window),
        evidence=_evidence(alarm, window),
        map=_map(places, alarm, sensors) if sensors else None,
        caption=places.caption,
        explanations=explained,
        explanation_plots={
            method: explanations.plots(method, one.result, field, alarm)
            for method, one in explained.items()
            if one.result
        },
        findings=_findings(StoredFindings(store, field.name), alarm, sensors[:MOST_SENSORS]),
    )


def _readings(field: StoredField, alarm: Alarm, window: Window) -> dict[str, Figure]:
    plots, times = {}, window.times_ms
    for place, sensor in enumerate(window.sensors if len(times) else []):
        unit = alarm.units[place]
        band = (values[:, place] for values in (window.expected, window.low, window.high))
        traces = [
            *charts.band(times, *band),
            charts.readings(times, window.readings[:, place], unit),
        ]
        plots[field.sensors.ids[sensor]] = charts.chart(traces, times, unit, alarm)
    return plots


def _difference(alarm: Alarm, window: Window) -> Figure | None:
    """A small fault is hard to see in readings that swing with the rest of the field."""
    if not np.isfinite(window.expected[:, :1]).any():
        return None
    times, unit = window.times_ms, alarm.units[0]
    *band, values = (
        series[:, 0] - window.expected[:, 0]
        for series in (window.expected, window.low, window.high, window.readings)
    )
    traces = [*charts.band(times, *band), charts.readings(times, values, unit)]
    return charts.chart(traces, times, unit, alarm)


def _evidence(alarm: Alarm, window: Window) -> Figure | None:
    """Only a `change` comes from the detector's evidence."""
    if alarm.kind != "change" or not np.isfinite(window.statistic).any():
        return None
    times = window.times_ms
    statistic = charts.readings(times, window.statistic, "") | {"mode": "lines"}
    return charts.chart([charts.threshold(times, window.threshold), statistic], times, "", alarm)


def _map(places: FieldMap, alarm: Alarm, sensors: list[int]) -> Figure:
    levels = np.zeros(len(places.station_of))
    levels[sensors] = 1
    sizes = {
        sensor: "in this alarm" if size is None else amount(size, unit, "+")
        for sensor, size, unit in zip(sensors, alarm.sizes, alarm.units, strict=True)
    }
    around = np.union1d(places.near(sensors[0], STATIONS_AROUND), places.station_of[sensors])
    lead = places.station_of[sensors[:1]]
    return places.draw(levels, lambda sensor: sizes.get(sensor, ""), ringed=lead, only=around)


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
                swept,
                flagged=int(found["outlier"][:, place].sum()),
                time_ms=int(found["times_ms"][worst]),
                departure=float(departure[worst]),
                probability=float(found["probability"][worst, place]),
            )
            findings.append(finding)
    return findings
