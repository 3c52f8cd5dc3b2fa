"""Silences on a running field."""

from concurrent.futures import Future

import numpy as np
import pytest

from tests.coordinator.notify.mocks import Hook, wait_for
from tests.coordinator.rig import HUBS, IDS, Rig, make_spec, normal
from vedette.alarms.database import AlarmDatabase
from vedette.alarms.silence_order import Wish, make_order
from vedette.config.notify import NotifySettings
from vedette.learning.model import Model
from vedette.learning.normal_readings import normal_readings
from vedette.live.silenced import leave_silences
from vedette.notify.notifier import Notifier
from vedette.sensors import SensorTable
from vedette.store.checkpoint import last_checkpoint
from vedette.store.description import StoredField
from vedette.store.history import History


@pytest.fixture
def hook():
    with Hook() as server:
        yield server
        server.shutdown()


def database_of(rig):
    return AlarmDatabase(rig.store.alarms, lambda: round(rig.now * 1000))


def forward(rig):
    with database_of(rig) as database:
        for request in database.requests("hall", rig.field.report().last_request):
            rig.field.request(request)


def silence(rig, *globs, running=True, **wish):
    order = make_order(rig.store, Wish(globs, **wish), {"hall": HUBS}, round(rig.now * 1000))
    with database_of(rig) as database:
        database.set_silence(order, "ann")
    if running:
        forward(rig)


def worked_on(sensor, start, stop, size=5):
    values = normal(400, seed=2)
    values[start:stop, sensor] += size
    return values


def test_work_leaves_no_trace_but_its_readings(tmp_path):
    states = []
    for size in (0, 5):
        rig = Rig(tmp_path / str(size), values=worked_on(3, 20, 60, size))
        rig.run(10)
        silence(rig, "t3", start="10s", until="40s")
        rig.run(30)
        if size:
            rig.crash()
        rig.run(40)
        rig.stop()
        assert rig.alarms() == []
        rig.assert_all_stored()
        states.append(last_checkpoint(rig.store, "hall", "detection").arrays)
    assert np.isfinite(rig.stored()[20:60, 3]).sum() >= 3
    assert len(states[0]) > 10
    np.testing.assert_equal(*states)
    readings = normal_readings(rig.store, StoredField.load(rig.store, "hall"), range(80))
    expected = rig.stored()[:80]
    expected[20:60, 3] = np.nan
    np.testing.assert_array_equal(readings, expected)


def test_only_a_fault_outside_or_after_the_silence_is_announced(tmp_path, hook):
    values = worked_on(3, 20, None)
    values[30:, 8] -= 5
    rig = Rig(tmp_path, values=values)
    settings = NotifySettings(urls=[hook.url], group="1ms", at_most_every="1ms")
    with Notifier(rig.store.alarms, "plant", settings, ""):
        rig.run(10)
        silence(rig, "t3", until="60s")
        rig.run(60)
        assert [alarm.sensors for alarm in rig.alarms()] == [("t8",)]
        wait_for(lambda: hook.messages)
        rig.run(20)
        _, late = rig.alarms()
        assert late.sensors == ("t3",)
        assert 70 <= late.tick < 80
        wait_for(lambda: len(hook.messages) == 2)
    assert [("t8" in text, "t3" in text) for text in hook.messages] == [(1, 0), (0, 1)]


@pytest.mark.parametrize("hubs", [HUBS, None], ids=["named", "claimed"])
def test_hub_may_be_off_in_each_turn_but_no_longer(tmp_path, hubs):
    rig = Rig(tmp_path, make_spec(sensors=SensorTable.of(IDS, hubs=hubs)))
    rig.run(20)
    silence(rig, hub="b", start="5s", until="50s", every="80s")
    rig.run(5)
    rig.cut_off = {"b"}
    rig.run(5)
    rig.crash()
    rig.restart_hub("a")
    rig.run(44)
    rig.cut_off = set()
    rig.restart_hub("b")
    rig.run(31)
    rig.cut_off = {"b"}
    rig.run(50)
    assert rig.alarms() == []
    rig.run(15)
    (alarm,) = rig.alarms()
    assert (alarm.kind, alarm.hub, set(alarm.sensors)) == ("silent", "b", set(IDS[6:]))


@pytest.mark.parametrize(("hub", "silent"), [("b", []), ("a", ["b"])])
def test_sleeping_hub_may_be_switched_off_before_it_has_reported(tmp_path, hub, silent):
    rig = Rig(tmp_path, make_spec(report_ticks=20))
    rig.run(70)
    silence(rig, hub=hub, until="100s")
    rig.cut_off = {"b"}
    rig.run(50)
    assert [alarm.hub for alarm in rig.alarms()] == silent


def test_silence_set_while_stopped_holds_from_the_first_tick_until_it_is_ended(tmp_path):
    rig = Rig(tmp_path, values=worked_on(3, 10, None))
    rig.run(10)
    rig.stop()
    silence(rig, field="hall", until="1h", running=False)
    with database_of(rig) as database:
        leave_silences(rig.store, database, ["hall"])
        rig.crash()
        rig.run(20)
        assert rig.alarms() == []
        database.end_silences([1], "bob")
    forward(rig)
    rig.run(1)
    rig.crash()  # what was left for the start is out of date now
    rig.run(15)
    assert [alarm.sensors for alarm in rig.alarms()] == [("t3",)]


def test_silence_does_not_wait_for_a_new_baseline(tmp_path):
    values = worked_on(3, 5, None)
    values[35:50, 8] = 500
    table = SensorTable.of(IDS, hubs=HUBS, high=[100] * len(IDS))
    rig = Rig(tmp_path, make_spec(sensors=table), values)
    rig.run(30)
    rig.stop()
    rig.submit = lambda *_: Future()  # the fit takes longer than the test
    rig.crash(make_spec(sensors=table, budget=5))
    rig.run(2)
    silence(rig, "t8", until="1h")
    rig.run(20)
    assert rig.field.report().phase == "fitting"
    assert [(alarm.sensors, alarm.condition) for alarm in rig.alarms()] == [(("t3",), "active")]


def test_field_forgets_a_silence_that_a_restored_database_lacks(tmp_path):
    rig = Rig(tmp_path, values=worked_on(3, 10, None))
    rig.run(5)
    silence(rig, "t3", until="1h")
    rig.run(10)
    rig.stop()
    rig.store.alarms.unlink()
    with database_of(rig) as database:
        leave_silences(rig.store, database, ["hall"])
    rig.crash()
    rig.run(15)
    assert [alarm.sensors for alarm in rig.alarms()] == [("t3",)]


def test_first_fit_learns_neither_the_work_nor_its_gaps(tmp_path):
    values = normal(500, seed=2)
    values[:110, 5] += 50
    for start in (10, 50, 90):
        values[start : start + 12, 3] += 50
    values[300:, 5] += 5
    rig = Rig(tmp_path, make_spec(history=None, learn_ticks=120), values)
    silence(rig, "t3", start="10s", until="12s", every="40s")
    silence(rig, "t5", until="110s")
    rig.run(130)
    model = Model.load(rig.store, "hall")
    assert model.baseline.mean[3] == pytest.approx(20, abs=0.5)
    assert model.habits.gaps.longest_gap[3] == 0
    rig.run(190)  # t5 is learnt now
    assert Model.load(rig.store, "hall").baseline.mean[5] == pytest.approx(20, abs=0.5)
    assert [(alarm.sensors, alarm.tick >= 300) for alarm in rig.alarms()] == [(("t5",), True)]


def test_what_a_meter_counted_during_work_is_not_judged_after_it(tmp_path):
    rates = normal(900, seed=3)[:, 0]
    rates[620:660] *= 10
    values = normal(900, seed=1)
    values[:, 0] = rates.cumsum()
    table = SensorTable.of(IDS, hubs=HUBS, kinds=["total"] + [""] * 11)
    rig = Rig(tmp_path, make_spec(sensors=table, history=History(values[:600])), values[600:])
    rig.run(10)
    silence(rig, "t0", until="70s")
    rig.run(100)
    assert rig.alarms() == []


def test_sweeps_leave_out_silenced_sensors(tmp_path):
    table = SensorTable.of(IDS, hubs=HUBS, coordinates=[(i % 4, i // 4) for i in range(12)])
    spec = make_spec(sensors=table, sweep_ticks=20, sweep_reads_all=True)
    rig = Rig(tmp_path, spec, worked_on(5, 5, None))
    rig.run(5)
    silence(rig, "t5", until="1h")
    rig.run(130)
    assert last_checkpoint(rig.store, "hall").values["sweeper"]["last"] >= 100
    assert rig.alarms() == []
