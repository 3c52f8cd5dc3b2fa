"""What a field's snapshots are judged against: each sensor's normal, and who neighbours whom."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from vedette.sensors import SensorTable
from vedette.spans import DAY_MS
from vedette.store.arrays import load_arrays, save_arrays
from vedette.store.backends.place import Place
from vedette.store.layout import Store
from vedette_models import Graph
from vedette_models.comparison.departures import Normals, memory_ticks, standardised
from vedette_models.formats import NORMALS

# Among fewer stations, the odd one out cannot be told.
MIN_STATIONS = 6
# Normals are fitted to no more of a history than this, to bound time and memory.
MAX_HISTORY_CELLS = 5_000_000
MIN_HISTORY_TICKS = 100
RUN_TICKS = 4  # in a row, of a history that is thinned: they show how fast the field moves
MEMORY_CELLS = 1_000_000  # a wide field shows how long departures last in a sample of its sensors


@dataclass(frozen=True)
class StationGrid:
    """The sensors that are swept, laid out as stations x quantities."""

    names: tuple[str, ...]
    quantities: tuple[str, ...]
    sensors: NDArray[np.int64]  # each cell's place in the sensor table, or -1

    @classmethod
    def of(cls, table: SensorTable) -> Self:
        counts = Counter(table.quantities)
        columns = {q: c for c, q in enumerate(q for q in counts if counts[q] >= MIN_STATIONS)}
        rows: dict[str, list[int]] = {}
        for sensor, quantity in enumerate(table.quantities):
            if quantity in columns:
                name, column = table.stations[sensor] or table.ids[sensor], columns[quantity]
                if name in rows and rows[name][column] >= 0:  # a second sensor of the same thing
                    name = table.ids[sensor]
                rows.setdefault(name, [-1] * len(columns))[column] = sensor
        cells = np.array(list(rows.values()), dtype=np.int64).reshape(len(rows), len(columns))
        return cls(tuple(rows), tuple(columns), cells)

    def members(self, quantity: int) -> NDArray[np.int64]:
        return np.asarray(self.sensors[self.sensors[:, quantity] >= 0, quantity])

    def gather(self, per_sensor: NDArray[Any], missing: float = np.nan) -> NDArray[Any]:
        """From one value per sensor (on the last axis) to stations x quantities."""
        return np.where(self.sensors >= 0, per_sensor[..., self.sensors], missing)

    def any(self, per_sensor: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Whether it holds for any of each station's sensors."""
        return np.asarray(self.gather(per_sensor, 0).any(axis=1))

    def coordinates(self, table: SensorTable) -> NDArray[np.float64]:
        return np.asarray(np.fmax.reduce(self.gather(table.coordinates.T), axis=2).T)

    def placed(self, table: SensorTable) -> bool:
        """Whether enough stations have coordinates for those to say who neighbours whom."""
        return bool(np.isfinite(self.coordinates(table)).all(axis=1).mean() >= 0.5)

    def covariates(self, table: SensorTable) -> NDArray[np.float64]:
        """Stations x covariates. Where a station's sensors differ, the largest value counts."""
        columns = np.reshape(list(table.covariates.values()), (-1, len(table)))
        return np.asarray(np.fmax.reduce(self.gather(columns), axis=2).T)

    def compositions(self, table: SensorTable) -> list[list[int]]:
        """The columns of each composition that has two or more among them."""
        wholes = (
            [column for column, quantity in enumerate(self.quantities) if quantity in parts]
            for parts in table.compositions
        )
        return [columns for columns in wholes if len(columns) > 1]


@dataclass(frozen=True)
class Reference:
    normals: tuple[Normals, ...]  # one per quantity
    graph: Graph  # over the stations
    max_age: int  # ticks; an older reading is not part of a snapshot
    memory: int  # ticks; findings closer than this are the same evidence twice

    @classmethod
    def fit(
        cls,
        table: SensorTable,
        history: NDArray[np.float64],
        times_ms: NDArray[np.int64],
        max_age: int,
    ) -> Self | None:
        """None when the field has too few sensors of any one quantity."""
        stations = StationGrid.of(table)
        if not stations.names:
            return None
        kept = max(MAX_HISTORY_CELLS // len(table), MIN_HISTORY_TICKS)
        rows, days = _spread_rows(len(history), kept), times_ms / DAY_MS
        members_of = [stations.members(quantity) for quantity in range(len(stations.quantities))]
        normals = tuple(Normals.fit(history[np.ix_(rows, own)], days[rows]) for own in members_of)
        history, days = history[-kept:], days[-kept:]
        departures = np.full(history.shape, np.nan)
        for members, normal in zip(members_of, normals, strict=True):
            values = history[:, members]
            every = -(-values.size // MEMORY_CELLS)
            ticks, sampled = np.nonzero(np.isfinite(values[:, ::every]))
            sensors = every * sampled
            found, _ = normal.departures(ticks, days[ticks], sensors, values[ticks, sensors])
            departures[ticks, members[sensors]] = found
        xy = stations.coordinates(table)
        if stations.placed(table):
            graph = Graph.from_coordinates(xy, geographic=table.geographic)
        else:
            tamed = stations.gather(standardised(history).clip(-4, 4))
            graph = Graph.from_history(tamed.transpose(2, 0, 1).reshape(-1, len(xy)))
        return cls(normals, graph, max_age, memory_ticks(departures))

    def save(self, store: Store, field: str) -> None:
        arrays = {"n": self.graph.n, "edges": self.graph.edges, "weight": self.graph.weight}
        arrays |= {"max_age": self.max_age, "memory": self.memory, "count": len(self.normals)}
        for index, normals in enumerate(self.normals):
            arrays |= {f"{name}{index}": value for name, value in NORMALS.pack(normals).items()}
        save_arrays(_path(store, field), {name: np.asarray(v) for name, v in arrays.items()})

    @classmethod
    def load(cls, store: Store, field: str) -> Self | None:
        if not _path(store, field).stamp():
            return None
        saved = load_arrays(_path(store, field))
        keys = (*NORMALS.keys, "version")
        parts = (
            {key: saved[f"{key}{index}"] for key in keys if f"{key}{index}" in saved}
            for index in range(saved["count"])
        )
        normals = tuple(Normals(**NORMALS.unpack(part)) for part in parts)
        edges = saved["edges"]
        graph = Graph.from_edges(int(saved["n"]), edges[:, 0], edges[:, 1], saved["weight"])
        return cls(normals, graph, int(saved["max_age"]), int(saved["memory"]))


def _spread_rows(count: int, most: int) -> NDArray[np.int64]:
    """Short runs of rows from the whole history. Its end alone may lack one of the movements."""
    if count <= most:
        return np.arange(count)
    starts = np.linspace(0, count - RUN_TICKS, most // RUN_TICKS).astype(np.int64)
    return np.add.outer(starts, np.arange(RUN_TICKS)).ravel()


def _path(store: Store, field: str) -> Place:
    return store.field(field) / "reference.npz"
