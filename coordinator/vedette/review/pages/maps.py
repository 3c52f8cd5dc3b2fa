"""A field's stations on a map, or on a grid where they have no coordinates."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vedette.review.pages.figures import (
    ALARM,
    AMBER,
    GREY,
    INK,
    PANEL,
    Figure,
    Trace,
    figure,
    label,
    numbers,
)
from vedette.review.pages.wording import link
from vedette.sensors import flattened
from vedette.store.description import StoredField

Indices = NDArray[np.intp]

# SVG slows beyond this, and plotly's WebGL needs `eval`, which the pages forbid.
MAX_STATIONS = 2500
# Grey until a level is worth a look.
_SCALE = [[0, GREY], [0.2, GREY], [0.55, AMBER], [1, ALARM]]
_NAME_CHARS = 24  # on the map; hovering shows the whole name
_HALO = ", ".join([f"0 0 2px {PANEL}"] * 4)
_KM_PER_DEGREE = 111.2
_MOST_NAMED = 150  # among more stations than this, labels.js names only a few suspects
_CHARS_PER_ROW = 4  # so many characters of a name are as wide as a row of the grid is tall


class FieldMap:
    """One dot a station, however many quantities it measures."""

    def __init__(self, field: StoredField) -> None:
        self._field, table = field, field.sensors
        names = [station or id for station, id in zip(table.stations, table.ids, strict=True)]
        self.names = list(dict.fromkeys(names))
        places = {name: place for place, name in enumerate(self.names)}
        self.station_of = np.array([places[name] for name in names], dtype=np.intp)
        # A sweep names a station's second sensor of one quantity by its id.
        self.place_of = dict(zip(table.ids, self.station_of.tolist(), strict=True)) | places
        xy = np.full((len(self.names), 2), np.nan)
        np.fmax.at(xy, self.station_of, table.coordinates)
        self._placed = np.isfinite(xy).all(axis=1)
        self._geographic = table.geographic and bool(self._placed.any())
        # A grid of its own can be laid out so that each name fits to the right of its dot.
        self._name_width = 0.0
        if not self._placed.any() and len(xy) <= _MOST_NAMED:
            self._name_width = min(max(map(len, self.names)), _NAME_CHARS) / _CHARS_PER_ROW
        xy = _KM_PER_DEGREE * flattened(xy) if self._geographic else xy
        self._xy = _fill_with_grid(xy, self._placed, 1 + self._name_width)

    @property
    def caption(self) -> str:
        """What a reader must know so as not to be misled."""
        if len(self.names) > MAX_STATIONS:
            return f"Not all {len(self.names):,} stations are drawn. The most suspect always are."
        if not self._placed.any():
            return "No coordinates: stations are on a grid, in the sensor table's order."
        if not self._placed.all():
            return "Stations with no coordinates are in rows at the bottom."
        return "North is up." if self._geographic else ""

    def near(self, sensor: int, count: int) -> Indices:
        distance = np.linalg.norm(self._xy - self._xy[self.station_of[sensor]], axis=1)
        return np.argsort(distance, kind="stable")[:count]

    def draw(
        self,
        levels: NDArray[np.floating[Any]],
        describe: Callable[[int], str],
        *,
        faulty: ArrayLike = (),
        ringed: ArrayLike = (),
        edges: ArrayLike = (),
        only: Indices | None = None,
        among: Indices | None = None,
    ) -> Figure:
        """Each sensor has a level from 0 to 1, or NaN, and a station shows its highest.

        `describe` words a sensor's level. `among` limits the map to some sensors. The rest are of
        stations, and the `faulty` get a cross.
        """
        rank = np.nan_to_num(levels, nan=-1)
        if among is not None:
            rank[~np.isin(np.arange(len(rank)), among)] = -2
            only = np.unique(self.station_of[among])
        order = np.lexsort((-rank, self.station_of))
        lead = order[np.unique(self.station_of[order], return_index=True)[1]]
        rings = np.unique(np.asarray(ringed, dtype=np.intp))
        crosses = np.asarray(faulty, dtype=np.intp)
        shown = _choose(
            np.arange(len(lead)) if only is None else only, levels[lead], rings, crosses
        )
        size = float(np.clip(190 / math.sqrt(len(shown)), 4, 13))
        ids, known = self._field.sensors.ids, np.isfinite(levels[lead[shown]])
        symbols = np.where(known, "circle", "circle-open")
        dots = self._points(shown) | {
            "hovertext": [label(ids[sensor], describe(sensor)) for sensor in lead[shown]],
            "hoverinfo": "text",
            "meta": [label(_shortened(self.names[station])) for station in shown],
            "customdata": [link("/sensor", field=self._field.name, id=ids[s]) for s in lead[shown]],
            "marker": {
                "size": np.where(levels[lead[shown]] > 0.5, max(size, 8), size).tolist(),
                "symbol": np.where(np.isin(shown, crosses), "x", symbols).tolist(),
                "color": np.nan_to_num(levels[lead[shown]]).round(3).tolist(),
                "colorscale": _SCALE,
                "opacity": 1,
                "cmin": 0,
                "cmax": 1,
                "line": {"width": 1, "color": PANEL},
            },
        }
        ring = {"symbol": "circle-open", "size": size + 3, "color": INK, "line": {"width": 1.5}}
        circles = self._points(np.intersect1d(rings, shown)) | {"marker": ring}
        # labels.js fills this in, from the dots' `meta`.
        names = self._points(shown[:0]) | {
            "mode": "markers+text",
            "marker": {"size": 16, "opacity": 0},  # keeps each name clear of its dot and ring
            "textfont": {"size": 11, "color": INK, "shadow": _HALO},
        }
        return self._figure([self._lines(edges), dots, circles, names], shown)

    def _points(self, stations: Indices) -> Trace:
        x, y = self._xy[stations].T
        return {"x": numbers(x), "y": numbers(y), "mode": "markers", "hoverinfo": "skip"}

    def _lines(self, edges: ArrayLike) -> Trace:
        ends = self._xy[np.asarray(edges, dtype=np.intp).reshape(-1, 2)]
        x, y = np.concatenate([ends, np.full((len(ends), 1, 2), np.nan)], axis=1).reshape(-1, 2).T
        style = {"mode": "lines", "line": {"color": ALARM, "width": 1}, "hoverinfo": "skip"}
        return style | {"x": numbers(x), "y": numbers(y)}

    def _figure(self, traces: list[Trace], shown: Indices) -> Figure:
        axis: dict[str, Any] = {"visible": False}
        if self._geographic:
            axis = {"ticksuffix": " km", "nticks": 6, "gridcolor": "#e6e9eb", "zeroline": False}
        axis |= {"constrain": "domain", "automargin": True}
        # Fixed ranges, so that the map does not shift as rings come and go.
        low, high = self._xy[shown].min(axis=0), self._xy[shown].max(axis=0)
        high[0] += self._name_width
        longer = (high - low).max() or 1
        rim = np.maximum(0.08 * longer, (0.65 * longer - (high - low)) / 2)  # never a thin strip
        x, y = np.column_stack([low - rim, high + rim]).tolist()
        return figure(
            traces,
            margin={"l": 4, "r": 4, "t": 4, "b": 4},
            xaxis=axis | {"range": x},
            yaxis=axis | {"range": y, "scaleanchor": "x"},
            hovermode="closest",
        )


def _shortened(name: str) -> str:
    """Names often differ only at their ends, so the middle goes."""
    half = _NAME_CHARS // 2
    return name if len(name) <= _NAME_CHARS else f"{name[: half - 1]}…{name[-half:]}"


def _choose(
    stations: Indices, levels: NDArray[np.floating[Any]], rings: Indices, crosses: Indices
) -> Indices:
    """Those to draw, the highest last. Too many are cut to the highest and an even sample."""
    rank = np.nan_to_num(levels)
    rank[rings] += 0.01
    rank[crosses] += 0.02
    if len(stations) > MAX_STATIONS:
        highest = stations[np.argsort(-rank[stations], kind="stable")[: MAX_STATIONS // 2]]
        sample = np.random.default_rng(0).choice(stations, MAX_STATIONS // 2, replace=False)
        stations = np.union1d(highest[rank[highest] > 0], sample)
    return stations[np.argsort(rank[stations], kind="stable")]


def _fill_with_grid(
    xy: NDArray[np.float64], placed: NDArray[np.bool_], width: float
) -> NDArray[np.float64]:
    """Each cell is `width` times as wide as it is tall."""
    columns = max(int(math.sqrt(2 * len(xy) / width)), 1)  # maps are wider than they are tall
    corner, step = np.zeros(2), 1.0
    if placed.any():
        corner, step = xy[placed].min(axis=0), np.ptp(xy[placed], axis=0).max() / columns or 1.0
    row, column = np.divmod(np.arange(np.count_nonzero(~placed)), columns)
    xy[~placed] = corner + step * np.column_stack([width * column, -2 - row])
    return xy
