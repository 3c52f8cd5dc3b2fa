from functools import partial

import numpy as np
import pytest
from scipy import sparse

from vedette_models import Baseline, Detector, patch_patterns, sensor_patterns, spline_patterns
from vedette_models.detection.arguments import RULES

SENSORS = 30
KNOWN = Baseline(background=np.ones((SENSORS, 1)), background_sd=0.3, noise_sd=0.05)


@pytest.fixture(params=RULES)
def build(request):
    return partial(Detector, rule=request.param)


def normal(ticks, sensors=SENSORS, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(0, 0.3, (ticks, 1)) + rng.normal(0, 0.05, (ticks, sensors))


def watch(detector, readings):
    return [detector.update(plan := detector.plan(), row[plan]) for row in readings]


def statistics(detector, readings):
    return [step.statistic for step in watch(detector, readings)]


def first_alarm(detector, readings):
    return next(step for step in watch(detector, readings) if step.alarm)


@pytest.mark.parametrize("budget", [1, 10, 30, 99])
def test_a_plan_fills_the_budget_and_holds_until_the_next_update(build, budget):
    detector = build(KNOWN, budget, threshold=1)
    for row in normal(20):
        plan = detector.plan()
        assert len(set(plan)) == len(plan) == min(budget, SENSORS)
        np.testing.assert_array_equal(detector.plan(), plan)
        detector.update(plan, row[plan])


def test_plans_stay_on_a_changed_sensor(build):
    detector, readings = build(KNOWN, budget=5, threshold=1), normal(80)
    readings[:, 7] += 0.5
    watch(detector, readings[:40])
    assert all(step.alarm and step.sensors[0] == 7 for step in watch(detector, readings[40:]))


def test_a_step_without_an_alarm_names_nobody(build):
    steps = watch(build(KNOWN, threshold=np.inf), normal(20) + np.eye(SENSORS)[7])
    assert not any(len(step.sensors) or len(step.sizes) for step in steps)


def test_a_reset_keeps_the_plan(build):
    detector = build(KNOWN, threshold=1)
    watch(detector, normal(20))
    plan = detector.plan()
    detector.reset()
    np.testing.assert_array_equal(detector.plan(), plan)


@pytest.mark.slow
def test_an_alarm_gives_the_change_in_the_sensors_own_unit(build):
    units = np.logspace(-3, 3, SENSORS)
    detector = build(Baseline.fit(normal(400) * units), budget=10, arl0=10_000)
    readings = normal(80, seed=1)
    readings[50:, 25] -= 1
    step = first_alarm(detector, readings * units)
    assert step.sensors.tolist() == [25]
    assert step.sizes[0] == pytest.approx(-units[25], rel=0.2)


def test_patches_place_a_hot_spot(build):
    xy = np.indices((12, 12)).reshape(2, -1).T
    patterns = sparse.hstack([sensor_patterns(144), patch_patterns(xy)])
    detector = build(Baseline.fit(normal(150, 144)), 14, patterns, arl0=10_000)
    spot = np.exp(-np.sum((xy - [8, 3]) ** 2, axis=1) / 3)
    readings = normal(70, 144, seed=1)
    readings[50:] += spot
    assert not any(step.alarm for step in watch(detector, readings[:50]))
    assert spot[first_alarm(detector, readings[50:]).sensors[0]] > 0.2


def test_a_known_model_gives_the_same_statistics_in_any_unit(build):
    patterns = spline_patterns(SENSORS, 17)
    scaled = Baseline(np.ones((SENSORS, 1)), background_sd=300, noise_sd=50)
    np.testing.assert_allclose(
        statistics(build(scaled, 10, patterns.toarray(), threshold=1), 1000 * normal(50)),
        statistics(build(KNOWN, 10, patterns, threshold=1), normal(50)),
    )


def test_nan_order_and_omission_make_no_difference(build):
    sparing, padding = (build(KNOWN, threshold=1) for _ in range(2))
    for tick, row in enumerate(normal(40)):
        plan = sparing.plan()
        answered = plan[: tick % 11]
        padded = np.where(np.isin(plan, answered), row[plan], np.nan)
        expected = sparing.update(answered, row[answered]).statistic
        assert padding.update(plan[::-1], padded[::-1]).statistic == expected


def test_a_tick_with_no_answers_keeps_the_evidence_and_raises_no_alarm(build):
    detector = build(KNOWN, threshold=-1)
    watch(detector, normal(20))
    before = detector.state()
    step = detector.update([], [])
    assert (step.alarm, len(step.sensors)) == (False, 0)
    for name in ("match", "evidence_ratios", "evidence_waited"):
        np.testing.assert_array_equal(detector.state()[name], before[name])


def test_a_sensor_that_the_history_never_showed_is_planned_but_not_judged(build):
    history = normal(100)
    history[:, 4] = np.nan
    detector = build(Baseline.fit(history), budget=SENSORS, threshold=1)
    assert 4 in detector.plan()
    assert not detector.update([4], [1e6]).alarm


def test_an_enormous_reading_alarms_and_is_forgotten_on_reset(build):
    detector = build(KNOWN, threshold=8)
    step = detector.update([0, 1, 2], [0, 1e308, 0])
    assert step.alarm
    assert np.isfinite(step.statistic)
    detector.reset()
    assert detector.threshold == 8
    assert not any(step.alarm for step in watch(detector, normal(50)))


def test_a_reset_leaves_no_burst_or_lasting_offset(build):
    detector = build(Baseline.fit(normal(400)), budget=SENSORS, threshold=np.inf)
    watch(detector, normal(30, seed=1) + np.eye(SENSORS)[7])
    sums = ("burst", "bursts", "lasting", "match")
    assert all(detector.state()[name].any() for name in sums)
    detector.reset()
    assert not any(detector.state()[name].any() for name in sums)


def test_the_seed_fixes_threshold_and_plans(build):
    one, same, other = (build(KNOWN, arl0=10, seed=seed) for seed in (1, 1, 2))
    assert one.threshold == same.threshold != other.threshold
    readings = normal(20)
    assert statistics(one, readings) == statistics(same, readings) != statistics(other, readings)


def test_a_restored_detector_continues_bit_for_bit(build):
    patterns, readings = spline_patterns(SENSORS, 17), normal(80)
    original = build(KNOWN, 10, patterns, arl0=10)
    watch(original, readings[:40])
    state = original.state()
    expected = statistics(original, readings[40:])
    for array in state.values():
        array.flags.writeable = False
    restored = build(KNOWN, 10, patterns, threshold=original.threshold)
    restored.restore(state)
    assert statistics(restored, readings[40:]) == expected


def test_the_state_of_another_detector_is_refused(build):
    with pytest.raises(ValueError, match="same baseline, budget and patterns"):
        build(KNOWN, 10, threshold=1).restore(build(KNOWN, 5, threshold=1).state())


@pytest.mark.parametrize(
    "setting",
    [
        {"budget": 0},
        {"budget": 2.5},
        {"arl0": 1},
        {"arl0": np.inf},
        {"rule": "guess"},
        {"seed": -1},
        {"hub_budgets": [0], "hubs": [0] * SENSORS},
        {"hubs": [1] * SENSORS, "hub_budgets": [3]},
        {"threshold": np.nan},
        {"patterns": np.eye(4)},
        {"patterns": np.zeros((SENSORS, 2))},
        {"patterns": np.full((SENSORS, 2), np.nan)},
    ],
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        Detector(KNOWN, **setting)


@pytest.mark.parametrize(
    ("sensors", "values", "message"),
    [
        ([0, 1], [0], "one length"),
        ([0.5], [0], "integer"),
        ([-1], [0], "from 0 to 29"),
        ([30], [0], "from 0 to 29"),
        ([3, 3], [0, 0], "repeat"),
    ],
)
def test_bad_answers_are_refused(sensors, values, message):
    detector = Detector(KNOWN, threshold=1)
    before = detector.state()
    with pytest.raises(ValueError, match=message):
        detector.update(sensors, values)
    np.testing.assert_equal(detector.state(), before)
