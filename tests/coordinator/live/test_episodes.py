"""One fault, one alarm; budgets per hub; and baselines that age."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import recordings
from tests.coordinator.rig import IDS, SENSORS, Rig, make_spec, normal
from vedette.alarms.request import Request
from vedette.jobs import run_now
from vedette.learning.refit import refit_from_store
from vedette.store.history import History
from vedette_edge.protocol import Plan
from vedette_models import Baseline
from vedette_models.baseline.refit import MAX_LEVEL_DRIFT, refit


def changes(rig):
    return [alarm for alarm in rig.alarms() if alarm.kind == "change"]


@pytest.mark.slow
def test_lasting_fault_is_one_alarm_that_takes_no_extra_budget_and_clears(tmp_path):
    values = normal(1000, seed=2)
    values[50:300, 7] += 1.0
    rig = Rig(tmp_path, values=values)
    rig.run(300)
    (alarm,) = changes(rig)
    assert (alarm.sensors, alarm.cleared_ms) == (("t7",), None)
    assert alarm.sizes[0] == pytest.approx(1.0, abs=0.1)
    assert np.isfinite(rig.stored()[100:290, 7]).mean() <= 4 / SENSORS + 0.01
    rig.run(100)
    (cleared,) = changes(rig)
    assert (cleared.id, cleared.cleared_ms is None) == (alarm.id, False)
    assert cleared.sizes[0] == pytest.approx(1.0, abs=0.15)


@pytest.mark.slow
def test_fault_that_comes_and_goes_does_not_flap(tmp_path):
    values = normal(1000, seed=2)
    values[50:, 7] += np.arange(950) // 15 % 2
    rig = Rig(tmp_path, values=values)
    rig.run(300)
    assert len(changes(rig)) == 1


def test_second_fault_gets_its_own_alarm_and_a_spreading_one_does_not(tmp_path):
    values = normal(1000, seed=2)
    values[50:, 7] += 2.0
    values[58:, 8] += 1.0
    values[200:, 2] -= 1.0
    rig = Rig(tmp_path, values=values)
    rig.run(230)
    first, second = changes(rig)
    assert (first.sensors, second.sensors) == (("t7", "t8"), ("t2",))
    assert 200 <= second.tick < 210


@pytest.mark.slow
def test_growing_noise_raises_one_alarm(tmp_path):
    values = normal(1000, seed=2)
    values[50:, 3] += np.random.default_rng(0).normal(0, 0.4, 950)
    rig = Rig(tmp_path, values=values)
    rig.run(300)
    assert [(alarm.sensors[0], alarm.cleared_ms) for alarm in changes(rig)] == [("t3", None)]


def test_sensor_that_jumps_and_sticks_is_one_alarm(tmp_path):
    values = normal(1000, seed=2)
    values[30:150, 7] = 28.0
    rig = Rig(tmp_path, values=values)
    rig.run(100)
    (alarm,) = rig.alarms()
    assert (alarm.kind, alarm.sensors, alarm.tick < 40) == ("stuck", ("t7",), True)
    rig.crash()
    rig.run(150)
    assert [(a.id, a.cleared_ms is None) for a in rig.alarms()] == [(alarm.id, False)]


def test_alarm_of_a_replaced_baseline_is_cleared(tmp_path):
    values = normal(1000, seed=2)
    values[20:40, 7] += 2.0
    rig = Rig(tmp_path, values=values)
    rig.run(40)
    rig.crash(replace(rig.spec, budget=5))
    rig.run(2)
    assert [alarm.cleared_ms is None for alarm in changes(rig)] == [False]


def test_hub_keeps_to_its_own_budget_even_in_a_fault(tmp_path):
    values = normal(1000, seed=2)
    values[20:, :3] += 0.2
    rig = Rig(tmp_path, make_spec(hub_budgets={"a": 1}), values, protocol=1)
    rig.run(100)
    rig.stop()
    read = np.isfinite(rig.stored())
    assert read[:, :6].sum(axis=1).max() == 1
    assert (read.sum(axis=1) == 4).all()
    assert read.sum(axis=0).min() > 3
    assert {Plan.decode(p.payload).share for p in rig.sent if "/a/plan" in p.topic} == {1}


def test_refits_follow_a_season_but_not_a_slow_fault():
    baseline = Baseline.fit(normal(600, seed=1))
    mean = baseline.mean
    for step in range(1, 21):
        readings = normal(400, seed=step + 1) + 0.1 * step
        readings[:, 7] += 0.03 * step
        readings[np.random.default_rng(step).random(readings.shape) < 0.7] = np.nan
        vars(baseline).update(refit(baseline, readings, start=400 * step))
    moved = baseline.mean - mean
    assert np.median(moved) == pytest.approx(2.0, abs=0.3)
    assert 0 < moved[7] - np.median(moved) <= 1.3 * MAX_LEVEL_DRIFT * baseline.noise_sd[7]  # of 0.6


@pytest.mark.slow
def test_scheduled_refit_leaves_out_alarmed_readings_and_survives_a_restart(tmp_path):
    refits = []

    def submit(function, *arguments):
        done = run_now(function, *arguments)
        if function is refit_from_store:
            refits.append((arguments[2], done.result()))
        return done

    values = normal(1000, seed=2)
    values += 0.5
    values[30:, 7] += 1.0
    rig = Rig(tmp_path, make_spec(refit_ticks=150), values, submit)
    rig.run(170)
    rig.crash()
    rig.run(140)
    (_, first), (before_second, _) = refits
    assert first["crept"][7] == 0
    np.testing.assert_allclose(first["mean"], 20.5, atol=0.25)
    np.testing.assert_array_equal(before_second["mean"], first["mean"])
    assert [alarm.cleared_ms for alarm in changes(rig)] == [None]


def test_request_for_a_refit_is_taken_once(tmp_path):
    jobs = []
    rig = Rig(tmp_path, submit=lambda *job: jobs.append(job[0]) or run_now(*job))
    for _ in range(2):
        rig.run(20)
        rig.field.request(Request(1, "hall", "refit"))
        rig.run(10)
        rig.crash()
    assert jobs.count(refit_from_store) == 1


@pytest.mark.parametrize(("promise", "warned"), [(100, False), (100_000, True)])
def test_user_is_told_when_the_history_cannot_back_the_promise(tmp_path, promise, warned):
    rig = Rig(tmp_path, make_spec(false_alarm_ticks=promise, history=History(normal(600, 1))))
    rig.run(2)
    assert ("backs one false alarm in 120 ticks at best" in rig.field.report().caveat) == warned


def test_budget_command_shows_that_reading_more_finds_a_step_sooner(vedette, tmp_path):
    np.savetxt("readings.csv", normal(900, 1), delimiter=",", header=",".join(IDS), comments="")
    flags = ["--budget", 2, "--budget", "100%", "--size", 1, "--plot", "plot.html", "--json"]
    small, full = json.loads(vedette("budget", "readings.csv", *flags).out)
    assert (small["budget"], full["budget"], full["median_delay"], full["found"]) == (2, 12, 1, 1)
    assert 2 <= small["median_delay"] <= 8
    assert "Delay in finding a step of 1" in (tmp_path / "plot.html").read_text()


@pytest.mark.slow
def test_vlinder_as_recorded_gives_few_alarms_and_a_planted_step_is_named(data):
    network = recordings.vlinder()
    network.values[3500:, network.column("vlinder12")] += 5
    alarms = recordings.replay(network, 7, 2500, sweep_ticks=0)
    assert any(alarm.kind == "stuck" and "vlinder05" in alarm.sensors for alarm in alarms)
    found = [alarm for alarm in alarms if alarm.kind == "change"]
    (step,) = [alarm for alarm in found if "vlinder12" in alarm.sensors]
    assert 3500 <= step.tick < 3512
    assert len(found) <= 1 + 5


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["change", "outlier"])
def test_new_normal_ends_both_alarms_for_good_and_a_return_is_a_change(tmp_path, kind):
    values = normal(1000, seed=2)
    values[20:300, 7] += 1.5
    rig = Rig(tmp_path, make_spec(sweep_ticks=10, refit_ticks=120), values)
    rig.run(100)
    alarms = {alarm.kind: alarm for alarm in rig.alarms()}
    rig.field.request(Request(1, "hall", "normal", alarms[kind].id))
    rig.run(50)
    rig.crash()
    rig.run(150)
    assert [(a.kind, a.cleared_ms is None) for a in rig.alarms()] == [
        ("change", False),
        ("outlier", False),
    ]
    rig.run(20)
    assert changes(rig)[-1].sizes[0] == pytest.approx(-1.5, abs=0.3)
    rig.stop()
    rig.assert_all_stored()
