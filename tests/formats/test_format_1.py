"""Every version must open what format 1 left on disk. See 1/make.py."""

import contextlib
import csv
import json
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray

from tests.coordinator.review.served import client_of
from tests.coordinator.rig import Rig, normal
from vedette.commands.export import export_store
from vedette.config.site_file import read_site
from vedette.jobs import run_now
from vedette.learning.model import Model
from vedette.store.layout import Store
from vedette.sweeps.task import run_sweep
from vedette_edge.protocol import Readings
from vedette_edge.spool import Spool

FILES = Path(__file__).with_name("1")
EXPECTED = json.loads((FILES / "expected.json").read_text())
START_MS, TICKS, SENSORS = EXPECTED["start_ms"], EXPECTED["ticks"], EXPECTED["sensors"]


@pytest.fixture
def folder(tmp_path):
    for name in ("site.tar.xz", "spool.tar.xz"):
        with tarfile.open(FILES / name) as archive:
            for member in archive:
                (path := tmp_path / member.name).parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(archive.extractfile(member).read())
    return tmp_path


@pytest.fixture
def spool(folder):
    with contextlib.closing(Spool(folder / "spool.db")) as spool:
        yield spool


def table(cells):
    values = np.full((TICKS, len(SENSORS)), np.nan)
    for tick, sensor, value in cells:
        values[tick, SENSORS.index(sensor)] = value
    return values


def times(ticks):
    return (START_MS + 1000 * np.array(ticks)).astype("datetime64[ms]")


def dataset(folder, group):
    return xarray.open_zarr(folder / "store/readings.zarr", group=group, consolidated=False)


def test_xarray_gives_the_exact_readings(folder):
    readings = dataset(folder, "hall")
    assert readings.sensor.values.tolist() == SENSORS
    np.testing.assert_array_equal(readings.time, times(range(TICKS)))
    np.testing.assert_array_equal(readings.value, table(EXPECTED["readings"]))


def test_xarray_gives_the_findings(folder):
    findings = dataset(folder, "hall/findings")
    np.testing.assert_array_equal(findings.time, times(list(map(int, EXPECTED["sweeps"]))))
    np.testing.assert_array_equal(findings.probability, list(EXPECTED["sweeps"].values()))
    assert findings.outlier.sel(sensor="t7").any()


def test_export_gives_the_exact_readings_and_the_side_table(folder, capsys):
    export_store(folder / "store", None, side_table=False)
    _, *rows = csv.reader(capsys.readouterr().out.splitlines())
    assert [(np.datetime64(t.removesuffix("Z")), s, float(v)) for t, s, v in rows] == [
        (times(tick), sensor, value) for tick, sensor, value in EXPECTED["readings"]
    ]
    export_store(folder / "store", None, side_table=True)
    assert capsys.readouterr().out.splitlines()[1:] == ["hall,b,,,t6,19.5,no tick"]


def test_review_page_shows_the_alarms_and_what_was_done(folder):
    assert {alarm["state"] for alarm in EXPECTED["alarms"]} == {"open", "acknowledged"}
    with client_of(Store.open(folder / "store")) as client:
        client.timeout = 120  # the first alarm page may have to compile its kernels
        assert len(client.get("/api/alarms").json()) == len(EXPECTED["alarms"])
        for alarm in EXPECTED["alarms"]:
            served = client.get(f"/api/alarms/{alarm['id']}").json()
            assert {key: served[key] for key in alarm} == alarm
            page = client.get(f"/alarms/{alarm['id']}").raise_for_status().text
            assert "data-figure" in page
            for text in ("The door was left open.", "spatial-stations", "equation-misfit"):
                assert (text in page) == (alarm["state"] == "acknowledged")
        for path in ("/", "/alarms", "/sweeps"):
            assert "t7" in client.get(path).raise_for_status().text


def test_spool_gives_its_messages(spool):
    found = {"id": spool.id, "next_seq": spool.next_seq, "messages": len(spool)}
    assert (found, spool.lost, spool.was_corrupt) == (EXPECTED["spool"], 0, False)
    kept = spool.oldest("hall", 0, "another boot")
    cells = [
        [(message.time - START_MS) // 1000, sensor, value]
        for message in (Readings.decode(one.payload) for one in kept)
        for sensor, value in message.values.items()
    ]
    assert cells
    assert sorted(cells) == sorted(EXPECTED["spooled"])


def test_old_model_is_fitted_again_while_it_watches_and_its_alarms_stay(folder):
    config = folder / "site.toml"
    config.write_text(config.read_text().replace('refit_every = "never"', ""))
    site, values = read_site(config), normal(1000, seed=3)
    values[:, 7] += 1.0  # the fault goes on
    values[TICKS + 200 :, 2] -= 1.5
    assert Model.load(site.store, "hall").outdated
    rig = Rig(site.store.prepared(), site.fields[0], values)
    assert rig.field.report().phase == "watching"
    rig.now = START_MS / 1000 + TICKS
    rig.run(220)
    rig.stop()
    assert not Model.load(site.store, "hall").outdated
    old, new = (alarm for alarm in rig.alarms() if alarm.kind == "change")
    assert old.id in {alarm["id"] for alarm in EXPECTED["alarms"]}
    assert (old.condition, old.sizes[0]) == ("standing", pytest.approx(1, abs=0.15))
    assert new.sensors == ("t2",)


def test_field_resumes_without_a_fit_takes_the_backlog_and_clears_its_alarms(folder, spool):
    jobs = set()

    def submit(function, *arguments):
        jobs.add(function)
        return run_now(function, *arguments)

    site = read_site(folder / "site.toml")
    rig = Rig(site.store.prepared(), site.fields[0], normal(1000, seed=3), submit)
    report = rig.field.report()
    assert (report.phase, report.next_tick, report.totals.ticks) == ("watching", TICKS, TICKS)
    rig.now, rig.spools["a"] = START_MS / 1000 + TICKS, spool
    rig.restart_hub("a")
    rig.run(150)
    rig.stop()
    assert jobs == {run_sweep}
    assert len(spool) == 0
    rig.given[:TICKS] = table(EXPECTED["readings"] + EXPECTED["spooled"])
    rig.assert_all_stored()
    alarms = rig.alarms()
    assert [alarm.id for alarm in alarms] == [alarm["id"] for alarm in EXPECTED["alarms"]]
    assert all(alarm.cleared_ms for alarm in alarms)
