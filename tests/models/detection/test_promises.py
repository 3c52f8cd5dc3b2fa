"""False alarms and delays, measured through the public interface."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.cases import ARL0, SIZES, grid, line
from benchmarks.thin_change import Trial
from vedette_models import Baseline, Detector

LINE = line()
FAULT_ROW = 160


@pytest.fixture(scope="module")
def threshold():
    return LINE.detector().threshold


@pytest.mark.slow
def test_false_alarms_on_the_line_come_as_promised(threshold):
    rng, detector = np.random.default_rng(0), LINE.detector(threshold=threshold)
    lengths = [LINE.run_length(detector, rng) for _ in range(500)]
    assert np.mean(lengths) == pytest.approx(ARL0, rel=0.15)


@pytest.mark.slow
def test_false_alarms_on_the_grid_come_as_promised():
    rng, case = np.random.default_rng(0), grid()
    detector = case.detector()
    lengths = [case.run_length(detector, rng) for _ in range(250)]
    assert np.mean(lengths) == pytest.approx(ARL0, rel=0.15)


def test_a_fresh_detector_starts_as_a_reset_one_does(threshold):
    rng, used = np.random.default_rng(0), LINE.detector(threshold=threshold)
    LINE.run_length(used, rng)
    used.reset()
    fresh = LINE.detector(threshold=threshold).state()
    for name in (
        "reads",
        "match",
        "inclusion",
        "size",
        "variance",
        "evidence_ratios",
        "evidence_waited",
    ):
        np.testing.assert_array_equal(used.state()[name], fresh[name])


@pytest.mark.slow
def test_small_changes_on_the_line_are_found_sooner_than_published(threshold):
    rng, detector = np.random.default_rng(0), LINE.detector(threshold=threshold)
    delays = [np.mean([LINE.delay(detector, rng, size) for _ in range(600)]) for size in SIZES[:2]]
    assert np.sqrt(np.prod(np.divide(LINE.published[:2], delays))) > 1.5


@pytest.mark.slow
def test_the_estimate_finds_a_thin_change_sooner_at_equal_false_alarms():
    without, using = (Trial(estimate, runs=300) for estimate in (False, True))
    assert without.mean_delay(50, 0.5) > 1.2 * using.mean_delay(50, 0.5)


@pytest.mark.parametrize("fitted", [False, True])
@pytest.mark.slow
def test_a_thin_change_is_named_by_its_own_sensors(fitted):
    rng = np.random.default_rng(0)
    baseline = (
        Baseline.fit(rng.normal(size=(2000, 100)))
        if fitted
        else Baseline(np.ones((100, 1)), 0.01, 1)
    )
    detector, change = Detector(baseline, 25, arl0=100_000), np.repeat([0.7, -0.7, 0, 0], 25)
    steps = [
        detector.update(plan := detector.plan(), (row + change)[plan])
        for row in rng.normal(size=(30, 100))
    ]
    named = next(step.sensors for step in steps if step.alarm)
    assert len(named) >= 3
    assert np.mean(named < 50) >= 0.8


@pytest.mark.slow
def test_the_papers_rule_keeps_the_promise_and_is_near_its_published_delays():
    rng, detector = np.random.default_rng(0), LINE.detector(rule="paper")
    lengths = [LINE.run_length(detector, rng) for _ in range(250)]
    assert np.mean(lengths) == pytest.approx(ARL0, rel=0.2)
    for size, runs in [(0.1, 400), (0.2, 400), (0.5, 100), (1.0, 100)]:
        delays = [LINE.delay(detector, rng, size) for _ in range(runs)]
        assert np.mean(delays) < 1.4 * LINE.published[SIZES.index(size)]


@pytest.mark.parametrize(("rule", "least", "most"), [("paper", 1 / 1.5, 1.5), ("evidence", 1.5, 5)])
@pytest.mark.slow
def test_held_out_history_keeps_the_promise_when_noise_is_slow_and_heavy_tailed(rule, least, most):
    rng = np.random.default_rng(0)
    noise = lfilter([1], [1, -0.8], rng.standard_t(5, (24_000, 20)), axis=0)
    history, later = np.split(rng.normal(0, 10, (24_000, 1)) + noise, [4000])
    detector, alarms = Detector(Baseline.fit(history), budget=5, arl0=200, rule=rule), 0
    for row in later:
        if detector.update(plan := detector.plan(), row[plan]).alarm:
            alarms += 1
            detector.reset()
    assert least < len(later) / alarms / 200 < most


@pytest.fixture(scope="module")
def plant(data):
    return Detector(Baseline.fit(np.loadtxt(data / "tep/d00.dat").T), budget=13, arl0=1000)


@pytest.mark.parametrize("fault", [1, 4, 6])
def test_tennessee_eastman_faults_alarm_soon_and_without_a_flood_before(data, plant, fault):
    detector = Detector(plant.baseline, plant.budget, threshold=plant.threshold)
    readings = np.loadtxt(data / f"tep/d{fault:02}_te.dat")[: FAULT_ROW + 20]
    alarms = [detector.update(plan := detector.plan(), row[plan]).alarm for row in readings]
    assert sum(alarms[:FAULT_ROW]) <= 2
    assert any(alarms[FAULT_ROW:])
