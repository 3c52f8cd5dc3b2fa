import numpy as np
import pytest

from vedette_models.comparison.departures import Normals, memory_ticks

SENSORS, PER_DAY = 20, 96


def weather(ticks, seed):
    """A warming and cooling field. Sensor 0 is on a hill, 1 swings more, 2 catches the sun."""
    random = np.random.default_rng(seed)
    days = np.arange(ticks) / PER_DAY
    shared = 6 * np.sin(2 * np.pi * days) + np.cumsum(random.normal(0, 0.2, ticks))
    values = 15 + shared[:, None] + random.normal(0, 0.1, (ticks, SENSORS))
    values[:, 0] -= 8
    values[:, 1] += 0.3 * shared
    values[:, 2] += np.cos(4 * np.pi * days)
    return values, days


def in_rotation(normals, values, days):
    """Four sensors a tick, so that no two neighbours' readings are of one age."""
    ticks = np.repeat(np.arange(len(values)), 4)
    sensors = np.arange(len(ticks)) % SENSORS
    return sensors, *normals.departures(ticks, days[ticks], sensors, values[ticks, sensors])


def test_warming_and_habits_are_no_departure():
    normals = Normals.fit(*weather(800, 0))
    _, departure, _ = in_rotation(normals, *weather(100, 1))
    assert np.abs(departure).max() < 4
    assert departure.std() == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("offset", [1.0, -50.0])
def test_offset_is_laid_on_its_own_sensor_in_its_unit(offset):
    normals = Normals.fit(*weather(800, 0))
    values, days = weather(100, 1)
    values[:, 7] += offset
    sensors, departure, size = in_rotation(normals, values, days)
    assert np.median(size[sensors == 7]) == pytest.approx(offset, abs=0.15)
    assert np.abs(departure[sensors != 7]).max() < 4.5


def test_concentrations_are_compared_by_ratio():
    random = np.random.default_rng(0)
    level = np.exp(3 + np.sin(np.arange(600) / 20) * 2)
    history = level[:, None] * random.lognormal(0, 0.1, (600, SENSORS))
    assert np.isfinite(Normals.fit(history, np.zeros(600)).log_offset)
    assert np.isnan(Normals.fit(*weather(600, 0)).log_offset)


def test_constant_and_unseen_sensors_have_no_departure():
    history, days = weather(400, 0)
    history[:, 3], history[:, 4] = 7.0, np.nan
    sensors, departure, _ = in_rotation(Normals.fit(history, days), *weather(50, 1))
    assert set(sensors[np.isnan(departure)]) == {3, 4}


def test_memory_is_the_time_that_departures_last():
    noise = np.random.default_rng(0).normal(size=(300, 30))
    assert memory_ticks(noise) == 1
    assert 10 <= memory_ticks(np.repeat(noise, 20, axis=0)) <= 13  # 1 − lag / 20 is 0.5 at 10


def test_tilt_of_a_large_field_is_no_departure():
    random = np.random.default_rng(0)
    shapes = np.array([np.ones(200), np.linspace(-1, 1, 200)])
    history = random.normal(size=(500, 2)) @ shapes + random.normal(0, 0.1, (500, 200))
    assert np.median(Normals.fit(history, np.zeros(500)).scale) == pytest.approx(0.1, rel=0.1)


def test_rounded_sensors_that_agree_exactly_do_not_depart_by_a_step():
    values, days = weather(800, 0)
    rounded = np.round((20 + values[:, 5:6] / 20 + np.linspace(0, 0.02, SENSORS)) * 2) / 2
    _, departure, _ = in_rotation(Normals.fit(rounded, days), rounded, days)
    assert 1 < np.abs(departure).max() < 2.5


def test_movements_with_much_the_same_gains_are_both_taken_out():
    random, sensors = np.random.default_rng(0), np.arange(2000)
    gains = np.column_stack([np.ones(2000), np.linspace(0.8, 1.2, 2000)])
    normals = Normals(np.nan, gains, np.zeros((2000, 5)), np.full(2000, 0.1), np.full(2, 25.0))
    ticks, noise = sensors % 4, random.normal(size=2000)
    readings = (gains * random.normal(0, 5, (4, 2))[ticks]).sum(axis=1) + 0.1 * noise
    departure, _ = normals.departures(ticks, np.zeros(2000), sensors, readings)
    assert np.abs(departure - noise).max() < 0.3


def test_ticks_that_are_left_out_do_not_count_as_a_step():
    values, days = weather(800, 0)
    kept = np.arange(800) % 20 < 4
    whole, thinned = Normals.fit(values, days), Normals.fit(values[kept], days[kept])
    assert thinned.steps == pytest.approx(whole.steps, rel=0.3)
