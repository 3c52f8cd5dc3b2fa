"""False alarms and delays, measured through the public interface."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.cases import ARL0, SIZES, line
from vedette_models import Baseline, Detector

LINE = line()
FAULT_ROW = 160


@pytest.fixture(scope="module")
def threshold():
    return LINE.detector().threshold


def test_false_alarms_on_the_line_come_as_promised(threshold):
    rng, detector = np.random.default_rng(0), LINE.detector(threshold=threshold)
    lengths = [LINE.run_length(detector, rng) for _ in range(250)]
    assert np.mean(lengths) == pytest.approx(ARL0, rel=0.2)


def test_a_fresh_detector_starts_as_a_reset_one_does(threshold):
    rng, used = np.random.default_rng(0), LINE.detector(threshold=threshold)
    LINE.run_length(used, rng)
    used.reset()
    fresh = LINE.detector(threshold=threshold).state()
    for name in ("gram", "match", "inclusion", "size", "variance"):
        np.testing.assert_array_equal(used.state()[name], fresh[name])


@pytest.mark.parametrize(("size", "runs"), [(0.1, 400), (0.2, 400), (0.5, 100), (1.0, 100)])
def test_delays_on_the_line_are_near_the_published_ones(threshold, size, runs):
    rng, detector = np.random.default_rng(0), LINE.detector(threshold=threshold)
    delays = [LINE.delay(detector, rng, size) for _ in range(runs)]
    assert np.mean(delays) < 1.4 * LINE.published[SIZES.index(size)]


def test_held_out_history_keeps_the_promise_when_noise_is_slow_and_heavy_tailed():
    rng = np.random.default_rng(0)
    noise = lfilter([1], [1, -0.8], rng.standard_t(5, (10_000, 20)), axis=0)
    history, later = np.split(rng.normal(0, 10, (10_000, 1)) + noise, [4000])
    detector, alarms = Detector(Baseline.fit(history), budget=5, arl0=200), 0
    for row in later:
        if detector.update(plan := detector.plan(), row[plan]).alarm:
            alarms += 1
            detector.reset()
    assert 200 / 1.5 < len(later) / alarms < 200 * 1.5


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
