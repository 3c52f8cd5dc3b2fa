"""Plots against time. A trace has milliseconds since 1970, until `chart` puts it in a zone."""

from collections.abc import Mapping
from datetime import tzinfo
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vedette.alarms.alarm import Alarm
from vedette.review.pages.figures import (
    ALARM,
    FAINT,
    INK,
    MUTED,
    Figure,
    Trace,
    figure,
    label,
    numbers,
)
from vedette.spans import local_time

Values = NDArray[np.floating[Any]]

# As in desk.css. They differ in lightness too, and none is a colour of alarms.
PEER_COLOURS = ("#2f6fb0", "#4fae9f", "#b69ad6")
# Plotly's own labels add the year, and then collide on a phone.
_TIME_AXIS = {
    "type": "date",
    "nticks": 5,
    "tickangle": 0,
    "tickformatstops": [
        {"dtickrange": [1000, 59_999], "value": "%H:%M:%S<br>%b %-d"},
        {"dtickrange": [60_000, 86_399_999], "value": "%H:%M<br>%b %-d"},
    ],
}


def readings(times_ms: ArrayLike, values: Values, unit: str) -> Trace:
    """Dots, joined only where one tick follows another: an unread tick is a gap."""
    return {
        "x": times_ms,
        "y": numbers(values),
        "mode": "lines+markers",
        "line": {"color": INK, "width": 1},
        "marker": {"size": 5},
        "text": label(unit),
        "hovertemplate": "%{y:.6~g} %{text}<br>%{x|%Y-%m-%d %H:%M:%S}<extra></extra>",
    }


def band(times_ms: ArrayLike, expected: Values, low: Values, high: Values) -> list[Trace]:
    known = np.isfinite(low) & np.isfinite(high)
    shared = {"x": np.asarray(times_ms)[known], "mode": "lines", "hoverinfo": "skip"}
    edge = shared | {"line": {"width": 0}}
    return [
        edge | {"y": numbers(low[known])},
        edge | {"y": numbers(high[known]), "fill": "tonexty", "fillcolor": FAINT},
        shared | {"y": numbers(expected[known]), "line": {"color": "#98a0a8", "width": 1}},
    ]


def peers(times_ms: ArrayLike, by_name: Mapping[str, Values], unit: str) -> list[Trace]:
    """Thin lines through the unread ticks, so that they stay behind the sensor's own dots."""
    return [
        readings(times_ms, values, f"{unit} at {name}".strip())
        | {"connectgaps": True, "line": {"color": colour, "width": 1}, "marker": {"size": 2}}
        | {"opacity": 0.65}
        for (name, values), colour in zip(by_name.items(), PEER_COLOURS, strict=False)
    ]


def threshold(times_ms: ArrayLike, values: ArrayLike, name: str) -> Trace:
    return {
        "x": times_ms,
        "y": numbers(np.broadcast_to(values, np.shape(times_ms))),
        "mode": "lines",
        "line": {"color": MUTED, "width": 1.5, "dash": "dash", "shape": "hv"},
        "hovertemplate": name + " %{y:.6~g}<extra></extra>",
    }


def chart(
    traces: list[Trace], span_ms: ArrayLike, zone: tzinfo, unit: str, alarm: Alarm | None = None
) -> Figure:
    """Charts with the same span line up, one above another."""
    marks = []
    if alarm:
        marks = [(alarm.time_ms, "raised", ALARM, "bottom")]
        if alarm.cleared_ms is not None:
            marks.append((alarm.cleared_ms, alarm.condition, MUTED, "top"))
    span = np.asarray(span_ms)[[0, -1]]
    edge = max(int(span[1] - span[0]) // 100, 1)
    grid = {"gridcolor": "#e6e9eb", "zeroline": False}
    return figure(
        [trace | {"x": _times(trace["x"], zone)} for trace in traces],
        margin={"l": 66, "r": 12, "t": 18, "b": 38},
        xaxis=grid | _TIME_AXIS | {"range": _times(span + np.array([-edge, edge]), zone)},
        yaxis=grid | {"title": {"text": label(unit)}, "exponentformat": "SI", "automargin": True},
        shapes=[_mark(zone, *mark) for mark in marks if mark[0] <= span[1]],
    )


def _mark(zone: tzinfo, ms: int, name: str, colour: str, anchor: str) -> dict[str, Any]:
    """One name goes above the other, so that a brief alarm's do not collide."""
    (time,) = _times([ms], zone)
    text = {"text": name, "textangle": 0, "textposition": "end", "font": {"color": colour}}
    text |= {"xanchor": "right", "yanchor": anchor}
    place = {"x0": time, "x1": time, "yref": "paper", "y0": 0, "y1": 1}
    return place | {"type": "line", "line": {"color": colour, "width": 1}, "label": text}


def _times(ms: ArrayLike, zone: tzinfo) -> list[str]:
    """As text with no offset, since plotly knows no zone but the browser's own."""
    times = (local_time(one, zone) for one in np.asarray(ms, dtype=np.int64).tolist())
    return [time.replace(tzinfo=None).isoformat(timespec="milliseconds") for time in times]
