"""Every version must open what format 2 left on disk. See 2/make.py."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray

from tests.coordinator.review.served import client_of
from tests.coordinator.rig import SENSORS, Rig, normal
from vedette.commands.backup import back_up
from vedette.config.site_file import read_site
from vedette.jobs import run_now
from vedette.learning.fit import fit_field
from vedette.store.layout import Store

FILES = Path(__file__).with_name("2")
EXPECTED = json.loads((FILES / "expected.json").read_text())
TICKS = EXPECTED["ticks"]


@pytest.fixture
def folder(tmp_path):
    with tarfile.open(FILES / "site.tar.xz") as archive:
        for member in archive:
            (path := tmp_path / member.name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())
    return tmp_path


def stored():
    values = np.full((TICKS, SENSORS), np.nan)
    for tick, sensor, value in EXPECTED["readings"]:
        values[tick, sensor] = value
    return values


def test_log_has_the_newest_readings_and_a_backup_gives_xarray_all(folder):
    def opened(name):
        return xarray.open_zarr(folder / name / "readings.zarr", group="hall", consolidated=False)

    flushed = opened("store").value
    np.testing.assert_array_equal(flushed, stored()[: len(flushed)])
    back_up(folder / "store", folder / "backup")
    whole = opened("backup").value
    np.testing.assert_array_equal(whole, stored()[: len(whole)])
    assert flushed.count() < whole.count() == len(EXPECTED["readings"])


def test_review_page_shows_the_alarms(folder):
    assert [alarm["condition"] for alarm in EXPECTED["alarms"]] == ["cleared", "standing"]
    with client_of(Store.open(folder / "store")) as client:
        client.timeout = 120  # the first alarm page may have to compile its kernels
        for alarm in EXPECTED["alarms"]:
            served = client.get(f"/api/alarms/{alarm['id']}").json()
            assert {key: served[key] for key in alarm} == alarm
            assert "data-figure" in client.get(f"/alarms/{alarm['id']}").raise_for_status().text


def test_field_resumes_without_a_fit_and_keeps_its_kinds_verdict_and_standing_alarm(folder):
    jobs = set()

    def submit(function, *arguments):
        jobs.add(function)
        return run_now(function, *arguments)

    values = normal(1000, seed=3)
    last_read = np.nanargmax(stored()[:, 11])  # a running total goes on from there
    values[:, 11] = values[:, 11].cumsum()
    values[:, 11] += stored()[last_read, 11] - values[last_read, 11]
    values[:, 10] = 0  # it is ignored
    values[TICKS + 20 : TICKS + 35, 3] += 2.0  # like the alarm that was closed as false
    values[: TICKS + 80, 7] += 1.0
    site = read_site(folder / "site.toml")
    rig = Rig(site.store.prepared(), site.fields[0], values, submit)
    assert rig.field.report().totals.stored == len(EXPECTED["readings"])
    rig.now = EXPECTED["start"] + TICKS
    rig.run(80)
    assert [alarm.condition for alarm in rig.alarms()] == ["cleared", "standing"]
    rig.run(80)
    rig.stop()
    assert fit_field not in jobs
    assert [(alarm.id, alarm.condition) for alarm in rig.alarms()] == [
        (alarm["id"], "cleared") for alarm in EXPECTED["alarms"]
    ]
