"""One site with its store in S3 and an open alarm: its actor is killed, then it is restored."""

import shutil
import signal

import pytest

from tests.s3 import CREDENTIALS
from tests.system import faults
from tests.system.plant import Plant
from vedette.alarms.database import AlarmDatabase
from vedette.store.bucket import Bucket
from vedette.store.layout import Store


@pytest.fixture(scope="module")
def plant(tmp_path_factory, s3):
    folder, site = tmp_path_factory.mktemp("plant"), f'local = "own"\ns3.endpoint = "{s3.endpoint}"'
    with (
        pytest.MonkeyPatch.context() as patch,
        Plant(folder, store=s3.new_bucket(), site=site) as plant,
    ):
        for name, value in CREDENTIALS.items():  # for the site, its commands and the audit
            patch.setenv(name, value)
        plant.store = folder / "own"
        plant.start()
        plant.alarm_for(plant.break_sensor())
        yield plant


def test_killed_actor_resumes_from_the_bucket(plant):
    with faults.actor_killed(plant):
        plant.recovers()


def test_alarms_are_on_the_local_disk_and_readings_in_the_bucket(plant):
    bucket = Store.open(plant.store).data
    assert isinstance(bucket, Bucket)
    assert bucket.names() == ["fields", "local.json", "lock", "readings.zarr"]
    assert {file.name.partition("-")[0] for file in plant.store.iterdir()} == {
        "alarms.db",
        "store.json",
    }
    with AlarmDatabase(plant.store / "alarms.db") as database:
        assert database.get(plant.alarm_for(plant.planted[0])["id"]).state == "open"


def test_site_restored_from_a_live_backup_has_its_baseline_alarm_and_readings(plant):
    (sensor,) = plant.planted
    alarm, before, bucket = plant.alarm_for(sensor), plant.stored(), Store.open(plant.store).data
    plant.launch("vedette", "backup", "own", "--out", "copy").finish()
    plant.run.process.send_signal(signal.SIGTERM)
    plant.run.finish()

    shutil.rmtree(plant.store)
    config = plant.folder / "site.toml"
    config.write_text(config.read_text().replace(str(bucket), "copy").replace('local = "own"', ""))
    plant.store = plant.folder / "copy"
    assert Store.open(plant.store).elsewhere is None
    plant.start_coordinator()
    plant.resumes()

    stored = plant.stored()
    assert before
    assert not before - stored
    assert not stored - plant.given()
    assert [(a["id"], a["cleared"]) for a in plant.changes(sensor)] == [(alarm["id"], None)]
    plant.clears(sensor)  # only a field that remembers the alarm can clear it
    assert [a["id"] for a in plant.changes(sensor)] == [alarm["id"]]
    assert plant.fits() == 1
