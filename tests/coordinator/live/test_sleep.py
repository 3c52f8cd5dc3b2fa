"""Hubs that sleep for 30 ticks. Twelve sensors and a budget of four make a turn of three ticks."""

from dataclasses import replace

import numpy as np
import pytest

from tests.coordinator.rig import HUBS, IDS, START, Rig, make_spec, normal
from vedette.alarms.request import Request
from vedette.config.spec import Replay
from vedette.jobs import run_now
from vedette.learning.rota import Rota
from vedette.sensors import SensorTable
from vedette_edge.protocol import Plan, Publication
from vedette_models.detection.steerable import Steerable

pytestmark = pytest.mark.slow

SPAN, TURN = 30, 3
GROSS, SMALL = 20.0, 1.5  # the background moves by 1 from tick to tick, and the noise is 0.1
_fits = {}


def fit_once(function, spec, *arguments):
    key = function, spec.budget, spec.learn_ticks, spec.sensors.high.tobytes()
    return _fits.get(key) or _fits.setdefault(key, run_now(function, spec, *arguments))


def sleeping(folder, *steps, spec=None, **hub_options):
    """Each step is a tick, a sensor and a size."""
    values = normal(1000, seed=2)
    for tick, sensor, size in steps:
        values[tick:, sensor] += size
    return Rig(folder, spec or make_spec(report_ticks=SPAN), values, fit_once, **hub_options)


def announced(rig, ticks):
    """The tick at which each alarm was first in the store, by id."""
    first = {}
    for _ in range(ticks):
        rig.run(1)
        for alarm in rig.alarms():
            first.setdefault(alarm.id, int(rig.now - START) - 1)
    return first


def busy_ticks(rig, hub, since=5):
    return sorted({tick for tick, name, _ in rig.heard if name == hub and tick >= since})


@pytest.fixture
def judged(monkeypatch):
    """The ticks and sensors that a field's own detector has been given."""
    seen, judge = [], Steerable.judge

    def watch(rig):
        own = rig.field._watch._changes._episodes.detector

        def spy(self, sensors, values, tick, first):
            if self is own:
                seen.extend((tick, sensor) for sensor in sorted(sensors))
            return judge(self, sensors, values, tick, first)

        monkeypatch.setattr(Steerable, "judge", spy)
        return seen

    return watch


def test_quiet_hubs_use_the_link_once_a_span_and_all_is_stored(tmp_path):
    rig = sleeping(tmp_path)
    rig.run(5 * SPAN)
    rig.stop()
    assert busy_ticks(rig, "a") == busy_ticks(rig, "b") == list(range(29, 150, SPAN))
    rig.assert_all_stored()
    assert np.isfinite(rig.stored()).sum(axis=1).tolist() == [4] * 150
    assert (rig.alarms(), rig.troubles) == ([], {})
    assert rig.field.report().totals.wake_ups < 2 * (2 * 5 + 3)


@pytest.mark.parametrize("sensor", [0, 4, 11])
def test_gross_step_is_announced_at_once_and_stays_one_alarm(tmp_path, sensor):
    rig = sleeping(tmp_path, (65, sensor, GROSS))
    rig.run(64)
    ((known_id, tick),) = announced(rig, 4 * TURN).items()
    assert 65 <= tick <= 65 + TURN
    rig.run(3 * SPAN)
    (alarm,) = rig.alarms()
    assert (alarm.id, alarm.sensors[0], alarm.cleared_ms) == (known_id, IDS[sensor], None)
    assert alarm.sizes[0] == pytest.approx(GROSS, rel=0.1)
    other = "b" if HUBS[sensor] == "a" else "a"
    assert busy_ticks(rig, other, since=60) == busy_ticks(rig, HUBS[sensor], 80) == [89, 119, 149]


def test_batches_are_judged_in_order_and_whole_though_one_hub_woke_early(tmp_path, judged):
    rig = sleeping(tmp_path, (40, 0, GROSS), (33, 9, SMALL))
    rig.run(SPAN + 1)
    seen = judged(rig)
    first = announced(rig, SPAN)
    assert seen == [(tick + SPAN, s) for tick, s in np.argwhere(np.isfinite(rig.given[SPAN:60]))]
    assert sorted(first.values()) == [42, 59]
    early, gathered = sorted(rig.alarms(), key=lambda alarm: first[alarm.id])
    assert (early.sensors, early.cleared_ms, set(gathered.sensors)) == (("t0",), None, {"t0", "t9"})
    rig.values[60:, 0] -= GROSS
    rig.run(3 * SPAN)
    assert {alarm.id for alarm in rig.alarms() if alarm.cleared_ms} == {early.id}


def test_small_step_is_found_in_the_batch_at_its_own_tick(tmp_path):
    rig = sleeping(tmp_path, (35, 7, SMALL))
    assert list(announced(rig, 61).values()) == [59]
    (alarm,) = rig.alarms()
    assert (alarm.sensors[0], 35 <= alarm.tick < 45) == ("t7", True)


def test_hub_that_checks_everything_wakes_at_the_step_itself(tmp_path):
    sensor = next(s for s in range(6) if s not in Rota(make_spec()).cycle[65 % TURN])
    rig = sleeping(tmp_path, (65, sensor, GROSS), check_all=True)
    rig.run(64)
    assert list(announced(rig, 6).values()) == [65]
    rig.stop()
    assert np.isfinite(rig.stored()[:60]).sum(axis=1).tolist() == [4] * 60


def test_reading_that_passes_its_limit_by_a_small_step_wakes_the_hub(tmp_path):
    table = replace(make_spec().sensors, high=np.where(np.arange(12) == 2, 24.0, np.inf))
    rig = sleeping(tmp_path, spec=make_spec(report_ticks=SPAN, sensors=table))
    rig.values[65:, 2] = 24.1
    rig.run(64)
    ((known_id, tick),) = announced(rig, SPAN).items()
    assert 65 <= tick < 65 + TURN
    assert [(a.id, a.kind, a.cleared_ms) for a in rig.alarms()] == [(known_id, "range", None)]


def test_early_alarm_that_the_judges_do_not_bear_out_clears(tmp_path):
    rig = sleeping(tmp_path, (65, 0, GROSS))
    rig.run(75)
    (early,) = rig.alarms()
    rig.field._watch._changes._episodes.detector.threshold = np.inf
    rig.run(SPAN)
    assert [(alarm.id, alarm.cleared_ms is None) for alarm in rig.alarms()] == [(early.id, False)]


def test_new_normal_of_an_early_alarm_waits_for_the_judges(tmp_path):
    rig = sleeping(tmp_path, (65, 0, GROSS))
    rig.run(75)
    request = Request(1, "hall", "normal", rig.alarms()[0].id)
    while rig.field.report().last_request < 1:  # as the relay does
        rig.field.request(request)
        rig.run(1)
    rig.run(2 * SPAN)
    assert [alarm.cleared_ms is not None for alarm in rig.alarms()] == [True]


def test_dead_hub_is_silent_and_the_other_is_still_judged(tmp_path):
    rig = sleeping(tmp_path, (70, 1, SMALL))
    rig.run(2 * SPAN + 1)
    rig.cut_off = {"b"}
    rig.run(2 * SPAN + 1)
    found = {alarm.kind: alarm for alarm in rig.alarms()}
    assert (found["silent"].hub, found["change"].sensors[0]) == ("b", "t1")
    rig.cut_off = set()
    rig.run(8 * SPAN - int(rig.now - START))
    rig.stop()
    rig.assert_all_stored()
    assert np.isfinite(rig.stored()[:, 6:]).any(axis=1).all()


def test_restart_of_the_field_keeps_what_was_stored_but_not_yet_judged(tmp_path, judged):
    rig = sleeping(tmp_path, (65, 0, GROSS))
    rig.run(80)
    (early,) = rig.alarms()
    rig.stop()
    rig.cut_off = {"a", "b"}  # they are asleep, and so hear nothing
    rig.crash()
    seen = judged(rig)
    rig.run(9)
    rig.cut_off = set()
    rig.run(1)
    assert seen == [(tick + 60, s) for tick, s in np.argwhere(np.isfinite(rig.given[60:]))]
    assert ([alarm.id for alarm in rig.alarms()], rig.troubles) == ([early.id], {})


@pytest.mark.parametrize("mishap", ["lost", "field crashes"])
def test_report_that_does_not_arrive_is_still_judged_when_it_comes_again(tmp_path, mishap):
    rig = sleeping(tmp_path)
    rig.values[35:47, 7] += SMALL
    rig.run(59)
    rig.cut_off = {"b"} if mishap == "lost" else set()
    rig.exchange()
    if mishap == "field crashes":
        rig.crash()
    rig.cut_off, rig.now = set(), rig.now + 1
    rig.run(SPAN)
    assert [(alarm.sensors[0], 35 <= alarm.tick < 47) for alarm in rig.alarms()] == [("t7", True)]


def test_restart_waits_for_sleeping_hubs_that_the_table_does_not_name(tmp_path):
    spec = make_spec(report_ticks=SPAN, sensors=SensorTable.of(IDS))
    rig = Rig(tmp_path, spec)
    rig.values[35:47, 7] += SMALL
    rig.run(55)
    rig.stop()
    rig.crash()
    rig.run(10)
    assert [alarm.sensors[0] for alarm in rig.alarms()] == ["t7"]


@pytest.mark.parametrize("shorter", [10, 0])
def test_shorter_span_raises_no_alarm_for_hubs_that_sleep_by_the_old_one(tmp_path, shorter):
    rig = sleeping(tmp_path, spec=make_spec(report_ticks=150))
    rig.run(10)
    rig.stop()
    rig.crash(replace(rig.spec, report_ticks=shorter))
    rig.cut_off = {"a", "b"}  # they have hung up
    rig.run(139)
    rig.cut_off = set()
    rig.run(21)
    rig.stop()
    rig.assert_all_stored()
    assert rig.alarms() == []


def test_field_that_is_gone_keeps_its_hub_awake_for_ten_minutes_only(tmp_path):
    rig = sleeping(tmp_path)
    gone = Plan("e", 0, 0, 1000, 0, ()).encode()
    rig.hubs["a"].receive(Publication("vedette/v1/plant/a/plan/gone", gone), rig.moment)
    rig.run(590)
    assert not rig.hubs["a"].asleep(rig.moment)
    assert len(busy_ticks(rig, "a")) < 60  # its statuses do not end the other field's sleep
    rig.run(20)
    assert rig.hubs["a"].asleep(rig.moment)


def test_hubs_of_protocol_1_stay_awake_and_are_judged_as_they_answer(tmp_path):
    rig = sleeping(tmp_path, (35, 7, SMALL), protocol=1)
    assert [35 <= tick < 45 for tick in announced(rig, 50).values()] == [True]
    assert busy_ticks(rig, "a") == list(range(5, 50))


def test_hubs_sleep_while_the_field_learns_and_unnamed_ones_are_found(tmp_path):
    spec = make_spec(report_ticks=SPAN, history=None, learn_ticks=90, sensors=SensorTable.of(IDS))
    rig = Rig(tmp_path, spec)
    rig.run(6 * SPAN)
    rig.stop()
    rig.assert_all_stored()
    assert (rig.field.report().phase, rig.alarms()) == ("watching", [])
    assert np.isfinite(rig.stored()).sum(axis=1)[[50, 170]].tolist() == [12, 4]
    assert len(busy_ticks(rig, "a")) < 12


def test_replay_is_the_same_however_slow_its_hubs_and_when_its_field_restarts(tmp_path):
    results = []
    for name, pause, crashes in (("calm", 0.01, ()), ("crashing", 0.7, (20, 70, 71, 100))):
        spec = make_spec(report_ticks=SPAN, replay=Replay(0, 140))
        rig = sleeping(tmp_path / name, (65, 0, GROSS), (100, 9, SMALL), spec=spec)
        for step in range(2000):
            if rig.field.finished:
                break
            rig.now += pause
            rig.deliver(rig.field.poll(rig.now))
            if step in crashes:
                rig.crash()
        rig.stop()
        rig.assert_all_stored()
        results.append((rig.stored(), rig.alarms()))
    np.testing.assert_array_equal(results[0][0], results[1][0])
    assert results[0][1] == results[1][1]
    assert sorted(alarm.sensors[0] for alarm in results[0][1]) == ["t0", "t9"]


@pytest.mark.parametrize("seed", range(5))
def test_rota_keeps_every_budget_and_reads_every_sensor_in_a_turn(seed):
    random = np.random.default_rng(seed)
    hubs = random.choice(list("abc"), 40)
    table = SensorTable.of([f"s{number}" for number in range(40)], hubs=hubs.tolist())
    budget = int(random.integers(3, 30))
    rota = Rota(make_spec(sensors=table, budget=budget, hub_budgets={"b": 2}, history=None))
    assert sorted(np.concatenate(rota.cycle)) == list(range(40))
    for tick in range(20):
        plan = rota.at(tick, np.unique(random.integers(0, 40, 5)))
        assert (len(plan) <= budget, np.sum(hubs[plan] == "b") <= 2) == (True, True)
