"""Each kind of signal is learnt, raises nothing while it is well, and shows its own faults."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.coordinator.learning.recorded import SENSORS, episodes, network, noise, weather
from vedette.learning.signals import kinds_of
from vedette_models.signals import KINDS

TICKS, LEARN, FAULT = 1500, 800, 1200
pytestmark = pytest.mark.slow
seeds = pytest.mark.parametrize("seed", range(3))


def levels(seed):
    return 20 + weather(TICKS, seed) + noise(TICKS, seed)


def rates(seed):
    return 50 + 5 * weather(TICKS, seed) + noise(TICKS, seed, 1.0)


def totals(rate):
    """One meter rolls over, and one is reset."""
    values = 1e5 + np.cumsum(rate, axis=0)
    values[:, 1] %= 20_000
    values[1000:, 2] -= values[1000, 2]
    return values


def vanes(seed, swing):
    return (355 + swing * weather(TICKS, seed, 1 - 0.3 / swing) + noise(TICKS, seed, 4.0)) % 360


def with_extras(seed):
    """Levels, then rain, an on/off command, a set point, a near-constant and a row number."""
    random = np.random.default_rng(seed)
    rain = random.exponential(size=TICKS).round(2) * (weather(TICKS, seed + 9, 0.8)[:, 0] > 1.4)
    rain[LEARN:] *= 4
    command = np.arange(TICKS) // 170 % 2
    set_point = np.repeat([20, 23, 21, 22, 20.5, 22.5, 22.5, 22.5, 22.5, 21], TICKS // 10)
    constant = np.where(np.arange(TICKS) == 300, 0.51, 0.5)
    return np.column_stack([levels(seed), rain, command, set_point, constant, np.arange(TICKS)])


def learnt(values, **columns):
    return [KINDS[k] for k in kinds_of(network(values, **columns).sensors, values[:LEARN]).kinds]


def only(found):
    ((tick, episode),) = found.items()
    return tick, episode.sensors[0], episode.sizes[0]


@seeds
def test_kinds_are_learnt_from_the_history(seed):
    extras = ["burst", "state", "state", "state", "ignore"]
    assert learnt(with_extras(seed)) == ["level"] * SENSORS + extras
    assert learnt(totals(rates(seed))) == ["total"] * SENSORS
    assert learnt(vanes(seed, 30)) == learnt(np.radians(vanes(seed, 30))) == ["angle"] * SENSORS


@seeds
def test_levels_that_only_resemble_a_kind_stay_levels(seed):
    rising = np.arange(TICKS)[:, None] / 50 + levels(seed)
    wide = (180 + 75 * weather(TICKS, seed, 0.9) + noise(TICKS, seed)).clip(1, 359)
    assert set(learnt(np.hstack([rising, wide, levels(seed).round(0)]))) == {"level"}


def test_the_table_overrides_the_history_and_a_dry_gauge_takes_its_peers_kind():
    assert learnt(levels(0), kinds=["ignore", "angle"] + [""] * 6)[:3] == [
        "ignore",
        "angle",
        "level",
    ]
    gauges = np.column_stack(
        [with_extras(seed)[:, SENSORS] for seed in range(4)] + [np.zeros(TICKS)]
    )
    assert learnt(gauges, quantities=["rain"] * 5) == ["burst"] * 5


@seeds
def test_total_is_judged_by_its_rate_across_resets_and_roll_over(seed):
    rate = rates(seed)
    rate[FAULT:, 3] += 20
    tick, sensor, size = only(episodes(totals(rate), LEARN))
    assert (sensor, FAULT <= tick < FAULT + 30) == (3, True)
    assert size == pytest.approx(20, rel=0.15)


@seeds
@pytest.mark.parametrize("swing", [20, 150], ids=["about north", "all round"])
def test_turned_vane_is_found_wherever_the_wind_is(seed, swing):
    values = vanes(seed, swing)
    values[FAULT:, 3] = (values[FAULT:, 3] + 90) % 360
    tick, sensor, size = only(episodes(values, LEARN, budget=4))
    assert (sensor, FAULT <= tick < FAULT + 50) == (3, True)
    assert size == pytest.approx(90, rel=0.2)


@seeds
def test_rain_and_commands_neither_alarm_nor_hide_a_step(seed):
    values = with_extras(seed)
    values[FAULT:, 3] += 1.5
    tick, sensor, _ = only(episodes(values, LEARN, budget=3))
    assert (sensor, FAULT <= tick < FAULT + 20) == (3, True)


def test_state_with_a_value_that_it_never_had_is_a_change():
    values = with_extras(0)
    values[FAULT:, SENSORS + 1] = 7
    assert only(episodes(values, LEARN, budget=3))[1] == SENSORS + 1


def test_commands_print_the_kinds_store_raw_values_and_call_no_command_stuck(vedette, tmp_path):
    values = np.column_stack([with_extras(0), totals(rates(0))[:, 0]])
    frame = pd.DataFrame(values.round(3), columns=[f"s{k}" for k in range(values.shape[1])])
    frame.to_csv("in.csv", index=False)
    (tmp_path / "table.csv").write_text("sensor,kind\ns0,Ignore\n")
    flags = ["in.csv", "--learn", LEARN, "--sensors", "table.csv", "--false-alarm-every", 10_000]
    told = "kinds of signal: 7 level, 1 total, 3 state, 1 burst, 2 ignore"
    assert told in vedette("init", *flags, "--out", "site").err
    assert told in vedette("check", "site/site.toml").out
    assert told in vedette("replay", *flags, "--out", "out", "--direct").err
    assert json.loads(vedette("alarms", "out", "--json").out) == []
    stored = [line.split(",") for line in vedette("export", "out").out.splitlines()]
    assert {float(value) for _, sensor, value in stored if sensor == "s13"} <= set(frame.s13)


def test_column_named_kind_with_other_words_is_ignored(vedette, tmp_path):
    pd.DataFrame(levels(0), columns=[f"s{k}" for k in range(SENSORS)]).to_csv("in.csv", index=False)
    (tmp_path / "table.csv").write_text("sensor,kind\ns0,state\ns1,thermocouple\n")
    result = vedette("init", "in.csv", "--sensors", "table.csv", "--out", "site")
    assert "kinds of signal: 8 level (" in result.err
