"""`silent` is judged against a sensor's routine and its peers."""

import numpy as np
import pytest

from benchmarks import recordings
from tests.coordinator.learning.recorded import DAY, network, noise, weather

LEARN = 6 * DAY
pytestmark = pytest.mark.slow
seeds = pytest.mark.parametrize("seed", range(2))


def silences(values):
    alarms = recordings.replay(network(values), 2, LEARN, 100_000, sweep_ticks=0)
    return [alarm for alarm in alarms if alarm.kind == "silent" and alarm.tick >= LEARN]


def inverters(seed):
    """Awake from 06:00 to 18:00, and once the history is over, for ten minutes less each day."""
    ticks = np.arange(14 * DAY)
    values = 5 + weather(len(ticks), seed) + noise(len(ticks), seed)
    half_day = 24 - np.maximum(ticks - LEARN, 0) / DAY * 2 / 3
    values[np.abs(ticks % DAY - 48) > half_day] = np.nan
    return values


@seeds
def test_sleepers_are_left_alone_as_nights_grow_and_a_dead_one_is_found_by_next_noon(seed):
    values, died = inverters(seed), 12 * DAY + 34
    values[died:, 2] = np.nan
    (alarm,) = silences(values)
    assert (alarm.sensors, died < alarm.tick < 13 * DAY + 48) == (("s2",), True)


def test_sleepers_that_all_stay_away_are_found():
    values = inverters(0)
    values[8 * DAY :] = np.nan
    found = silences(values)
    assert sum(len(alarm.sensors) for alarm in found) == 8
    assert len(found) <= 2


@seeds
def test_flapping_link_is_one_alarm_that_clears_once_it_is_steady(seed):
    ticks = np.arange(LEARN + 1200)
    values = 20 + weather(len(ticks), seed) + noise(len(ticks), seed)
    values[(ticks > LEARN + 50) & (ticks < LEARN + 650) & (ticks % 40 < 22), 3] = np.nan
    (alarm,) = silences(values)
    assert (alarm.sensors, alarm.condition) == (("s3",), "cleared")
