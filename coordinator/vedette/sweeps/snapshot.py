"""A snapshot: each sensor's latest reading, as a departure from its own normal."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from vedette.alarms.silenced_cells import committed_rules, silenced_cells
from vedette.spans import DAY_MS
from vedette.store.description import StoredField
from vedette.store.layout import Store
from vedette.store.readings import ReadingsReader
from vedette.store.shifts import committed_shifts, offsets
from vedette.sweeps.healthy import healthy_cells
from vedette.sweeps.reference import Reference, StationGrid
from vedette_models.rounding import WITHIN_STEPS, rounding_step


@dataclass(frozen=True)
class Snapshot:
    """One entry per sensor. With no reading young enough, -1 and NaN."""

    read_at: NDArray[np.int64]  # the tick
    departure: NDArray[np.float64]  # in the sensor's normal deviations
    size: NDArray[np.float64]  # in its unit
    ratio: NDArray[np.float64]  # of the reading to what was expected, where both are positive
    rounding: NDArray[np.bool_]  # whether rounding alone could make it so large

    @classmethod
    def empty(cls, count: int) -> Self:
        departure, size, ratio = np.full((3, count), np.nan)
        return cls(np.full(count, -1), departure, size, ratio, np.zeros(count, bool))


def take_snapshot(
    store: Store, field: StoredField, stations: StationGrid, reference: Reference, tick: int
) -> Snapshot:
    count = len(field.sensors)
    ticks, sensors, values = ReadingsReader(store, field.name).cells(
        tick - reference.max_age, tick + 1
    )
    healthy = healthy_cells(store, field, ticks, sensors, values)
    healthy &= ~silenced_cells(committed_rules(store, field.name), field, ticks, sensors)
    ticks, sensors, values = ticks[healthy], sensors[healthy], values[healthy]
    values = values - offsets(committed_shifts(store, field.name), ticks, sensors)
    snapshot = Snapshot.empty(count)
    for quantity, normals in enumerate(reference.normals):
        members = stations.members(quantity)
        place = np.full(count, -1)
        place[members] = np.arange(len(members))
        own = place[sensors] >= 0
        when, which = ticks[own], sensors[own]
        days = (field.start_ms + when * field.tick_ms) / DAY_MS
        departure, size = normals.departures(when, days, place[which], values[own])
        read, from_end = np.unique(which[::-1], return_index=True)
        latest = len(which) - 1 - from_end
        snapshot.read_at[read] = when[latest]
        snapshot.departure[read] = departure[latest]
        snapshot.size[read] = size[latest]
        reading = values[own][latest]
        expected = reading - size[latest]
        snapshot.ratio[read] = reading / np.where((reading > 0) & (expected > 0), expected, np.nan)
        snapshot.rounding[read] = np.abs(size[latest]) < WITHIN_STEPS * rounding_step(values[own])
    return snapshot
