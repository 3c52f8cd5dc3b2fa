"""Routines, kinds of change, and alarms that last, over several seeds."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import recordings
from tests.coordinator.learning.recorded import (
    DAY,
    MONDAY_MS,
    SENSORS,
    TICK_MS,
    episodes,
    network,
    noise,
    weather,
)
from vedette.learning.calendar import calendar_of

pytestmark = pytest.mark.slow
seeds = pytest.mark.parametrize("seed", range(3))
WEEK = 7 * DAY
CLOCKS_GO_FORWARD = 27 * DAY + 4  # 29 March 2026 at 01:00 UTC


def rooms(ticks, seed):
    return 20 + weather(ticks, seed) + noise(ticks, seed)


def shifts(local_ticks, seed, days=5):
    """On from 07:00 to 17:00, on the first `days` of each week."""
    working = (
        (local_ticks % DAY >= 28) & (local_ticks % DAY < 68) & (local_ticks % WEEK < days * DAY)
    )
    return 0.5 + np.outer(working, 8 + np.arange(SENSORS)) + noise(len(local_ticks), seed)


def leaders(found):
    return [episode.sensors[0] for episode in found.values()]


@seeds
@pytest.mark.parametrize("days", [5, 6])
def test_shifts_are_routine_and_a_machine_that_never_starts_is_one_alarm(seed, days):
    values = shifts(np.arange(6 * WEEK), seed, days)
    values[4 * WEEK :, 1] = 0.5 + noise(2 * WEEK, seed)[:, 0]
    found = episodes(values, 3 * WEEK)
    ((tick, episode),) = found.items()
    assert (episode.sensors, episode.cleared) == ((1,), False)
    assert 0 <= tick - (4 * WEEK + 28) < 12


@seeds
def test_routine_follows_the_local_clock_across_its_change(seed):
    ticks = np.arange(5 * WEEK)
    values = shifts(ticks + 4 + 4 * (ticks >= CLOCKS_GO_FORWARD), seed)
    assert episodes(values, 3 * WEEK, timezone="Europe/Berlin") == {}
    assert episodes(values, 3 * WEEK) != {}


def test_calendar_gives_local_time_on_both_sides_of_a_change():
    spec = replace(recordings.field(network(rooms(50, 0)), 2), timezone="Europe/Berlin")
    first = MONDAY_MS // TICK_MS
    days = calendar_of(spec, MONDAY_MS).days(first + CLOCKS_GO_FORWARD + np.array([-1, 0]))
    np.testing.assert_allclose(days % 1 * 24, [1.75, 3.0])


@seeds
def test_ramp_is_one_alarm_however_far_it_goes(seed):
    values = rooms(3000, seed)
    values[1000:, 5] += np.linspace(0, 4, 2000)
    ((tick, episode),) = episodes(values, 800).items()
    assert (episode.sensors[0], episode.cleared, 1000 < tick < 1400) == (5, False, True)
    assert episode.sizes[0] == pytest.approx(4, rel=0.3)


@seeds
def test_short_burst_is_found_with_its_size_and_clears(seed):
    values = rooms(1300, seed)
    values[1000:1008, 5] += 4
    ((tick, episode),) = episodes(values, 800, budget=3).items()
    assert (episode.sensors[0], episode.cleared, 1000 <= tick < 1008) == (5, True, True)
    assert episode.sizes[0] == pytest.approx(4, rel=0.15)


@seeds
def test_whole_field_that_moves_as_it_never_does_is_one_alarm_that_clears(seed):
    values = rooms(1400, seed)
    values[1000:1040] -= 12
    ((tick, episode),) = episodes(values, 800, budget=4).items()
    assert (episode.whole_field, episode.cleared, 1000 <= tick < 1012) == (True, True, True)
    assert np.median(episode.sizes) == pytest.approx(-12, rel=0.2)


@seeds
def test_field_that_has_moved_before_its_first_readings_is_told_with_its_size(seed):
    values = rooms(801, seed)
    values[800:] -= 12
    ((tick, episode),) = episodes(values, 800, budget=4).items()
    assert (episode.whole_field, tick) == (True, 800)
    assert episode.sizes == pytest.approx([-12] * 4, rel=0.2)


@seeds
def test_small_move_of_the_field_does_not_hide_a_large_one(seed):
    values = rooms(1070, seed)
    values[1000:] += 6
    values[1030:] -= 30
    found = episodes(values, 800, budget=4)
    assert [(tick, e.whole_field) for tick, e in found.items()] == [(1000, True), (1030, True)]


@seeds
@pytest.mark.parametrize("further", [3.0, -1.2, -5.0])
def test_lasting_shift_stands_and_a_further_fault_of_its_sensor_is_new(seed, further):
    values = rooms(1700, seed)
    values[900:, 2] += 3
    values[1400:, 2] += further
    (_, first), (tick, second) = episodes(values, 800).items()
    assert (first.sensors[0], first.standing, first.cleared) == (2, True, False)
    assert (second.sensors[0], 1400 <= tick < 1430) == (2, True)
    assert (first.sizes[0], second.sizes[0]) == pytest.approx((3, further), rel=0.15)


@seeds
def test_standing_alarm_clears_when_its_sensor_is_mended(seed):
    values = rooms(1600, seed)
    values[900:1400, 2] += 3
    (episode,) = episodes(values, 800).values()
    assert (episode.sensors[0], episode.cleared) == (2, True)
    assert episode.sizes[0] == pytest.approx(3, rel=0.1)


@seeds
def test_wild_sensor_neither_blinds_the_rest_nor_takes_their_budget(seed):
    values = rooms(1300, seed)
    values[:, 0] += np.random.default_rng(seed).standard_cauchy(1300).clip(-300, 300)
    values[1100:, 5] += 1.5
    found = episodes(values, 800)
    assert any(1100 <= tick < 1120 and e.sensors[0] == 5 for tick, e in found.items())
    assert len(found) <= 2


@seeds
@pytest.mark.parametrize(
    ("rise", "noisier", "tilt"), [(6, 1, 0), (0, 0, 0.15)], ids=["level", "shape"]
)
def test_seasons_raise_little_and_a_sensor_that_leaves_its_peers_is_still_found(
    seed, rise, noisier, tilt
):
    """Over 60 days the level rises and the noise doubles, or the sensors' gains spread."""
    ticks = 60 * DAY
    season = np.linspace(0, 1, ticks)[:, None]
    shared = (1 + tilt * season * np.linspace(-1, 1, SENSORS)) * weather(ticks, seed)
    values = 20 + rise * season + shared + (1 + noisier * season) * noise(ticks, seed)
    values[-1000:, 5] += np.linspace(0, 3, 1000)
    found = episodes(values, 800)
    assert 5 in leaders({tick: e for tick, e in found.items() if tick > ticks - 1000})
    assert len(found) <= 2
