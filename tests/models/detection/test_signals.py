"""A fitted baseline and the default rule, on signals with the habits of real ones."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.models.detection.test_detector import first_alarm, watch
from vedette_models import Baseline, Detector

SENSORS, LEARNT, DAY = 16, 1500, 48


def field(ticks=LEARNT + 400, memory=0.0, freedom=1000):
    """Slow weather around 10, and noise of scale 0.2."""
    rng = np.random.default_rng(0)
    weather = lfilter([0.3], [1, -0.95], rng.normal(size=(ticks, 1)), axis=0)
    shocks = rng.standard_t(freedom, (ticks, SENSORS))
    return 10 + weather + lfilter([0.2 * np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=0)


def first_to_alarm(baseline, readings):
    steps = watch(Detector(baseline, budget=4, arl0=2000), readings)
    return next((tick, step.sensors[0]) for tick, step in enumerate(steps) if step.alarm)


@pytest.mark.parametrize(("memory", "freedom"), [(0, 1000), (0.8, 5)], ids=["white", "slow"])
@pytest.mark.parametrize(
    ("fault", "within"),
    [
        (np.full(300, 3.0), 15),
        (np.linspace(0, 3, 300), 150),
        (np.linspace(0, 3, 300) * np.random.default_rng(1).normal(size=300), 120),
    ],
    ids=["step", "slow shift", "growing noise"],
)
def test_each_kind_of_fault_is_seen_and_named(memory, freedom, fault, within):
    history, later = np.split(field(memory=memory, freedom=freedom), [LEARNT])
    later[100:, 5] += fault
    tick, sensor = first_to_alarm(Baseline.fit(history), later)
    assert 100 <= tick < 100 + within
    assert sensor == 5


def test_memory_and_tails_are_learnt_only_where_they_are():
    white, slow, wild = (Baseline.fit(field(**k)) for k in ({}, {"memory": 0.9}, {"freedom": 3}))
    assert np.median(white.own_share) == 0
    assert np.median(slow.own_share) > 0.8
    assert np.median(slow.own_memory) == pytest.approx(0.9, abs=0.05)
    assert np.median(white.tail) < 0.1 < np.median(wild.tail)


def test_a_daily_cycle_is_learnt_only_where_there_is_one():
    assert not Baseline.fit(field(), period=DAY).routine.size


def test_the_daily_cycle_follows_the_tick_across_a_gap():
    ticks = 1000 + np.arange(LEARNT + 400)
    readings = field() + 2 * np.sin(2 * np.pi * ticks[:, None] / DAY + np.arange(SENSORS))
    baseline = Baseline.fit(readings[:LEARNT], period=DAY, start=1000)
    assert np.median(baseline.noise_sd) == pytest.approx(0.2, rel=0.15)

    def alarms(told):
        detector = Detector(baseline, budget=4, arl0=2000)
        rows = zip(readings[LEARNT + DAY // 2 :], told, strict=False)
        return any(detector.update(p := detector.plan(), row[p], t).alarm for row, t in rows)

    assert not alarms(ticks[LEARNT + DAY // 2 :])
    assert alarms(ticks[LEARNT:])


@pytest.mark.parametrize(
    ("where", "value"),
    [
        (np.s_[50::200, 5], 16.0),
        (np.s_[50::100, 5], -9999.0),
        (np.s_[400:800, 5], None),
        (np.s_[400:600, :], None),
        (np.s_[400:600, :], np.nan),
    ],
    ids=["outliers", "error codes", "frozen sensor", "frozen network", "outage"],
)
@pytest.mark.slow
def test_a_flawed_history_does_not_blind_the_detector(where, value):
    history, later = np.split(field(), [LEARNT])
    history[where] = history[where][0] if value is None else value
    baseline = Baseline.fit(history)
    np.testing.assert_allclose(baseline.noise_sd, 0.2, rtol=0.25)
    later[100:, 5] += 2
    tick, sensor = first_to_alarm(baseline, later)
    assert 100 <= tick < 130
    assert sensor == 5


def test_a_sensor_on_a_log_scale_has_its_change_told_in_its_own_unit():
    history, later = np.split(100 * np.exp(field() - 10), [LEARNT])
    baseline = Baseline.fit(history)
    assert np.isfinite(baseline.log_offset).mean() > 0.5
    sensor = np.flatnonzero(np.isfinite(baseline.log_offset))[0]
    later[100:, sensor] += 5000
    step = first_alarm(Detector(baseline, budget=SENSORS, arl0=5000), later)
    assert step.sensors.tolist() == [sensor]
    assert step.sizes[0] == pytest.approx(5000, rel=0.2)
