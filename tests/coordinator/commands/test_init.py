import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from vedette.config.site_file import read_site
from vedette_edge.config import load_config

NAMES = ["=1+1", "007", 'hall, "east"', "Öl (°C)"]


@pytest.fixture
def values(tmp_path):
    values = np.random.default_rng(0).normal(20, 1, (150, 4))
    values[60, 1] = np.nan
    times = pd.date_range("2025-03-01", periods=150, freq="5min", name="time")
    pd.DataFrame(values, times, NAMES).to_csv(tmp_path / "readings.csv")
    return values


def test_site_learns_the_first_third_and_its_hubs_play_the_rest(vedette, values):
    result = vedette("init", "readings.csv", "--out", "my plant", "--budget", 2)
    assert "vedette-edge run 'my plant/hub-2.toml'" in result.out
    site = read_site(Path("my plant/site.toml"))
    (field,) = site.fields
    assert (field.sensors.ids, field.sensors.units[3]) == (tuple(NAMES), "°C")
    assert (field.tick_ms, field.budget) == (1000, 2)
    assert_array_equal(field.history.values, values[:50])
    played = {}
    for name in set(field.sensors.hubs):
        hub = load_config(Path(f"my plant/{name}.toml"))
        assert (hub.site, hub.name) == (site.name, name)
        played |= hub.sources[0].read(hub.sources[0].sensors, 7)
    assert played == dict(zip(NAMES, values[57], strict=True))
    for path in Path("my plant").glob("*.csv"):
        assert not [
            cell
            for row in csv.reader(path.read_text().splitlines())
            for cell in row
            if cell[:1] == "="
        ]


def test_following_the_comment_gives_the_recordings_own_tick(vedette, values):
    vedette("init", "readings.csv", "--out", "plant")
    lines = (path := Path("plant/site.toml")).read_text().splitlines()
    kept = "\n".join(line for line in lines if not line.startswith("history_options"))
    path.write_text(kept.replace('\ntick = "1s"', '\ntick = "5min"'))
    (field,) = read_site(path).fields
    assert (field.tick_ms, field.history.start_ms) == (300_000, 1_740_787_200_000)


def test_folder_that_is_in_use_is_left_alone(vedette, values):
    result = vedette("init", "readings.csv", "--out", ".")
    assert (result.code, [path.name for path in Path().iterdir()]) == (2, ["readings.csv"])


@pytest.mark.parametrize(
    ("command", "readings", "flags", "sensors"),
    [
        ("replay", "molene", ["--quantity", "t", "--direct", "--sweep-every", "60"], 51),
        # These take long to replay, and `init` reads them in the same way.
        ("init", "tep/d01_te.dat", ["--history", "tep/d00.dat"], 52),
        ("init", "beijing", ["--quantity", "PM2.5"], 12),
        ("init", "smd/machine-2-1_test.txt", ["--history", "smd/machine-2-1_train.txt.gz"], 38),
    ],
)
@pytest.mark.slow
def test_public_recordings_are_taken_as_they_are(vedette, data, command, readings, flags, sensors):
    flags = [data / flag if "/" in flag else flag for flag in flags]
    result = vedette(command, data / readings, *flags, "--out", "out")
    assert result.code == 0, result.err
    assert f"of {sensors} sensors" in result.out
