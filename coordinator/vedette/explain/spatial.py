"""Is this station really off? A geostatistical opinion on the snapshot at an alarm."""

from typing import Any

import numpy as np

from vedette.alarms.alarm import Alarm
from vedette.explain.offer import FEWEST_STATIONS
from vedette.store.description import StoredField
from vedette.store.layout import Store
from vedette.sweeps.reference import Reference, StationGrid
from vedette.sweeps.snapshot import take_snapshot
from vedette_models import spatial_outliers
from vedette_models.convergence import MAX_RHAT

NEAREST = 80  # stations


def second_opinion(store: Store, alarm: Alarm) -> dict[str, Any] | str:
    """Values are departures from each sensor's own normal, as in a sweep."""
    field, name = StoredField.load(store, alarm.field), alarm.sensors[0]
    table, reference = field.sensors, Reference.load(store, alarm.field)
    suspect = table.ids.index(name)
    if np.isnan(table.coordinates[suspect]).any():
        return f"{name} has no coordinates. Give x and y, or lat and lon, in the sensor table."
    if reference is None:
        return "The field has no baseline yet, or too few sensors of one quantity."
    snapshot = take_snapshot(store, field, StationGrid.of(table), reference, alarm.tick)
    if np.isnan(snapshot.size[suspect]):
        return f"{name} gave no sound reading shortly before the alarm, so there is none to judge."
    alike = np.array(table.quantities) == table.quantities[suspect]
    distance = np.where(alike & np.isfinite(snapshot.size), table.distances(suspect), np.nan)
    distance[suspect] = -1
    near = np.argsort(distance, kind="stable")[: min(np.isfinite(distance).sum(), NEAREST)]
    if len(near) < FEWEST_STATIONS:
        return (
            f"Only {len(near)} stations with coordinates measured this quantity shortly before "
            f"the alarm, and it takes {FEWEST_STATIONS}."
        )
    sizes = snapshot.size[near]
    found = spatial_outliers(table.coordinates[near], sizes, geographic=table.geographic)
    columns = {
        "departure": sizes,
        "expected": found.expected,
        "deviation": found.deviation,
        "probability": found.probability,
        "outlier": found.outlier,
        "residual": found.diagnostics.residual,
        "cpo_p": found.diagnostics.cpo_p,
        "savage_dickey": found.diagnostics.savage_dickey,
    }
    return {
        "limit": found.limit,
        "rhat": found.rhat,
        "converged": found.rhat <= MAX_RHAT,
        "stations": [
            {"sensor": table.ids[sensor]} | {key: row[k].item() for key, row in columns.items()}
            for k, sensor in enumerate(near)
        ],
    }
