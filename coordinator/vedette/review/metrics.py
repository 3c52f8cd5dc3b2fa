"""/metrics and /healthz: what other monitors ask of this one."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from vedette.errors import InputError
from vedette.live.status import HubReport, Report, SiteStatus, read_status
from vedette.review.dependencies import DatabaseOf, DeskOf, StoreUnavailable

router = APIRouter(default_response_class=PlainTextResponse)


@router.get("/metrics")
def metrics(desk: DeskOf, database: DatabaseOf) -> Response:
    """In Prometheus's text format."""
    scrape = _Scrape(database.counts(), read_status(desk.store), database.outbox.refusals())
    text = generate_latest(scrape)
    return Response(text, media_type="text/plain; version=0.0.4; charset=utf-8")


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", responses={503: {"description": "The text says what is wrong."}})
def health(desk: DeskOf, database: DatabaseOf) -> Response:
    """Whether the store opens and, under `vedette run`, every field is ticking. Needs no token."""
    try:
        desk.store.check_format()
        database.counts()
    except (InputError, OSError, StoreUnavailable):  # their text has paths, and anyone may ask
        return PlainTextResponse("the store does not open; check its disk\n", 503)
    faults = _faults(read_status(desk.store)) if desk.live else []
    return PlainTextResponse("\n".join(faults or ["ok"]) + "\n", 503 if faults else 200)


def _faults(status: SiteStatus | None) -> list[str]:
    if status is None or not status.fields:
        return ["no field has started yet"]
    now = time.time()
    return [
        f"field {report.name} has stopped ticking; its last tick was "
        f"{now - report.ticked_at:.0f} s ago"
        for report in status.fields
        if not report.finished and not _ticking(status, report)
    ]


def _ticking(status: SiteStatus, report: Report) -> bool:
    return status.running and not report.finished and not report.stalled(time.time())


@dataclass(frozen=True)
class _Scrape(Collector):
    counts: Mapping[tuple[str, str, str], int]
    status: SiteStatus | None
    refusals: int

    def collect(self) -> Iterator[Metric]:
        status = self.status or SiteStatus(0.0, False, [])
        yield _family("alarms", "Alarms in the store.", ["field", "kind", "state"], self.counts)
        yield _family("running", "1 while the site is running.", [], {(): status.running})
        yield _family("messages_refused_total", "Refused for good.", [], {(): self.refusals})
        yield from _field_metrics(status)
        yield from _hub_metrics(status)


def _field_metrics(status: SiteStatus) -> Iterator[Metric]:
    def each(name: str, meaning: str, read: Callable[[Report], float | None]) -> Metric:
        values = {(report.name,): read(report) for report in status.fields}
        return _family(f"field_{name}", meaning, ["field"], values)

    yield each("ticking", "1 while the field is ticking.", lambda r: _ticking(status, r))
    yield each("last_tick_timestamp_seconds", "When it last ticked.", lambda r: r.ticked_at)
    yield each("sensors", "Sensors in the field.", lambda r: r.sensors)
    yield each("budget", "Sensors that may be read in a tick.", lambda r: r.budget)
    yield each("saved_ratio", "The share of readings that the budget saved.", lambda r: r.saved)
    yield each("ticks_total", "Ticks closed.", lambda r: r.totals.ticks)
    yield each("readings_total", "Readings stored.", lambda r: r.totals.stored)
    yield each("link_bytes_total", "Sent to and by its hubs.", lambda r: r.totals.link_bytes)
    yield each("wake_ups_total", "Ticks in which a hub used its link.", lambda r: r.totals.wake_ups)
    troubles = {(r.name, what): n for r in status.fields for what, n in r.troubles.items()}
    yield _family("field_troubles_total", "Since it started.", ["field", "trouble"], troubles)


def _hub_metrics(status: SiteStatus) -> Iterator[Metric]:
    def each(name: str, meaning: str, read: Callable[[HubReport], float | None]) -> Metric:
        values = {(r.name, hub.name): read(hub) for r in status.fields for hub in r.hubs}
        return _family(f"hub_{name}", meaning, ["field", "hub"], values)

    yield each("online", "1 while the hub is connected.", lambda h: status.running and h.online)
    yield each("last_contact_timestamp_seconds", "When it was heard.", lambda h: h.last_contact)
    yield each("backlog", "Messages in its spool, as it last said.", lambda h: h.backlog)
    yield each("lost_readings_total", "Dropped from its spool.", lambda h: h.lost)
    yield each("clock_skew_seconds", "How far its clock is ahead.", lambda h: h.skew)
    yield each("complaints", "Things that are wrong with it.", lambda h: len(h.complaints))


def _family(
    name: str, meaning: str, labels: list[str], values: Mapping[Any, float | None]
) -> Metric:
    """`values` is keyed by a tuple of the labels' values. None means not known yet."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"vedette_{name}", meaning, labels=labels)
    for key, value in values.items():
        if value is not None:
            family.add_metric(key, float(value))
    return family
