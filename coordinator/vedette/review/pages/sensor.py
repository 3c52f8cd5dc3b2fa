"""One sensor's readings over time, and its alarms."""

from typing import Annotated

import numpy as np
from fastapi import APIRouter, HTTPException, Query, Response

from vedette.alarms.database import Filter
from vedette.errors import InputError
from vedette.review.pages import charts
from vedette.review.pages.render import PageOf
from vedette.review.series import sensor_band, sensor_history

router = APIRouter()

MOST_ALARMS = 10
# Readings this many times further apart than is usual for the sensor are not joined by a line.
GAP = 5


@router.get("/sensor")
def sensor_page(
    page: PageOf,
    id: str,
    field: str = "",
    start: Annotated[str, Query(alias="from")] = "",
    end: Annotated[str, Query(alias="to")] = "",
) -> Response:
    description = page.field(field)
    table = description.sensors
    if id not in table.ids:
        raise HTTPException(
            404,
            f"field {description.name} has no sensor {id!r}; its ids look like {table.ids[0]!r}",
        )
    start_ms, end_ms = page.time_in("from", start), page.time_in("to", end)
    if start_ms is not None and end_ms is not None and end_ms < start_ms:
        raise InputError(f"to: {end} is before from, {start}; swap them")
    sensor = table.ids.index(id)
    history = sensor_history(page.desk.store, description, sensor, start_ms, end_ms)
    unit, chart, band_from_ms = table.units[sensor], None, None
    if len(history.values):
        apart = np.diff(history.times_ms)
        usual = max(np.median(apart) if len(apart) else 0, history.step * description.tick_ms)
        gaps = np.flatnonzero(apart > GAP * usual) + 1
        times = np.insert(history.times_ms, gaps, history.times_ms[gaps])
        trace = charts.readings(times, np.insert(history.values, gaps, np.nan), unit)
        trace["marker"] = {"size": 3}
        band = sensor_band(page.desk.store, description, sensor, history)
        if np.isfinite(band.low).any():
            band_from_ms = int(band.times_ms[0])
        traces = [*charts.band(band.times_ms, band.expected, band.low, band.high), trace]
        chart = charts.chart(traces, [history.start_ms, history.end_ms], page.zone, unit)
    return page.render(
        "sensor.html",
        field=description,
        id=id,
        sensor=sensor,
        unit=unit,
        history=history,
        start_ms=start_ms,
        end_ms=end_ms,
        chart=chart,
        band_from_ms=band_from_ms,
        entries=page.database.search(Filter(field=description.name, sensor=id), MOST_ALARMS),
    )
