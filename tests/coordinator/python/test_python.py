import asyncio
import gc
import json
import os
import signal
import subprocess
import sys
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import xarray

import vedette as api
from tests.coordinator.rig import IDS, normal
from vedette.inputs.recording import read_recording
from vedette.python import functions
from vedette.python.frames import as_file
from vedette.store.description import StoredField
from vedette.store.layout import Store

TIMES = pd.date_range("2025-03-01", periods=160, freq="10s")
QUICK = {"learn": 40, "sweep_every": 0, "refit_every": "never"}


@pytest.fixture(scope="module")
def frame():
    values = normal(len(TIMES), seed=3)
    values[130:, 1] += 3
    values[::7, 5] = -999
    return pd.DataFrame(values, TIMES, list(IDS))


@pytest.fixture(scope="module")
def result(frame):
    """As a notebook may ask for it: on a thread, beside a running event loop."""
    keywords = {"learn": timedelta(seconds=1000), "budget": 0.5, "false_alarm_every": 1e4}
    call = asyncio.to_thread(api.replay, frame, **keywords, sweep_every=np.int64(20), gap=-999)
    return asyncio.run(call)


def test_alarms_are_those_of_the_command(result, frame, vedette):
    frame.rename_axis("time").to_csv("readings.csv")
    flags = "--learn 100 --budget 6 --false-alarm-every 10000 --sweep-every 20 --gap -999"
    assert vedette("replay", "readings.csv", "--out", "out", "--direct", *flags.split()).code == 0
    printed = json.loads(vedette("alarms", "out", "--json").out)
    assert printed == json.loads(vedette("alarms", result.path, "--json").out)
    assert list(result.alarms.columns) == list(printed[0])
    assert list(result.alarms["id"]) == [alarm["id"] for alarm in printed]
    first = result.alarms.iloc[0]
    assert (first["sensors"][0], first["time"]) == (IDS[1], TIMES[first["tick"]].tz_localize("UTC"))
    pd.testing.assert_frame_equal(api.open("out").alarms, result.alarms)


def test_readings_are_what_was_read_by_name_and_time(result, frame):
    read = result.readings
    assert (list(read.columns), list(read.index.tz_localize(None))) == (list(IDS), list(TIMES))
    taken = read.notna().to_numpy()
    np.testing.assert_array_equal(read.to_numpy()[taken], frame.to_numpy()[taken])
    assert (taken[100:].sum(axis=1).max(), taken[::7, 5].any()) == (6, False)

    part = api.open(result.path, since=TIMES[10], before="2025-03-01T00:03:15")
    pd.testing.assert_frame_equal(part.readings, read.iloc[10:20])
    assert (len(part.alarms), list(part.alarms.columns)) == (0, list(result.alarms.columns))


def test_plot_shows_the_alarms_sensor(result):
    row = result.alarms.iloc[0]
    figure = result.plot(row)
    assert figure == result.plot(0) == result.plot(row["id"][:6])
    assert figure.layout.annotations[0].text == IDS[1]
    last = result.readings[IDS[1]].dropna().iloc[-1]
    assert any(last in trace.y for trace in figure.data)
    assert "plotly" in figure._repr_html_()
    with pytest.raises(api.InputError, match="there is no row 99"):
        result.plot(99)


def test_xarray_replay_prints_nothing_and_leaves_nothing(frame, capfd):
    places = {"x": ("station", np.arange(len(IDS))), "y": ("station", np.zeros(len(IDS)))}
    given = xarray.DataArray(frame[:50], dims=("time", "station")).assign_coords(places)
    handler = signal.getsignal(signal.SIGINT)
    result = api.replay(given, **QUICK)
    path = result.path
    placed = StoredField.load(Store.open(path), "main").sensors.coordinates
    assert list(placed[:, 0]) == list(range(len(IDS)))
    assert "50 ticks of 12 sensors" in "".join(result.notes)
    assert "/" not in "".join(result.notes)
    del result
    gc.collect()
    assert (capfd.readouterr(), path.exists()) == (("", ""), False)
    assert signal.getsignal(signal.SIGINT) is handler


def shapes(wide):
    long = wide.rename_axis(index="time", columns="sensor").stack().rename("value")
    array = xarray.DataArray(wide, dims=("when", "station"))
    return {
        "time column": wide.reset_index(names="time"),
        "zoned": wide.tz_localize("UTC").tz_convert("Asia/Tokyo"),
        "periods": wide.to_period("10s"),
        "text times": wide.set_axis(wide.index.astype(str)),
        "objects": wide.astype(object),
        "nullable": wide.astype("Float64"),
        "long": long.reset_index().astype({"sensor": "category"}),
        "stacked": wide.stack(),
        "array": array.T,
        "a variable each": xarray.Dataset.from_dataframe(wide),
        "one quantity": array.to_dataset(name="heat"),
    }


def test_every_shape_of_table_gives_the_same_recording(frame, tmp_path):
    wide = frame.iloc[:40, :3].mask(np.eye(40, 3, dtype=bool))
    for name, given in shapes(wide).items():
        recording = read_recording(as_file(given, "readings", tmp_path))
        grid = (recording.sensors, recording.start_ms, recording.tick_ms)
        assert grid == (IDS[:3], TIMES[0].timestamp() * 1000, 10_000), name
        np.testing.assert_array_equal(recording.values, wide, name)


@pytest.mark.parametrize(
    ("keywords", "complaint"),
    [
        ({"budget": 13}, 'budget: "13" is not a budget for 12 sensors'),
        ({"hub_budget": 2.5}, 'hub_budget: "2.5"'),
        ({"learn": 400}, "learn: 400 ticks leave none"),
        ({"learn": 50, "history": "h.csv"}, "history and learn both"),
        ({"false_alarm_every": "soon"}, "false_alarm_every: "),
        ({"seed": -1}, "seed: -1 will not do"),
        ({"hubs": 13}, "hubs: 13 will not do"),
        ({"date_order": "odd"}, "date_order: 'odd'"),
        ({"quantity": "heat"}, "readings: there is no quantity"),
        ({"sensors": pd.DataFrame({"sensor": ["other"]})}, "sensors: no row matches"),
        ({"history": pd.DataFrame()}, "history: the table is empty"),
    ],
)
def test_errors_name_keywords(frame, keywords, complaint):
    with pytest.raises(api.InputError) as raised:
        api.replay(frame, **keywords)
    assert str(raised.value).startswith(complaint)
    assert "--" not in str(raised.value)


def test_mistakes_in_the_call_are_explained(frame, result, monkeypatch):
    with pytest.raises(TypeError, match="did you mean budget"):
        api.replay(frame, budjet=3)
    with pytest.raises(TypeError, match="readings is of type list"):
        api.replay([1, 2])
    with pytest.raises(api.InputError, match=r"already holds a store.* another out$"):
        api.replay(frame, out=result.path)
    monkeypatch.setitem(sys.modules, "ray", object())
    monkeypatch.delenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", raising=False)
    with pytest.raises(api.InputError, match="has imported Ray already"):
        api.replay(frame, direct=False)


@pytest.mark.parametrize("nohup", [False, True])
def test_hangup_stops_a_replay_unless_it_is_ignored(frame, tmp_path, monkeypatch, nohup):
    def hang_up():
        assert signal.getsignal(signal.SIGHUP) != signal.SIG_DFL  # which would end pytest
        os.kill(os.getpid(), signal.SIGHUP)

    monkeypatch.setattr(functions._Listener, "progress", lambda *_: hang_up())
    monkeypatch.setattr("vedette.runtime.direct.STEP_SECONDS", 0.001)
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN if nohup else signal.SIG_DFL)
    try:
        if nohup:
            api.replay(frame[:50], **QUICK, out=tmp_path)
        else:
            with pytest.raises(KeyboardInterrupt):
                api.replay(frame[:50], **QUICK, out=tmp_path)
    finally:
        signal.signal(signal.SIGHUP, before)
    assert (len(api.open(tmp_path).readings) == 50) == nohup


def test_every_flag_is_a_keyword():
    from tests.coordinator.commands.test_docs import COMMANDS
    from vedette.inputs.tables.hints import OPTIONS

    keywords = {"readings", *api.replay.__kwdefaults__, *(option.name for option in OPTIONS)}
    assert keywords == {flag.name for flag in COMMANDS["replay"].params}


def test_import_loads_nothing_heavy():
    code = "import sys, vedette; print({'numpy', 'pandas', 'numba', 'ray'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
