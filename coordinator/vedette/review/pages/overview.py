"""The page that stays open: what needs a person, and how each field and hub is doing."""

import time
from dataclasses import dataclass

import numpy as np
from fastapi import APIRouter, Response

from vedette.alarms.alarm import HEALTH_KINDS, Alarm
from vedette.alarms.entry import Entry, Filter
from vedette.live.status import HubReport, Report, read_status
from vedette.review.pages.figures import Figure
from vedette.review.pages.maps import FieldMap
from vedette.review.pages.render import REFRESH_SECONDS, Page, PageOf
from vedette.store.description import StoredField

router = APIRouter()

MOST_ALARMS = 10
MOST_MAPPED = 2000  # of a field's alarms that last, the newest
MOST_SUSPECTS = 3
WORTH_NAMING = 0.3  # of the way to an alarm
_LASTING, _OVER = "active,standing", "cleared,superseded"


@dataclass(frozen=True)
class FieldCard:
    field: StoredField
    report: Report | None
    stalled: bool
    hubs: list[HubReport]  # those in trouble first
    suspects: list[tuple[str, float]]
    in_alarm: list[tuple[str, str]]  # the first few sensors, each with the kinds of its alarms
    in_alarm_count: int
    map: Figure
    caption: str


@router.get("/")
def overview(page: PageOf) -> Response:
    store, status = page.desk.store, read_status(page.desk.store)
    running = status is not None and status.running
    reports = {report.name: report for report in status.fields} if status else {}
    entries: list[Entry] = []
    for condition in (_LASTING, _OVER):
        for state in ("open", "acknowledged"):
            wanted = Filter(state=state, condition=condition)
            entries += page.database.search(wanted, MOST_ALARMS - len(entries))
    return page.render(
        "overview.html",
        refresh_seconds=REFRESH_SECONDS,
        entries=entries,
        counts={s: page.database.count(Filter(state=s)) for s in ("acknowledged", "shelved")},
        running=running,
        written_ms=round(status.written * 1000) if status else None,
        cards=[
            _card(
                StoredField.load(store, name),
                reports.get(name),
                _lasting(page, name),
                running,
            )
            for name in store.field_names()
        ],
    )


def _lasting(page: Page, field: str) -> list[Alarm]:
    entries = page.database.search(Filter(field=field, condition=_LASTING), MOST_MAPPED)
    return [entry.alarm for entry in entries]


def _card(
    field: StoredField, report: Report | None, lasting: list[Alarm], running: bool
) -> FieldCard:
    """A station is marked for as long as its alarm lasts, whatever people have done about it."""
    places, levels = FieldMap(field), np.zeros(len(field.sensors))
    suspicion = sorted(report.suspicion if report else [], key=lambda pair: -pair[1])
    for sensor, level in suspicion:
        levels[sensor] = level
    ids, kinds = field.sensors.ids, dict[str, set[str]]()
    for alarm in lasting:
        for id in alarm.sensors:
            kinds.setdefault(id, set()).add(alarm.kind)
    levels[[id in kinds for id in ids]] = 1

    def describe(sensor: int) -> str:
        if ids[sensor] in kinds:
            return f"in alarm: {', '.join(sorted(kinds[ids[sensor]]))}"
        return f"suspicion {levels[sensor]:.0%}" if levels[sensor] else ""

    figure = places.draw(
        levels,
        describe,
        faulty=[places.place_of[id] for id in kinds if kinds[id].intersection(HEALTH_KINDS)],
        ringed=places.station_of[report.reading if report and running else []],
    )
    return FieldCard(
        field,
        report,
        stalled=running
        and report is not None
        and not report.finished
        and report.stalled(time.time()),
        hubs=sorted(report.hubs if report else [], key=lambda h: (h.online, not h.complaints)),
        suspects=[
            (ids[sensor], level)
            for sensor, level in suspicion
            if level >= WORTH_NAMING and ids[sensor] not in kinds
        ][:MOST_SUSPECTS],
        in_alarm=[(id, ", ".join(sorted(kinds[id]))) for id in list(kinds)[:MOST_SUSPECTS]],
        in_alarm_count=len(kinds),
        map=figure,
        caption=places.caption,
    )
