import csv
import io
import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tests.coordinator.rig import SENSORS, normal

NAMES = ["=1+1", "[red]a\x1b[2J", 'b, "c"', *(f"t{i}" for i in range(3, SENSORS))]


@pytest.fixture
def recording(tmp_path):
    values = normal(400, seed=3)
    values[300:, 1] += 3
    values[::7, 5] = np.nan
    times = pd.date_range("2025-03-01", periods=400, freq="10s", name="time")
    frame = pd.DataFrame(values, times, NAMES)
    frame.to_csv(tmp_path / "readings.csv")
    return frame


def replay(vedette, *flags):
    return vedette("replay", "readings.csv", "--out", "out", "--direct", *flags)


@pytest.mark.slow
def test_replay_stores_readings_and_alarms_that_other_commands_print(vedette, recording):
    result = replay(vedette, "--learn", 250, "--false-alarm-every", "7d")
    assert result.code == 0
    assert "400 ticks (250 of them learning)" in result.out
    assert "75% of readings saved" in result.out

    alarm, swept = json.loads(vedette("alarms", "out", "--json").out)
    assert (swept["kind"], swept["sensors"]) == ("outlier", [NAMES[1]])
    assert (alarm["field"], alarm["kind"], alarm["state"]) == ("main", "change", "open")
    assert alarm["sensors"][0] == NAMES[1]
    assert 300 <= alarm["tick"] < 320
    assert pd.Timestamp(alarm["time"]).tz_localize(None) == recording.index[alarm["tick"]]
    assert "did you mean 't10'?" in vedette("alarms", "out", "--sensor", "T10").err
    table = vedette("alarms", "out").out
    assert r"[red]a\x1b[2J +" in table
    assert "\x1b" not in table + result.err

    header, *rows = csv.reader(io.StringIO(vedette("export", "out").out))
    assert header == ["time", "sensor", "value"]
    assert f"{len(rows):,} readings stored" in result.out
    assert {sensor for _, sensor, _ in rows} == {"'=1+1", *NAMES[1:]}
    for time, sensor, value in rows:
        assert float(value) == recording.loc[time.rstrip("Z"), sensor.lstrip("'")]


@pytest.mark.slow
def test_replay_and_budget_say_what_sleep_saves_and_costs(vedette, recording):
    flags = ["--learn", 250, "--budget", 3]
    result = replay(vedette, *flags, "--report-every", "5min", "--sweep-every", "never")
    wake_ups = int(re.search(r"bytes a tick, in (\d+) wake-ups", result.out)[1])
    assert 2 * 400 / 30 <= wake_ups < 2 * 400 / 10
    (alarm,) = json.loads(vedette("alarms", "out", "--json").out)
    assert (alarm["sensors"][0], 300 <= alarm["tick"] < 320) == (NAMES[1], True)

    awake, asleep = (
        json.loads(vedette("budget", "readings.csv", *flags, "--size", 2, "--json", *more).out)[0]
        for more in ([], ["--report-every", 30])
    )
    assert asleep["wake_ups"] < awake["wake_ups"] / 10
    assert asleep["bytes_per_tick"] < awake["bytes_per_tick"] / 2
    assert awake["median_delay"] < asleep["median_delay"] <= 30


def test_replay_refuses_to_overwrite_a_store(vedette, recording):
    replay(vedette, "--sweep-every", "never")
    before = vedette("export", "out").out
    result = replay(vedette, "--seed", 1)
    assert (result.code, "already holds a store" in result.err) == (2, True)
    assert vedette("export", "out").out == before


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--budget", "13"], "--budget: "),
        (["--learn", "400"], "--learn: 400 ticks leave none to watch"),
        (["--learn", "50", "--history", "readings.csv"], "give only one"),
        (["--history", "none.csv"], "none.csv"),
        (["--false-alarm-every", "soon"], "--false-alarm-every: "),
        (["--report-every", "soon"], "--report-every: "),
        (["--rule", "magic"], "--rule: 'magic' is not a rule"),
        (["--hubs", "13"], "--hubs: 13 will not do for 12 sensors"),
    ],
)
def test_bad_flag_gives_one_line_and_leaves_no_store(
    vedette, recording, tmp_path, flags, complaint
):
    result = replay(vedette, *flags)
    (line,) = result.err.splitlines()
    assert (result.code, complaint in line) == (2, True)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("command", ["alarms", "export"])
def test_folder_that_is_no_store_is_refused(vedette, command):
    result = vedette(command, ".")
    assert (result.code, "is not a Vedette store" in result.err) == (2, True)


def test_help_loads_nothing_heavy():
    code = "import sys, vedette.commands.main; print(*{m.split('.')[0] for m in sys.modules})"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"ray", "numba", "pandas", "zarr"} & set(loaded)


@pytest.mark.parametrize("fault", ["01", "04", "06"])
@pytest.mark.slow
def test_tennessee_eastman_fault_is_found_soon(vedette, data, fault):
    np.savetxt("history.csv", np.loadtxt(data / "tep/d00.dat").T, delimiter=",")
    flags = ["--history", "history.csv", "--budget", 13, "--out", "out", "--direct"]
    flags += ["--sweep-every", 160]
    assert vedette("replay", data / f"tep/d{fault}_te.dat", *flags).code == 0
    ticks = [alarm["tick"] for alarm in json.loads(vedette("alarms", "out", "--json").out)]
    assert any(160 <= tick <= 180 for tick in ticks)
    assert sum(tick < 160 for tick in ticks) <= 1
