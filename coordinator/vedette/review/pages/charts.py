"""Plots against time, in UTC."""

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

Values = NDArray[np.floating[Any]]

# Plotly's own labels add the year, and then collide on a phone.
_TIME_AXIS = {
    "type": "date",
    "nticks": 6,
    "tickangle": 0,
    "tickformatstops": [
        {"dtickrange": [1000, 59_999], "value": "%H:%M:%S<br>%b %-d"},
        {"dtickrange": [60_000, 86_399_999], "value": "%H:%M<br>%b %-d"},
    ],
}


def readings(times_ms: ArrayLike, values: Values, unit: str) -> Trace:
    """Dots, joined only where one tick follows another: an unread tick is a gap."""
    return {
        "x": _times(times_ms),
        "y": numbers(values),
        "mode": "lines+markers",
        "line": {"color": INK, "width": 1},
        "marker": {"size": 4},
        "text": label(unit),
        "hovertemplate": "%{y:.6~g} %{text}<br>%{x|%Y-%m-%d %H:%M:%S} UTC<extra></extra>",
    }


def band(times_ms: ArrayLike, expected: Values, low: Values, high: Values) -> list[Trace]:
    known = np.isfinite(low) & np.isfinite(high)
    shared = {"x": _times(np.asarray(times_ms)[known]), "mode": "lines", "hoverinfo": "skip"}
    edge = shared | {"line": {"width": 0}}
    return [
        edge | {"y": numbers(low[known])},
        edge | {"y": numbers(high[known]), "fill": "tonexty", "fillcolor": FAINT},
        shared | {"y": numbers(expected[known]), "line": {"color": "#98a0a8", "width": 1}},
    ]


def threshold(times_ms: ArrayLike, values: ArrayLike) -> Trace:
    times = _times(times_ms)
    return {
        "x": times,
        "y": numbers(np.broadcast_to(values, len(times))),
        "mode": "lines",
        "line": {"color": MUTED, "width": 1.5, "dash": "dash", "shape": "hv"},
        "hovertemplate": "threshold %{y:.3g}<extra></extra>",
    }


def chart(
    traces: list[Trace], span_ms: ArrayLike, unit: str = "", alarm: Alarm | None = None
) -> Figure:
    """Charts with the same span line up, one above another."""
    marks = (
        [(alarm.time_ms, "raised", ALARM), (alarm.cleared_ms, "cleared", MUTED)] if alarm else []
    )
    span = np.asarray(span_ms)[[0, -1]]
    edge = max(int(span[1] - span[0]) // 100, 1)
    grid = {"gridcolor": "#e6e9eb", "zeroline": False}
    return figure(
        traces,
        margin={"l": 56, "r": 12, "t": 18, "b": 38},
        xaxis=grid
        | _TIME_AXIS
        | {
            "range": _times(span + np.array([-edge, edge])),
        },
        yaxis=grid | {"title": {"text": label(unit)}, "exponentformat": "SI", "automargin": True},
        shapes=[_mark(ms, *style) for ms, *style in marks if ms is not None and ms <= span[1]],
    )


def _mark(ms: int, name: str, colour: str) -> dict[str, Any]:
    (time,) = _times([ms])
    text = {"text": name, "textangle": 0, "textposition": "end", "font": {"color": colour}}
    place = {"x0": time, "x1": time, "yref": "paper", "y0": 0, "y1": 1}
    return place | {"type": "line", "line": {"color": colour, "width": 1}, "label": text}


def _times(ms: ArrayLike) -> list[str]:
    """As text, since plotly would show a number in the browser's own time zone."""
    return list(np.asarray(ms, dtype=np.int64).astype("datetime64[ms]").astype(str).tolist())
