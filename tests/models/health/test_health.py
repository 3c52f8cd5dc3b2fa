from itertools import groupby

import numpy as np
import pytest

from vedette_models.health import Habits, Monitor, clean_history
from vedette_models.health.history import measure_holds
from vedette_models.health.limits import Limits

PEERS = np.zeros(8, int)
NOBODY = np.zeros(0, int)


def room(ticks=600, seed=0):
    random = np.random.default_rng(seed)
    return (20 + random.normal(size=(ticks, 1)) + random.normal(0, 0.2, (ticks, 8))).round(1)


def rain(ticks=600, seed=0):
    random = np.random.default_rng(seed)
    return random.exponential(size=(ticks, 8)).round(1) * (random.random((ticks, 1)) < 0.03)


def judge(history, live):
    """A verdict for each tick, with every sensor read."""
    monitor = Monitor(Habits.fit(history, clean_history(history, PEERS), PEERS))
    return [
        monitor.update(tick, np.flatnonzero(~gap), row[~gap], np.flatnonzero(gap))
        for tick, (row, gap) in enumerate(zip(live, np.isnan(live), strict=True))
    ]


@pytest.mark.parametrize("history", [room(), rain(), room().repeat(5, axis=0), np.ones((50, 8))])
@pytest.mark.parametrize("groups", [None, PEERS])
def test_a_sound_history_is_not_copied(history, groups):
    assert clean_history(history, groups) is history


def test_cleaning_drops_codes_and_all_but_the_first_value_of_a_freeze():
    history, wrong = room(), np.zeros((600, 8), bool)
    history[100:108], history[300:400, 2] = history[100], 20.05
    history[10:200, 0], history[20, 1], history[30, 3] = -999, 1e30, 31
    wrong[101:108] = wrong[301:400, 2] = wrong[10:200, 0] = wrong[20, 1] = wrong[30, 3] = True
    np.testing.assert_array_equal(np.isnan(clean_history(history, high=30)), wrong)
    assert not np.isnan(history).any()


@pytest.mark.parametrize("value", [-999, 65535, 1e30, 85, -127, 5000.5])
def test_one_error_code_is_out_of_range(value):
    live = room(5, seed=1)
    live[4, 2] = value
    assert judge(room(), live)[4].out_of_range.tolist() == [2]


def test_a_fault_is_in_range_even_as_it_passes_a_code():
    live = room(100, seed=1)
    live[:, 2], live[:, 3] = np.arange(20, 120), live[:, 3] + 25
    assert all(verdict.healthy.all() for verdict in judge(room(), live))


def test_a_drought_and_a_first_downpour_are_healthy():
    live = np.zeros((900, 8))
    live[-1] = 85
    for history in (rain(), np.zeros((600, 8))):
        assert all(verdict.healthy.all() for verdict in judge(history, live))


def test_silence_is_judged_against_the_habit_of_gaps():
    history, live = room(), room(100, seed=1)
    history[np.arange(600) % 100 < 10, 0] = live[:, :2] = np.nan
    silent = [verdict.silent.tolist() for verdict in judge(history, live)]
    assert (silent[2], silent[15], silent[50]) == ([], [1], [0, 1])


@pytest.mark.parametrize("history", [room().round(), rain(), room(3)])
def test_holds_are_those_that_a_plain_count_gives(history):
    history = np.where(np.random.default_rng(1).random(history.shape) < 0.2, np.nan, history)
    history[:, 0] = np.nan
    limits = Limits.fit(history, [], trim=0)
    holds = measure_holds(history, limits)
    for sensor, series in enumerate(history.T):
        runs = groupby(series[~np.isnan(series)])
        lengths = [len(list(run)) for value, run in runs if not limits.at_rest(sensor, value)]
        count, longest = len(lengths), sorted(lengths, reverse=True) + [0] * 5
        usual = longest[int(count * (1 - 0.9))]
        expected = [longest[count // 2], usual, longest[4], longest[0], count]
        assert [part[sensor] for part in vars(holds).values()] == expected
