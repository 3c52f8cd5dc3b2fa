import numpy as np
import pytest

from tests.coordinator.rig import HUBS, IDS, SENSORS, Rig, make_spec, normal
from vedette.sensors import SensorTable
from vedette.sweeps.task import run_sweep


def run(folder, values, ticks, **settings):
    rig = Rig(folder, make_spec(**settings), values)
    rig.run(ticks)
    rig.stop()
    return rig


def kinds(rig):
    return [(alarm.kind, set(alarm.sensors)) for alarm in rig.alarms()]


@pytest.mark.slow
def test_error_codes_are_stored_and_give_one_range_alarm_across_a_restart(tmp_path):
    values = normal(300, seed=2)
    values[20:100, 3] = np.where(np.arange(80) % 30 < 25, -999, values[20:100, 3])
    rig = run(tmp_path, values, 60)
    rig.crash()
    rig.run(200)
    rig.stop()
    assert kinds(rig) == [("range", {"t3"})]
    assert rig.alarms()[0].cleared_ms is not None
    assert (rig.stored()[:, 3] == -999).any()


def test_configured_limits_hold_while_learning(tmp_path):
    values = normal(50, seed=2)
    values[5, 2] = 31
    table = SensorTable.of(IDS, hubs=HUBS, high=np.full(SENSORS, 30))
    rig = run(tmp_path, values, 10, sensors=table, history=None, learn_ticks=40)
    assert [(a.kind, a.tick, a.sizes) for a in rig.alarms()] == [("range", 5, (1.0,))]


def test_a_freeze_of_the_network_is_one_alarm_that_clears(tmp_path):
    values = normal(300, seed=2)
    values[30:100] = values[30]
    rig = run(tmp_path, values, 200)
    assert kinds(rig) == [("stuck", set(IDS))]
    assert rig.alarms()[0].tick <= 42  # four turns; any sooner, and calm nights are freezes
    assert rig.alarms()[0].cleared_ms is not None


@pytest.mark.parametrize(("quantity", "alarms"), [("temp", [("stuck", {"t4"})]), ("", [])])
def test_a_constant_is_stuck_only_if_its_quantity_says_it_should_move(tmp_path, quantity, alarms):
    table = SensorTable.of(IDS, hubs=HUBS, quantities=[quantity] * SENSORS)
    spec, values = make_spec(), normal(100, seed=2)
    spec.history.values[:, 4] = values[:, 4] = 20.5
    assert kinds(run(tmp_path, values, 60, history=spec.history, sensors=table)) == alarms


@pytest.mark.parametrize("dead", [["b"], ["a", "b"]])
@pytest.mark.slow
def test_dead_hubs_are_one_alarm_that_names_them(tmp_path, dead):
    rig = Rig(tmp_path)
    rig.run(20)
    rig.cut_off = set(dead)
    rig.run(80)
    rig.stop()
    sensors = {sensor for sensor, hub in zip(IDS, HUBS, strict=True) if hub in dead}
    assert kinds(rig) == [("silent", sensors)]
    assert rig.alarms()[0].to_json("open")["hub"] == ", ".join(dead)


def test_a_hub_that_starts_late_is_not_silent(tmp_path):
    rig = Rig(tmp_path)
    rig.cut_off = {"b"}
    rig.run(25)
    rig.cut_off = set()
    rig.run(30)
    rig.stop()
    assert kinds(rig) == []


def test_sweeps_leave_out_unhealthy_values(tmp_path):
    values = normal(100, seed=2)
    values[10:, 3], values[10:, 8] = 65535, 20.0
    rig = run(tmp_path, values, 90)
    departure = run_sweep(rig.store, "hall", 85).snapshot.departure
    assert np.flatnonzero(np.isnan(departure)).tolist() == [3, 8]


def test_sensor_that_stays_stuck_after_a_freeze_gets_its_own_alarm(tmp_path):
    values = normal(1000, seed=2)
    values[30:80] = values[30]
    values[30:, 4] = values[30, 4]
    rig = Rig(tmp_path, values=values)
    rig.run(200)
    freeze, own = [alarm for alarm in rig.alarms() if alarm.kind == "stuck"]
    assert (len(freeze.sensors), freeze.cleared_ms is None) == (12, False)
    assert (own.sensors, own.cleared_ms) == (("t4",), None)


@pytest.mark.slow
def test_hub_that_drops_out_again_while_its_alarm_is_open_raises_no_other(tmp_path):
    rig = Rig(tmp_path)
    for ticks, dead in [(20, ""), (50, "ab"), (450, "b"), (30, "ab"), (250, "")]:
        rig.cut_off = set(dead)
        rig.run(ticks)
    rig.stop()
    assert kinds(rig) == [("silent", set(IDS))]
    assert rig.alarms()[0].cleared_ms is not None
