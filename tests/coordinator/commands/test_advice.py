"""What the commands tell a newcomer to do next."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.coordinator.alarms.samples import alarm
from vedette.alarms.alarm import Alarm
from vedette.commands.budget import advice
from vedette.commands.running import summarise
from vedette.learning.budget_trial import PATIENCE_TICKS, Row
from vedette.runtime.run import Outcome


def record(ticks):
    times = pd.date_range("2025-03-01", periods=ticks, freq="5min", name="time")
    values = np.random.default_rng(0).normal(20, 1, (ticks, 4))
    pd.DataFrame(values, times).add_prefix("t").to_csv("readings.csv")


def row(budget, median, slow):
    return Row(budget, budget / 20, median, slow, 0.9, 0, 100.0, 10)


@pytest.mark.parametrize(("ticks", "warned"), [(150, True), (600, False)])
def test_short_recording_brings_a_warning(vedette, ticks, warned):
    record(ticks)
    result = vedette("init", "readings.csv", "--out", "plant")
    assert ("ticks are too few to learn what is normal" in result.err) == warned


def test_folder_stands_for_its_site_file(vedette):
    record(150)
    vedette("init", "readings.csv", "--out", "plant")
    assert "plant/site.toml has no targets" in vedette("notify", "plant").err


def test_status_of_a_replay_is_in_the_recordings_time(vedette):
    record(60)
    vedette("replay", "readings.csv", "--out", "out", "--direct", "--sweep-every", "never")
    (field,) = json.loads(vedette("status", "out", "--json").out)["fields"]
    assert field["last_tick"] == "2025-03-01T04:55:00Z"
    assert "backlog" not in vedette("status", "out").out


@pytest.mark.parametrize(
    ("rows", "patience", "says"),
    [
        (
            [row(1, 40.0, None), row(3, 4.0, 12.0), row(20, 1.0, 1.0)],
            PATIENCE_TICKS,
            "within 20min, and nine in ten within 1h. If that is soon enough, use --budget 3.",
        ),
        ([row(1, 75.0, 138.0)], PATIENCE_TICKS, "6h 15min, and nine in ten within 11h 30min."),
        ([row(20, 9.0, None)], PATIENCE_TICKS, "Give --size"),
        ([row(20, None, None)], 4, "only 4 ticks to be found; give a longer one"),
    ],
)
def test_budget_advice(rows, patience, says):
    assert says in advice(rows, 300_000, patience)


def test_budget_tells_of_steps_that_an_earlier_alarm_hides(vedette):
    values = np.random.default_rng(0).normal(20, 1, (400, 4))
    values[210:, 0] += 12 + np.arange(190)  # its alarm never comes to stand
    pd.DataFrame(values).add_prefix("t").to_csv("readings.csv", index=False)
    flags = "budget", "readings.csv", "--learn", "200", "--budget", "4", "--size", "6"
    (result,) = json.loads(vedette(*flags, "--json").out)
    assert 0.1 < result["hidden"] < 0.4  # about a quarter of the steps go into that sensor
    assert f"had an alarm already: {result['hidden']:.0%} at budget 4" in vedette(*flags).out


def test_init_and_check_say_what_a_rehearsal_will_and_will_not_do(vedette):
    record(150)
    said = vedette("init", "readings.csv", "--out", "plant").out
    assert "After 100 ticks the hubs start" in said
    assert "They play one row a second" in said
    assert "No sweeps will run" in vedette("check", "plant").out


def test_close_without_a_verdict_lists_the_choices(vedette):
    result = vedette("close", "store", "aa11")
    assert (result.code, result.err.split()[-2:]) == (2, ["real,", "false"])


def test_summary_tells_of_an_alarm_that_has_changed_its_blame(capsys):
    sensors, units = ("p [bar]", "t2"), ("bar", "K")
    alarm = Alarm("aa11", "main", "change", 32, 0, sensors, (0.5, -2.0), units)
    summarise(Outcome([], [alarm], [alarm], False))
    assert "at tick 32 now names p [bar] +0.5, t2 -2 K." in capsys.readouterr().out


def test_budget_says_once_that_it_is_compiling(vedette, monkeypatch, tmp_path):
    record(150)
    compiled = "Compiling the statistics"
    vedette("budget", "readings.csv", "--budget", "2")
    assert compiled not in vedette("budget", "readings.csv", "--budget", "2").err
    monkeypatch.setattr("vedette.runtime.compiling.cache_mark", tmp_path.joinpath)
    result = vedette("budget", "readings.csv", "--budget", "2", "--json")
    assert compiled in result.err
    assert "sweeps" not in result.err
    assert json.loads(result.out)[0]["budget"] == 2


@pytest.mark.parametrize("flags", [(), ("--ignore", "t3")])
def test_init_says_that_an_empty_column_will_raise_an_alarm(vedette, flags):
    record(150)
    pd.read_csv("readings.csv").assign(t3=np.nan).to_csv("readings.csv", index=False)
    result = vedette("init", "readings.csv", "--out", "plant", *flags)
    assert ("expect a `silent` alarm; --ignore leaves it out" in result.err) == (not flags)


def test_budget_gives_its_step_in_the_readings_unit(vedette):
    record(600)  # the noise is 1
    sizes = re.findall(r"([\d.]+) in t\d", vedette("budget", "readings.csv", "--budget", "4").out)
    assert list(map(float, sizes)) == pytest.approx([5, 5, 5], rel=0.2)


def test_large_size_is_written_in_full():
    assert replace(alarm("a", "flow"), sizes=(8957.2,)).describe() == "flow +8,957 °C"
