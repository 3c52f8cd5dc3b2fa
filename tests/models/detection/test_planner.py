"""What plans promise, whatever the readings."""

import numpy as np
import pytest

from tests.models.detection.test_detector import normal
from vedette_models import Baseline, Detector, spline_patterns
from vedette_models.detection.arguments import RULES
from vedette_models.detection.steerable import Steerable

FIELD = Baseline(np.ones((60, 1)))
HUBS = np.repeat([0, 1, 3], [40, 15, 5])  # hub 2 has no sensors

pytestmark = pytest.mark.parametrize("rule", RULES)


@pytest.mark.parametrize(("budget", "size"), [(4, 4), (8, 8), (60, 10)])
@pytest.mark.slow
def test_plans_keep_to_hub_budgets_even_when_one_hub_has_every_fault(rule, budget, size):
    detector = Detector(FIELD, budget, rule=rule, threshold=9, hubs=HUBS, hub_budgets=[3, 2, 4, 9])
    for row in normal(100, 60) + (np.arange(60) < 10):
        plan = detector.plan()
        assert len(set(plan)) == size
        assert (np.bincount(HUBS[plan], minlength=4) <= [3, 2, 0, 5]).all()
        detector.update(plan, row[plan])


@pytest.mark.parametrize("budget", [1, 2, 7, 30])
@pytest.mark.parametrize("hub_budgets", [(60, 60, 60, 60), (1, 9, 1, 5), (6, 1, 1, 1)])
@pytest.mark.parametrize("patterns", [None, spline_patterns(60, 8)], ids=["sensors", "splines"])
def test_no_sensor_waits_longer_than_revisit_ticks(rule, budget, hub_budgets, patterns):
    rng, waited = np.random.default_rng(0), np.zeros(60)
    limits = {"hubs": HUBS, "hub_budgets": hub_budgets}
    detector = Steerable(FIELD, budget, patterns, rule=rule, threshold=np.inf, **limits)
    readings = normal(700, 60) + rng.normal(0, 3, 60) * (rng.random(60) < 0.5)
    readings[:, ::7] = readings[300:330] = np.nan
    for row in readings:
        plan = detector.plan()
        detector.update(plan, row[plan])
        waited += 1
        assert waited.max() <= detector.revisit_ticks
        waited[plan] = 0
        if rng.random() < 0.02:
            detector.reset()
        if rng.random() < 0.05:
            change = detector.hold if rng.random() < 0.5 else detector.release
            for sensor in rng.permutation(60)[:20]:
                change(sensor)


def times_planned(detector, readings):
    counts = np.zeros(readings.shape[1])
    for row in readings:
        detector.update(plan := detector.plan(), row[plan])
        counts[plan] += 1
    return counts


def test_sensors_that_never_answer_get_less_than_their_share_and_are_still_tried(rule):
    readings = normal(600, 60)
    readings[:, :20] = np.nan
    counts = times_planned(Detector(FIELD, 6, rule=rule, threshold=np.inf), readings)
    assert counts[:20].min() > 0
    assert counts[:20].mean() < 0.7 * counts[20:].mean()


def test_a_held_sensor_is_read_in_its_turn_and_raises_no_alarm(rule):
    detector = Steerable(FIELD, 6, rule=rule, threshold=20)
    detector.hold(7)
    counts = times_planned(detector, normal(600, 60) + 5 * np.eye(60)[7])
    assert counts[7] == pytest.approx(600 / detector.turn, rel=0.3)
    assert not detector.update([6, 7, 8], [0, 5, 0]).alarm
