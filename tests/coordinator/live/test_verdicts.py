"""What a field learns from how its alarms are closed, and what it says of its own promise."""

import numpy as np
import pytest

from tests.coordinator.rig import Rig, make_spec, normal
from vedette.alarms.database import AlarmDatabase
from vedette.learning import fit
from vedette.learning.normal_readings import normal_readings
from vedette.review.series import around_alarm
from vedette.store.description import StoredField
from vedette.store.history import History
from vedette_models.baseline.model import fit_baseline


def close(rig, verdict):
    (alarm,) = rig.alarms()
    with AlarmDatabase(rig.store.alarms) as database:
        database.act([alarm.id], "close", "ann", verdict=verdict)
        (request,) = database.requests("hall", after=0)
    rig.field.request(request)


@pytest.mark.parametrize(("verdict", "alarms"), [("false", 1), ("real", 2)])
@pytest.mark.slow
def test_false_alarm_is_not_repeated_and_only_its_readings_are_learnt(tmp_path, verdict, alarms):
    values = normal(400, seed=2)
    values[30:45, 7] += 2
    values[200:215, 7] += 2
    rig = Rig(tmp_path, values=values)
    rig.run(120)
    close(rig, verdict)
    rig.run(10)
    rig.crash()
    rig.run(110)
    assert len(rig.alarms()) == alarms
    learnt = normal_readings(rig.store, StoredField.load(rig.store, "hall"), range(30, 45))
    assert np.isfinite(learnt[:, 7]).any() == (verdict == "false")


def test_standing_alarm_survives_a_restart_and_its_size_agrees_with_its_plot(tmp_path):
    values = normal(400, seed=2)
    values[30:, 7] += 2
    rig = Rig(tmp_path, values=values)
    rig.run(40)
    assert [alarm.condition for alarm in rig.alarms()] == ["active"]
    rig.run(100)
    rig.crash()
    rig.run(60)
    (alarm,) = rig.alarms()
    assert alarm.to_json("open")["condition"] == "standing"
    window = around_alarm(rig.store, StoredField.load(rig.store, "hall"), alarm)
    plotted = np.nanmean((window.readings - window.expected)[alarm.tick :, 0])
    assert (alarm.sizes[0], plotted) == pytest.approx((2, 2), rel=0.05)


def test_promise_that_the_history_breaks_is_said_with_the_sensor_to_blame(tmp_path, monkeypatch):
    history = normal(3000, seed=1)
    for tick in range(200, 3000, 400):
        history[tick : tick + 12, 4] += 3
    # A baseline learns such faults as a habit if it sees them. A wide field's sees only a sample.
    monkeypatch.setattr(fit, "fit_baseline", lambda _, *rest: fit_baseline(normal(3000, 1), *rest))
    rig = Rig(tmp_path, make_spec(history=History(history)))
    rig.run(3)
    rig.crash()
    assert "cannot be promised" in rig.field.report().caveat
    assert '"t4"' in rig.field.report().caveat
