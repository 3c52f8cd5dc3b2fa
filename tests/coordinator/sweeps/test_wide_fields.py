from dataclasses import replace

import numpy as np
import pytest

from benchmarks.scale_plant import Plant
from tests.coordinator.alarms.samples import alarm
from vedette.store.checkpoint import Checkpoint
from vedette.store.layout import Store
from vedette.store.writer import FieldWriter
from vedette.sweeps.confirmation import Confirmation
from vedette.sweeps.reference import Reference
from vedette.sweeps.snapshot import Snapshot
from vedette.sweeps.task import Sweep
from vedette_models import Graph


def confirm(folder, departures, live=()):
    """What each sweep changes, if both methods flag every sensor: departures alone decide."""
    count = departures.shape[1]
    table = Plant(0, count, 1).table
    field = FieldWriter(Store(folder).prepared(), "hall", table, 1000, 0).field
    reference = Reference((), Graph.from_coordinates(table.coordinates), 5, 1)
    confirmation, flags = Confirmation(field, reference, Checkpoint({}, {})), np.ones(count, bool)
    changes = []
    for tick, row in enumerate(departures):
        read = {"read_at": np.full(count, tick), "departure": row, "size": row}
        sweep = Sweep(tick, replace(Snapshot.empty(count), **read), flags, flags, [], [])
        changes.append(confirmation.take(sweep, list(live)))
    return changes


@pytest.mark.slow
def test_noise_in_a_wide_field_raises_nothing_and_an_offset_does(tmp_path):
    random = np.random.default_rng(0)
    misjudged = random.lognormal(0, 0.1, 50_000)  # as scales are, after a short history
    departures = random.normal(size=(80, 50_000)) * misjudged
    departures[70:, 7] += 5
    raised = [one.sensors for changes in confirm(tmp_path, departures) for one in changes]
    assert raised == [("T00-00007",)]


def test_stations_with_one_cause_are_one_event(tmp_path):
    departures = np.zeros((6, 400))
    departures[:, ::10] = 6
    ids = [f"T00-{sensor:05d}" for sensor in range(0, 400, 10)]
    changes = confirm(tmp_path, departures, [alarm("live", *ids)])
    assert [sorted(one.sensors) for some in changes for one in some] == [ids]


def test_movement_that_the_end_of_the_history_lacks_is_learnt(monkeypatch):
    monkeypatch.setattr("vedette.sweeps.reference.MAX_HISTORY_CELLS", 100 * 400)
    random, sensors = np.random.default_rng(0), np.arange(400)
    shapes = np.array([np.ones(400), np.linspace(-1, 1, 400)])
    movements = random.normal(size=(300, 2))
    movements[200:, 1] = 0
    history = movements @ shapes + random.normal(0, 0.1, (300, 400))
    (normals,) = Reference.fit(Plant(0, 400, 1).table, history, 1000 * np.arange(300), 5).normals
    tilted = shapes[1] + random.normal(0, 0.1, 400)
    departure, _ = normals.departures(0 * sensors, np.zeros(400), sensors, tilted)
    assert departure.std() < 1.2
