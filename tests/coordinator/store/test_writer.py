import json
import os
import sqlite3
import zipfile

import numpy as np
import pytest
import xarray
import zarr

from vedette.alarms.alarm import Alarm
from vedette.alarms.database import AlarmDatabase
from vedette.errors import InputError
from vedette.sensors import SensorTable
from vedette.store.backends.folder import Folder
from vedette.store.checkpoint import Checkpoint
from vedette.store.description import StoredField
from vedette.store.journal import Journal, events
from vedette.store.layout import Store
from vedette.store.readings import ReadingsReader, Row
from vedette.store.writer import FieldWriter

IDS = ("a/t", "naïve, 1", "=3")
START_MS = 1_700_000_000_000
ALARM = Alarm("1f", "hall", "change", 3, START_MS, ("a/t",), (1.5,), ("K",))


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path).prepared()


def open_writer(store, table=None):
    return FieldWriter(store, "hall", table or SensorTable.of(IDS), 500, START_MS)


def row(tick, sensor, value):
    return Row(tick, np.array([sensor]), np.array([value]))


def open_dataset(store):
    """Once a new writer has flushed whatever the last one had only logged."""
    stored = StoredField.load(store, "hall")
    open_writer(store, stored.sensors).flush()
    return xarray.open_zarr(store.root / "readings.zarr", group="hall", consolidated=False)


@pytest.mark.filterwarnings("error::UserWarning", "error::FutureWarning")
def test_xarray_opens_the_readings(store):
    open_writer(store).readings.write([row(0, 1, 0.1), row(9000, 2, -2.5)], ticks=9002)
    value = open_dataset(store).value
    assert (value.dims, value.dtype, value.shape) == (("time", "sensor"), np.float64, (9002, 3))
    assert value.sensor.values.tolist() == list(IDS)
    assert value.sel(time="2023-11-14T22:13:20.000", sensor="naïve, 1") == 0.1
    assert value.sel(time="2023-11-14T23:28:20.000", sensor="=3") == -2.5
    assert value.count() == 2


@pytest.mark.parametrize("flushed", [False, True])
@pytest.mark.parametrize("restarted", [False, True])
def test_reading_is_never_overwritten(store, flushed, restarted):
    readings = open_writer(store).readings
    readings.write([row(0, 0, 1.0)], ticks=1)
    if flushed:
        readings.flush()
    if restarted:
        readings = open_writer(store).readings
    before = readings.write([row(0, 0, 2.0), row(0, 1, 3.0), row(0, 1, 4.0)], ticks=1)
    np.testing.assert_array_equal(before, [1.0, np.nan, 3.0])
    np.testing.assert_array_equal(open_dataset(store).value, [[1.0, 3.0, np.nan]])


def test_every_file_is_synced(store, monkeypatch):
    synced, fsync = set(), os.fsync
    monkeypatch.setattr(os, "fsync", lambda fd: synced.add(os.fstat(fd).st_ino) or fsync(fd))
    writer = open_writer(store)
    writer.readings.write([row(0, 0, 1.0)], ticks=1)
    writer.flush()
    writer.commit(Checkpoint({}, {}), [ALARM.to_record()])
    writer.publish()
    written = [*store.root.glob("readings.zarr/hall/**/*"), *store.root.glob("fields/hall/**/*")]
    assert [p for p in written if p.stat().st_ino not in synced and p.parent.name != "writer"] == []


def test_growth_cut_short_is_finished_on_opening(store):
    writer = open_writer(store)
    writer.readings.write([row(0, 0, 1.0)], ticks=1)
    writer.flush()
    zarr.open_array(store.root / "readings.zarr", path="hall/time").resize((4,))
    open_writer(store)
    assert np.diff(open_dataset(store).time).tolist() == [500_000_000] * 3


def test_event_committed_just_before_a_crash_is_published_on_recovery(store):
    open_writer(store).commit(Checkpoint({"n": 1}, {"x": np.arange(3)}), [ALARM.to_record()])
    assert list(events(store, "hall").pages()) == []
    checkpoint, _ = open_writer(store).recover()
    assert (checkpoint.values, checkpoint.arrays["x"].tolist()) == ({"n": 1}, [0, 1, 2])
    assert [Alarm.from_record(r) for (r,) in events(store, "hall").pages()] == [ALARM]


def test_copying_an_alarm_twice_is_harmless(store):
    writer = open_writer(store)
    for _ in range(2):
        writer.commit(Checkpoint({}, {}), [ALARM.to_record()])
        writer.publish()
    database = AlarmDatabase(store.alarms)
    assert list(database.intake.copy_events(store, "hall")) == [ALARM]
    assert list(database.intake.copy_events(store, "hall")) == []
    assert [(entry.alarm, entry.state) for entry in database.entries()] == [(ALARM, "open")]


def test_sensor_table_comes_back_from_the_store(store):
    table = SensorTable.of(
        IDS,
        coordinates=np.array([[1, 2], [np.nan, np.nan], [3, 4.5]]),
        low=np.array([0, -np.inf, 1]),
        covariates={"height": np.array([5, np.nan, 7])},
    )
    open_writer(store, table)
    np.testing.assert_equal(vars(StoredField.load(store, "hall").sensors), vars(table))


def test_page_that_may_have_been_read_is_not_changed_after_a_failed_write(store, monkeypatch):
    writer, write = open_writer(store), Journal.write

    def lands_but_times_out(*arguments):
        write(*arguments)
        raise TimeoutError

    writer.commit(Checkpoint({}, {}), [{"id": 1}])
    with monkeypatch.context() as patch:
        patch.setattr(Journal, "write", lands_but_times_out)
        with pytest.raises(TimeoutError):
            writer.publish()
    writer.commit(Checkpoint({}, {}), [{"id": 1}, {"id": 2}])
    writer.publish()
    assert list(events(store, "hall").pages()) == [[{"id": 1}], [{"id": 1}, {"id": 2}]]


def test_readings_without_their_description_are_not_written_over(store):
    open_writer(store).readings.write([row(0, 0, 1.0)], ticks=1)
    (description := store.root / "fields/hall/field.json").rename(store.root / "kept")
    with pytest.raises(InputError, match=r"has readings but no field\.json"):
        open_writer(store)
    (store.root / "kept").rename(description)
    assert open_dataset(store).value.count() == 1


@pytest.mark.parametrize(("width", "across"), [(10_000, 1), (50_000, 2)])
def test_wide_field_makes_a_row_of_files_in_512_ticks(store, width, across):
    writer = open_writer(store, SensorTable.of([str(i) for i in range(width)]))
    ticks, sensors = np.arange(0, 1024, 128), np.array([0, width // 2, width - 1])
    writer.readings.write([Row(int(t), sensors, t + sensors / 1e4) for t in ticks], ticks=1024)
    writer.flush()
    files = [f"{down}/{column}" for down in range(2) for column in range(across)]
    assert (store.readings / "hall/value/c").files() == files
    expected = ticks[:, None] + sensors / 1e4
    np.testing.assert_array_equal(open_dataset(store).value[ticks, sensors], expected)
    np.testing.assert_array_equal(ReadingsReader(store, "hall").cells(0, 1024)[2], expected.ravel())


def test_only_repetitive_arrays_of_a_checkpoint_are_compressed(store):
    noise = np.random.default_rng(0).normal(size=(500, 20)).T
    arrays = {"noise": noise, "zeros": np.zeros(10_000), "none": np.zeros(0), "one": np.array(1.5)}
    open_writer(store).commit(Checkpoint({}, arrays), [])
    np.testing.assert_equal(open_writer(store).recover()[0].arrays, arrays)
    with zipfile.ZipFile(store.root / "fields/hall/state.npz") as archive:
        assert archive.getinfo("noise.npy").compress_type == zipfile.ZIP_STORED
        assert archive.getinfo("zeros.npy").compress_size < 1000


def test_file_that_is_replaced_while_it_is_read_is_read_as_it_was(store, monkeypatch):
    writer = open_writer(store, SensorTable.of([str(i) for i in range(5000)]))
    writer.readings.write([row(100, 4999, 1.0)], ticks=101)
    writer.flush()
    readings, read, path = (
        ReadingsReader(store, "hall"),
        Folder.read,
        store.readings / "hall/value/c/0/0",
    )

    def read_and_then_replace(place):
        content = read(place)
        path.write(content[::-1])
        return content

    monkeypatch.setattr(Folder, "read", read_and_then_replace)
    assert readings.column(4999, 100, 101).tolist() == [1.0]


def test_newer_formats_are_refused(store):
    marker = store.root / "readings.zarr/zarr.json"
    marker.write_text(json.dumps({"attributes": {"vedette_format": 99}}))
    with pytest.raises(InputError, match=r"format 99.*upgrade Vedette"):
        Store(store.root).prepared()
    sqlite3.connect(store.alarms).execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match=r"format 99.*upgrade Vedette"):
        AlarmDatabase(store.alarms)
