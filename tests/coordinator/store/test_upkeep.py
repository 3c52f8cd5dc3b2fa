"""A store over the years: in two parts, taken over, backed up and expired."""

import shutil

import numpy as np
import pytest
import xarray

from tests.coordinator.live.test_crashes import FAULTY, assert_promise_kept, fit_once
from tests.coordinator.rig import IDS, START, Rig, make_spec
from vedette.alarms.database import AlarmDatabase
from vedette.commands.backup import back_up
from vedette.errors import InputError
from vedette.live.hubs.troubles import Trouble
from vedette.sensors import SensorTable
from vedette.store import backup
from vedette.store.backends.place import Superseded
from vedette.store.checkpoint import Checkpoint
from vedette.store.findings import StoredFindings, write_findings
from vedette.store.layout import Store
from vedette.store.readings import ReadingsReader, Row
from vedette.store.retention import expire
from vedette.store.writer import FieldWriter

FILE_TICKS = 4096  # of so narrow a field


@pytest.mark.slow
def test_actor_that_was_given_up_for_dead_acknowledges_nothing(split_store):
    rig = Rig(split_store, values=FAULTY, submit=fit_once)
    rig.run(8)
    zombie = rig.field
    rig.crash()
    rig.run(12)
    with pytest.raises(Superseded):
        zombie.stop(rig.now)
    assert_promise_kept(rig)


def test_store_in_two_parts_opens_by_its_local_folder(split_store, vedette):
    rig = Rig(split_store, values=FAULTY, submit=fit_once)
    rig.run(15)
    rig.stop()
    assert rig.alarms()[0].id in vedette("alarms", split_store.root).out
    exported = vedette("export", split_store.root).out.splitlines()
    assert len(exported) == 1 + np.isfinite(rig.given).sum()
    assert not [name for name in split_store.data.names() if "alarms" in name]
    with pytest.raises(InputError, match=r"keeps its alarms in .*local"):
        Store(split_store.root.with_name("other"), split_store.data).prepared()


def test_unmounted_store_is_not_begun_again(tmp_path):
    rig = Rig(tmp_path)
    rig.alarms()
    shutil.rmtree(tmp_path / "readings.zarr")
    with pytest.raises(InputError, match="mount or restore the store"):
        Store(tmp_path).prepared()
    with pytest.raises(FileNotFoundError, match="is not there"):
        rig.crash()


@pytest.mark.slow
def test_backup_taken_between_commits_goes_on_where_its_checkpoint_was(
    split_store, tmp_path, monkeypatch
):
    rig = Rig(split_store, values=FAULTY, submit=fit_once)
    rig.run(15)
    (alarm,), before = rig.alarms(), rig.stored()

    def copy_while_it_runs(source, target, name, _progress):
        backup.copy_field(source, target, name, lambda _: rig.run(3))

    monkeypatch.setattr("vedette.commands.backup.copy_field", copy_while_it_runs)
    back_up(split_store.root, tmp_path / "backup")
    copy = xarray.open_zarr(tmp_path / "backup/readings.zarr", group="hall", consolidated=False)
    assert len(before) < len(copy.time) < len(rig.stored())
    np.testing.assert_array_equal(copy.value, rig.given[: len(copy.time)])

    rig.store, rig.submit = Store.open(tmp_path / "backup"), None  # so that a fit would fail
    rig.crash()
    rig.run(30)
    rig.stop()
    assert [(a.id, a.cleared_ms) for a in rig.alarms()] == [(alarm.id, None)]
    np.testing.assert_array_equal(rig.stored()[-25:], rig.given[: len(rig.stored())][-25:])


def test_store_that_is_restored_under_a_newer_database_loses_no_new_alarm(tmp_path):
    rig = Rig(tmp_path, values=FAULTY, submit=fit_once)
    rig.run(5)
    with AlarmDatabase(rig.store.alarms) as database:
        database.intake.copy_page("hall", 99, [])
        database.intake.match_store(rig.store)
    assert_promise_kept(rig)


def test_backup_never_writes_into_a_folder_that_is_in_use(tmp_path):
    Rig(tmp_path)
    with pytest.raises(InputError, match="not an empty folder"):
        back_up(tmp_path, tmp_path)


def test_request_from_a_restored_database_is_newer_than_those_it_lost(tmp_path):
    numbers = []
    for name, now in (("lost", 1000), ("restored", 2000)):
        with AlarmDatabase(tmp_path / name, clock=lambda now=now: now) as database:
            for _ in range(2):
                database.add_request("hall", "refit")
            numbers += [request.number for request in database.requests("hall", after=0)]
    assert numbers == sorted(set(numbers))


def written(store, files):
    """A reading at the start of each of these files."""
    writer = FieldWriter(store, "hall", SensorTable.of(IDS), 1000, int(START * 1000))
    ticks = [file * FILE_TICKS for file in files]
    writer.readings.write([Row(tick, np.array([0]), np.array([1.0])) for tick in ticks], 0)
    writer.commit(Checkpoint({}, {}), [])
    writer.flush()
    return writer


def kept(store):
    return (ReadingsReader(store, "hall").cells(0, 10**9)[0] // FILE_TICKS).tolist()


def test_old_readings_expire_but_not_those_that_were_learnt_from(split_store):
    writer = written(split_store, range(8))
    expire(writer.store, writer.field, 2 * FILE_TICKS, [range(FILE_TICKS - 1, FILE_TICKS + 1)])
    assert kept(split_store) == [0, 1, 5, 6, 7]


def test_clock_that_jumps_ahead_does_not_empty_the_store(tmp_path):
    writer = written(Store(tmp_path).prepared(), [0, 1, 2, 50])
    expire(writer.store, writer.field, 2 * FILE_TICKS, [])
    assert kept(writer.store) == [1, 2, 50]


def test_old_findings_and_evidence_expire_with_their_readings(tmp_path, monkeypatch):
    monkeypatch.setattr("vedette.store.findings.FILE_ROWS", 2)
    store = Store(tmp_path).prepared()
    writer = written(store, range(8))
    for tick in range(0, 8 * FILE_TICKS, FILE_TICKS):
        write_findings(store, writer.field, IDS, tick, {"departure": np.full(len(IDS), tick)})
        writer.readings.write([], 0, {tick: (1.0, 2.0)})
    writer.commit(Checkpoint({}, {}), [])
    writer.flush()
    expire(writer.store, writer.field, 2 * FILE_TICKS, [])
    findings = StoredFindings(store, "hall")
    left = [findings.at(i)["departure"][0] // FILE_TICKS for i in range(len(findings.times_ms))]
    assert left == [4, 5, 6, 7]
    assert (store.readings / "hall/findings/departure/c").names() == ["2", "3"]
    assert (store.readings / "hall/evidence/value/c").names() == ["1"]


def test_running_field_expires_its_own_readings(tmp_path):
    written(store := Store(tmp_path).prepared(), range(4))
    rig = Rig(store, make_spec(keep_ticks=10))
    rig.run(1)
    assert [file for file in kept(store) if file] == [2, 3]


def test_clock_that_is_decades_ahead_is_not_followed(tmp_path):
    rig = Rig(tmp_path, values=FAULTY, submit=fit_once)
    rig.run(5)
    rig.deliver(rig.field.poll(rig.now + 70 * 365 * 86_400))
    assert rig.field.report().next_tick == 5
    assert rig.troubles[Trouble.CLOCK] == 1
    assert_promise_kept(rig)
