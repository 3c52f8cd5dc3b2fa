"""What becomes of open alarms when a field starts again under other settings."""

from dataclasses import replace

import numpy as np
import pytest

from tests.coordinator.live.test_changing_sensors import HISTORY, restart, spec_of
from tests.coordinator.rig import Rig, normal
from vedette.store.history import History

pytestmark = pytest.mark.slow

OLD = list(range(11))
OTHER_HISTORY = History(HISTORY[:, OLD], digest="another file")


def faulty_rig(folder, spec):
    values = normal(400, seed=2)
    values[10:260, 2] += 2
    values[:260, 5] = values[0, 5]
    values[10:260, 8] = 500
    rig = Rig(folder, spec, values)
    rig.run(130)
    return rig


def limited(spec, high=100.0, **changes):
    table = replace(spec.sensors, high=np.full(len(spec.sensors), high), **changes)
    return replace(spec, sensors=table)


@pytest.mark.parametrize(
    ("spec", "superseded"),
    [
        (limited(spec_of([11, *OLD], known=OLD, budget=5, false_alarm_ticks=50_000)), set()),
        (limited(spec_of([c for c in OLD if c != 2])), {"change", "outlier"}),
        (limited(spec_of(OLD, history=OTHER_HISTORY), 200.0), {"change", "outlier", "range"}),
        (limited(spec_of(OLD, sweep_ticks=0)), {"outlier"}),
    ],
    ids=["budget and added sensor", "retired sensor", "history and limit", "no sweeps"],
)
def test_alarm_survives_or_is_superseded_and_only_mending_clears_it(tmp_path, spec, superseded):
    rig = faulty_rig(tmp_path, limited(spec_of(OLD, sweep_ticks=10)))
    before = {alarm.id: alarm.kind for alarm in rig.alarms() if alarm.cleared_ms is None}
    assert sorted(before.values()) == ["change", "outlier", "range", "stuck"]
    restart(rig, spec)
    restart(rig, spec)  # before there is a new baseline
    rig.run(120)
    ended = {one.kind: one.condition for one in rig.alarms() if one.id in before and one.cleared_ms}
    assert ended == dict.fromkeys(superseded, "superseded")
    assert {one.kind for one in rig.alarms() if one.id not in before} <= superseded
    rig.run(140)
    after = {one.kind: one.condition for one in rig.alarms() if one.id in before}
    assert after == dict.fromkeys(before.values(), "cleared") | ended


def test_weight_changes_severity_and_not_the_baseline(tmp_path):
    rig = faulty_rig(tmp_path, limited(spec_of(OLD, sweep_ticks=0)))
    assert {one.kind: one.severity for one in rig.alarms()}["stuck"] == "medium"
    model = rig.store.field("hall") / "model.npz"
    fitted = model.stamp()
    weight = np.where(np.arange(11) == 5, 4, np.nan)
    restart(rig, limited(spec_of(OLD, sweep_ticks=0), covariates={"weight": weight}))
    rig.run(260)
    assert {one.kind: one.severity for one in rig.alarms()}["stuck"] == "high"
    assert model.stamp() == fitted
