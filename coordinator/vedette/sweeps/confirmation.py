"""Turns findings into alarms. Both methods flag something in most clean snapshots, so only a
finding that persists opens one.
"""

import math
import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from vedette.alarms.alarm import Alarm, new_alarm
from vedette.spans import NEVER
from vedette.store.checkpoint import Checkpoint
from vedette.store.description import StoredField
from vedette.sweeps.reference import Reference, StationGrid
from vedette.sweeps.task import Sweep

# A finding persists when it is in this many of a sensor's last WINDOW separate readings.
WINDOW, NEEDED = 6, 4
# In a small, restless network Gibbs is seldom sure, so less will do for a sensor that stays far.
FAR_BEYOND_UNUSUAL, NEEDED_WHEN_FAR = 0.5, 2
# Standing out from the neighbours is not enough: it must be unusual for the sensor itself.
UNUSUAL = 2.5
# A field with more sensors than this has more chances of a false alarm, so it asks for more.
NARROW = 100
# Below this a sensor has no part in its station's trouble.
ORDINARY = 2.0


def unusual_departure(sensors: int) -> float:
    """The least departure that counts as a finding, in a field that sweeps so many sensors.

    The chance of a departure over d falls as exp(-d² / 2), and an alarm needs at least
    NEEDED_WHEN_FAR of them. So this keeps the whole field's chance within that of a narrow one.
    """
    return math.sqrt(UNUSUAL**2 + 2 * math.log(max(sensors / NARROW, 1)) / NEEDED_WHEN_FAR)


class Confirmation:
    def __init__(self, field: StoredField, reference: Reference, saved: Checkpoint) -> None:
        self._field, self._memory = field, reference.memory
        self._stations = StationGrid.of(field.sensors)
        self._adjacency = reference.graph.adjacency()
        self._unusual = unusual_departure(int((self._stations.sensors >= 0).sum()))
        shape = (WINDOW, len(field.sensors))
        # Each sensor's last separate readings, newest first.
        self._kept = {
            "read_at": np.full(shape, -reference.memory),
            "departure": np.full(shape, np.nan, np.float32),
            "size": np.full(shape, np.nan, np.float32),
            "outlier": np.zeros(shape, bool),
            "disagrees": np.zeros(shape, bool),
        } | dict(saved.arrays)
        self._open: list[tuple[Alarm, list[int]]] = [
            (Alarm.from_record(record), stations)
            for record, stations in saved.values.get("open", [])
        ]

    def checkpoint(self) -> Checkpoint:
        listed = [(alarm.to_record(), stations) for alarm, stations in self._open]
        return Checkpoint({"open": listed}, self._kept)

    def take(self, sweep: Sweep, live: list[Alarm]) -> list[Alarm]:
        """Returns the alarms that opened, grew or cleared, each once. `live` are the detector's."""
        self._remember(sweep)
        # Their last readings may be off, but no later one could clear an alarm.
        self.forget(np.flatnonzero(self._field.sensors.retired).tolist())
        kept, gather = self._kept, self._stations.gather
        upward = (kept["outlier"] & (kept["departure"] > 0)).sum(axis=0)
        one_way = np.maximum(upward, kept["outlier"].sum(axis=0) - upward)
        middle = _median(kept["departure"])
        stays = (kept["departure"] * np.sign(middle) >= ORDINARY).sum(axis=0) >= WINDOW - 1
        far = stays & (np.abs(middle) >= self._unusual + FAR_BEYOND_UNUSUAL)
        outlying = self._stations.any(one_way >= np.where(far, NEEDED_WHEN_FAR, NEEDED))
        disagreeing = gather(kept["disagrees"].sum(axis=0), 0).max(axis=1)
        typical = _median(np.abs(kept["departure"]))
        cleared = self._clear(sweep.tick, self._stations.any(typical >= ORDINARY))
        before = {alarm.id: len(stations) for alarm, stations in self._open}
        worst = np.fmax.reduce(gather(typical), axis=1)
        across = ((gather(typical) >= ORDINARY).sum(axis=1) > 1) & (disagreeing > 0)
        due = (outlying | (disagreeing >= NEEDED)) & (worst >= ORDINARY)
        due[[station for _, stations in self._open for station in stations]] = False
        causes = [self._stations_of(alarm) for alarm in live] if due.any() else []
        for station in np.flatnonzero(due).tolist():
            if not self._join(station, causes):
                several = len(self._stations.quantities) > 1
                edge = across[station] or (several and not outlying[station])
                alarm = self._alarm("edge" if edge else "outlier", sweep.tick, [station], typical)
                self._open.append((alarm, [station]))
        changed = []
        for index, (alarm, stations) in enumerate(self._open):
            # A sweep may first see one quantity of a fault that turns out to span several.
            single = alarm.kind == "outlier" or len(alarm.sensors) == 1
            if single and across[stations].any():
                changed.append(self._revise(index, "edge", typical))
            elif len(stations) != before.get(alarm.id):
                changed.append(self._revise(index, alarm.kind, typical))
        return cleared + changed

    @property
    def open_alarms(self) -> list[Alarm]:
        return [alarm for alarm, _ in self._open]

    def sizes(self) -> dict[int, float]:
        """How far off each sensor under an alarm is now."""
        named = {sensor for alarm in self.open_alarms for sensor in alarm.sensors}
        sensors = [index for index, sensor in enumerate(self._field.sensors.ids) if sensor in named]
        sizes = np.nan_to_num(_median(self._kept["size"][: WINDOW // 2, sensors]))
        return dict(zip(sensors, sizes.tolist(), strict=True))

    def drop(self, alarm: Alarm) -> None:
        self._open = [pair for pair in self._open if pair[0] != alarm]

    def forget(self, sensors: list[int]) -> None:
        for name in ("outlier", "disagrees", "departure"):
            self._kept[name][:, sensors] = 0

    def _remember(self, sweep: Sweep) -> None:
        snapshot = sweep.snapshot
        unusual = np.abs(snapshot.departure) >= self._unusual
        station_unusual = np.zeros_like(unusual)
        sensors = self._stations.sensors[self._stations.any(unusual)]
        station_unusual[sensors[sensors >= 0]] = True
        newest = vars(snapshot) | {
            "outlier": sweep.outlier & unusual,
            "disagrees": sweep.disagrees & station_unusual,
        }
        fresh = snapshot.read_at >= self._kept["read_at"][0] + self._memory
        for name, kept in self._kept.items():
            with np.errstate(over="ignore"):
                kept[:, fresh] = np.vstack([newest[name][fresh], kept[:-1, fresh]])

    def _clear(self, tick: int, departing: NDArray[np.bool_]) -> list[Alarm]:
        flags = (self._kept["outlier"] | self._kept["disagrees"]).sum(axis=0) > 0
        troubled = departing | self._stations.any(flags)
        over = [alarm for alarm, stations in self._open if not troubled[stations].any()]
        self._open = [(alarm, stations) for alarm, stations in self._open if alarm not in over]
        return [replace(alarm, cleared_ms=self._field.time_of(tick)) for alarm in over]

    def _stations_of(self, alarm: Alarm) -> set[int]:
        ids = set(alarm.sensors)
        named = np.array([sensor in ids for sensor in self._field.sensors.ids])
        return set(np.flatnonzero(self._stations.any(named)).tolist())

    def _join(self, station: int, causes: list[set[int]]) -> bool:
        """Add a station to a young alarm that it neighbours, or to one with the same cause.

        `causes` are the stations of each live alarm. Returns whether there was one to join.
        """
        sensors = self._stations.sensors[station]
        since = self._kept["read_at"][-1, sensors[sensors >= 0]].min()
        neighbours = set(self._adjacency[[station]].indices.tolist())
        shared = [cause for cause in causes if station in cause]
        for alarm, stations in self._open:
            beside = alarm.tick >= since and not neighbours.isdisjoint(stations)
            if beside or any(not cause.isdisjoint(stations) for cause in shared):
                stations.append(station)
                return True
        return False

    def _revise(self, index: int, kind: str, typical: NDArray[np.float32]) -> Alarm:
        alarm, stations = self._open[index]
        revised = replace(self._alarm(kind, alarm.tick, stations, typical), id=alarm.id)
        self._open[index] = (revised, stations)
        return revised

    def _alarm(
        self, kind: str, tick: int, stations: list[int], typical: NDArray[np.float32]
    ) -> Alarm:
        sensors = self._stations.sensors[stations].ravel()
        sensors = sensors[(sensors >= 0) & (typical[sensors] >= ORDINARY)]
        sensors = sensors[np.argsort(-typical[sensors], kind="stable")]
        sizes = _median(self._kept["size"][: WINDOW // 2, sensors])
        return new_alarm(self._field, kind, tick, sensors.tolist(), sizes.tolist())


def regridded(saved: Checkpoint, field: StoredField) -> Checkpoint:
    """A confirmation's checkpoint, for a field whose table may have grown or been rearranged."""
    cells, ids = StationGrid.of(field.sensors).sensors.tolist(), field.sensors.ids
    station = {ids[one]: row for row, sensors in enumerate(cells) for one in sensors if one >= 0}
    listed = [
        (record, sorted({station[name] for name in record["sensors"] if name in station}))
        for record, _ in saved.values["open"]
    ]
    blank = {"read_at": NEVER, "departure": np.nan, "size": np.nan}
    arrays = {
        name: np.pad(
            kept, ((0, 0), (0, len(ids) - kept.shape[1])), constant_values=blank.get(name, 0)
        )
        for name, kept in saved.arrays.items()
    }
    return Checkpoint({"open": listed}, arrays)


def _median(values: NDArray[np.float32]) -> NDArray[np.float32]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # NaN is right for a sensor that has not been swept
        return np.asarray(np.nanmedian(values, axis=0))
