"""The plots of an alarm's explanations."""

from datetime import tzinfo
from typing import Any

import numpy as np

from vedette.alarms.alarm import Alarm
from vedette.review.pages import charts
from vedette.review.pages.figures import ALARM, GREY, INK, MUTED, Figure, figure, label
from vedette.review.pages.maps import FieldMap
from vedette.review.pages.wording import amount
from vedette.store.description import StoredField

PLOTTED_STATIONS = 20


def plots(
    method: str, result: dict[str, Any], field: StoredField, alarm: Alarm, zone: tzinfo
) -> list[Figure]:
    if method == "spatial":
        return [_against_neighbours(result, alarm.units[0]), _map(result, field)]
    return [_misfit(result, alarm, zone)]


def _against_neighbours(result: dict[str, Any], unit: str) -> Figure:
    stations = result["stations"][:PLOTTED_STATIONS]
    places = list(range(len(stations)))
    reach = [result["limit"] * one["deviation"] for one in stations]
    expected = {
        "x": places,
        "y": [one["expected"] for one in stations],
        "mode": "markers",
        "marker": {"color": MUTED, "symbol": "line-ew-open", "size": 10},
        "error_y": {"array": reach, "color": GREY, "thickness": 8, "width": 0},
        "hoverinfo": "skip",
    }
    read = {
        "x": places,
        "y": [one["departure"] for one in stations],
        "mode": "markers",
        "marker": {"size": 8, "color": [ALARM if one["outlier"] else INK for one in stations]},
        "hovertext": [
            label(one["sensor"], amount(one["departure"], unit, "+")) for one in stations
        ],
        "hoverinfo": "text",
    }
    names = {"tickvals": places, "ticktext": [label(one["sensor"][:16]) for one in stations]}
    return figure(
        [expected, read],
        margin={"l": 56, "r": 12, "t": 8, "b": 8},
        xaxis=names | {"showgrid": False, "zeroline": False, "automargin": True},
        yaxis={"title": {"text": label(unit)}, "gridcolor": "#e6e9eb", "zeroline": False},
    )


def _map(result: dict[str, Any], field: StoredField) -> Figure:
    places, levels = FieldMap(field), np.full(len(field.sensors), np.nan)
    column = {sensor: index for index, sensor in enumerate(field.sensors.ids)}
    sensors = [column[one["sensor"]] for one in result["stations"]]
    levels[sensors] = [one["probability"] for one in result["stations"]]
    stations = places.station_of[sensors]
    return places.draw(
        levels,
        lambda s: f"probability {levels[s]:.2f}",
        ringed=stations[:1],
        only=np.unique(stations),
    )


def _misfit(result: dict[str, Any], alarm: Alarm, zone: tzinfo) -> Figure:
    sides, unit = (result["before"], result["after"]), alarm.units[0]
    times = [time for side in sides for time in side["times_ms"]]
    ends, reach = np.array(times)[[0, -1]], np.full(2, 3 * result["before"]["noise_sd"])
    dots = charts.readings(times, np.array([x for side in sides for x in side["misfit"]]), unit)
    traces = [*charts.band(ends, 0 * reach, -reach, reach), dots | {"mode": "markers"}]
    return charts.chart(traces, ends, zone, unit, alarm)
