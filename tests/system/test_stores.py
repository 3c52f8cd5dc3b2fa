"""A running site whose store is in S3, and a site on a backup of it."""

import re

from tests.s3 import CREDENTIALS
from tests.system import faults
from tests.system.plant import Plant


def test_site_in_a_bucket_outlives_its_actor_and_goes_on_from_a_backup(s3, tmp_path, monkeypatch):
    for name, value in CREDENTIALS.items():
        monkeypatch.setenv(name, value)
    site = f'local = "local"\ns3.endpoint = "{s3.endpoint}"'
    with Plant(tmp_path, store=s3.new_bucket(), site=site) as plant:
        plant.store = tmp_path / "local"
        plant.start()
        alarm = plant.alarm_for(plant.break_sensor())
        with faults.actor_killed(plant):
            plant.recovers()
        assert (tmp_path / "local/alarms.db").exists()
        assert not (tmp_path / "local/readings.zarr").exists()

        before = plant.stored()
        plant.launch("vedette", "backup", "local", "--out", "backup").finish()
        plant.run.kill_family()
        config = (tmp_path / "site.toml").read_text().replace(site, "")
        (tmp_path / "site.toml").write_text(re.sub('"s3://.*"', '"backup"', config))
        plant.store = tmp_path / "backup"
        plant.start_coordinator()
        plant.resumes()
        assert not before - plant.stored()
        assert not plant.audit(patience=0).doubled
        assert plant.fits() == 1
        assert [one["id"] for one in plant.changes(plant.planted[0])] == [alarm["id"]]
        plant.clears(plant.planted[0])
