"""A swept table as one web page that needs no network."""

import html
from pathlib import Path
from typing import Any

import numpy as np
import plotly.graph_objects as go
from numpy.typing import NDArray

from vedette.commands.sweep.printing import number_text
from vedette.inputs.stations import Stations
from vedette.sweeps.ranking import Ranking

# More names than this would hide the map.
_LABELS = 12
# With more stations, SVG is slow and WebGL takes over.
_MAX_SVG_STATIONS = 10_000
_BUTTONS = [["zoom2d", "pan2d", "resetScale2d", "toImage"]]
_PAGE = """<!doctype html>
<html lang="en">
<head><meta charset="utf-8"><title>{title}</title></head>
<body style="margin: 0; height: 100vh">{plot}</body>
</html>
"""


def write_map(page: Path, source: str, stations: Stations, ranking: Ranking) -> None:
    title = _text(f"{source}, by {ranking.method}: {ranking.summary()}")
    xy, aspect = _project(stations)
    figure = go.Figure()
    if ranking.edges:
        figure.add_trace(_edges(xy, ranking.edges.ends[ranking.edges.flagged]))
    figure.add_traces([_stations(xy, stations, ranking), _flags(xy, stations, ranking)])
    if (unflagged := (ranking.tier != "") & ~ranking.flagged).any():
        figure.add_trace(_likely(xy[unflagged]))
    across, up = ("longitude", "latitude") if stations.geographic else ("x", "y")
    figure.update_layout(
        template="plotly_white",
        title=title,
        xaxis={"title": across, "zeroline": False},
        yaxis={"title": up, "zeroline": False, "scaleanchor": "x", "scaleratio": aspect},
        legend={"orientation": "h", "y": 1, "yanchor": "bottom"},
    )
    config = {"displaylogo": False, "scrollZoom": True, "modeBarButtons": _BUTTONS}
    plot = figure.to_html(config=config, include_plotlyjs=True, full_html=False, div_id="map")
    page.write_text(_PAGE.format(title=title, plot=plot), encoding="utf-8", errors="replace")


def _text(text: str) -> str:
    """Plotly reads tags, links among them, in every label. It does not decode &quot;."""
    return html.escape(text, quote=False)


def _project(stations: Stations) -> tuple[NDArray[np.float64], float]:
    """Places on the page, and the length of a unit up relative to one across."""
    if not stations.geographic:
        return stations.coordinates, 1.0
    lat, lon = stations.coordinates.T
    # Keeps a network that straddles the date line in one piece.
    centre = np.angle(np.nanmean(np.exp(1j * np.radians(lon))), deg=True)
    lon = (lon - centre + 180) % 360 - 180 + centre
    middle = min(abs(np.nanmin(lat) + np.nanmax(lat)) / 2, 85)
    return np.column_stack([lon, lat]), float(1 / np.cos(np.radians(middle)))


def _edges(xy: NDArray[np.float64], ends: NDArray[np.intp]) -> Any:
    breaks = np.full((len(ends), 1, 2), np.nan)
    x, y = np.concatenate([xy[ends], breaks], axis=1).reshape(-1, 2).T
    line = {"color": "#d62728", "width": 1.5}
    return go.Scatter(x=x, y=y, mode="lines", line=line, name="flagged edge", hoverinfo="skip")


def _stations(xy: NDArray[np.float64], stations: Stations, ranking: Ranking) -> Any:
    def describe(row: int) -> str:
        names = (ranking.score_name, *stations.quantities)
        numbers = map(number_text, (ranking.score[row], *stations.values[row]))
        lines = (f"{name}: {number}" for name, number in zip(names, numbers, strict=True))
        return "<br>".join(map(_text, (stations.names[row], *lines)))

    rows = ranking.order[::-1]  # the most suspect on top
    scatter = go.Scatter if len(rows) <= _MAX_SVG_STATIONS else go.Scattergl
    return scatter(
        x=xy[rows, 0],
        y=xy[rows, 1],
        mode="markers",
        hovertext=[describe(row) for row in rows],
        hoverinfo="text",
        showlegend=False,
        marker={
            "size": 10,
            "symbol": np.where(np.isnan(ranking.score[rows]), "x-thin", "circle"),
            "color": ranking.score[rows],
            "colorscale": "YlOrRd",
            "cmin": 0,
            "cmax": np.fmax.reduce(ranking.score, initial=1.0),
            "colorbar": {"title": ranking.score_name},
            "line": {"color": "#777", "width": 1},
        },
    )


def _likely(xy: NDArray[np.float64]) -> Any:
    marker = {"symbol": "diamond-open", "size": 17, "color": "#777"}
    name = "likely, but under the cut"
    return go.Scatter(
        x=xy[:, 0], y=xy[:, 1], mode="markers", name=name, hoverinfo="skip", marker=marker
    )


def _flags(xy: NDArray[np.float64], stations: Stations, ranking: Ranking) -> Any:
    rows = ranking.order[ranking.flagged[ranking.order]]
    return go.Scatter(
        x=xy[rows, 0],
        y=xy[rows, 1],
        mode="markers+text",
        name="flagged station",
        showlegend=True,
        text=[_text(stations.names[row]) if i < _LABELS else "" for i, row in enumerate(rows)],
        textposition="top center",
        hoverinfo="skip",
        marker={"symbol": "circle-open", "size": 17, "color": "black"},
    )
