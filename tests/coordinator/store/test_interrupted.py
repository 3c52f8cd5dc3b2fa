"""Writes that are cut short at each step. live/test_crashes.py has those of a commit."""

import itertools

import numpy as np
import pytest

from tests.coordinator.rig import IDS
from vedette.sensors import SensorTable
from vedette.store.backends.folder import Folder
from vedette.store.checkpoint import Checkpoint
from vedette.store.evidence import read_evidence
from vedette.store.findings import StoredFindings, write_findings
from vedette.store.journal import Journal, events
from vedette.store.layout import Store
from vedette.store.log import Log
from vedette.store.readings import ReadingsReader, Row
from vedette.store.writer import FieldWriter


class PowerCut(Exception):
    pass


def cut_at_each_step(prepare, action):
    """Yields what `prepare(step)` gave, once `action` on it has died before its 1st, 2nd...
    change to a file. The dead process makes no later change either."""
    for step in itertools.count():
        subject, changes = prepare(step), itertools.count()

        def mortal(method, changes=changes, step=step):
            def change(*arguments):
                if next(changes) >= step:
                    raise PowerCut
                method(*arguments)

            return change

        with pytest.MonkeyPatch.context() as patch:
            for name in ("write", "delete"):
                patch.setattr(Folder, name, mortal(getattr(Folder, name)))
            try:
                action(subject)
            except PowerCut:
                pass
            else:
                assert step > 1
                return
        yield subject


def open_writer(store, ids=IDS):
    return FieldWriter(store, "hall", SensorTable.of(ids), 1000, 0)


def store_one(writer, tick, sensor):
    writer.readings.write([Row(tick, np.array([sensor]), np.array([1.5]))], tick + 1)


def cells(store):
    return [part.tolist() for part in ReadingsReader(store, "hall").cells(0, 10)]


def test_first_start_that_is_cut_short_needs_no_repair(tmp_path):
    def start(folder):
        return open_writer(Store(folder).prepared())

    for folder in cut_at_each_step(lambda step: tmp_path / str(step), start):
        store_one(writer := start(folder), 0, 3)
        writer.commit(Checkpoint({}, {}), [{"id": 1}])
        writer.publish()
        assert cells(Store.open(folder)) == [[0], [3], [1.5]]
        assert list(events(writer.store, "hall").pages()) == [[{"id": 1}]]


def test_adding_a_sensor_that_is_cut_short_loses_no_reading(tmp_path):
    def prepare(step):
        store_one(open_writer(store := Store(tmp_path / str(step)).prepared()), 0, 3)
        return store

    def widen(store):
        return open_writer(store, (*IDS, "new"))

    for store in cut_at_each_step(prepare, widen):
        store_one(widen(store), 1, len(IDS))
        assert cells(store) == [[0, 1], [3, len(IDS)], [1.5, 1.5]]


def test_flush_that_is_cut_short_loses_no_reading_and_no_evidence(tmp_path):
    expected = [[0, 0, 1, 5], [3, 4, 3, 3], [1.5] * 4]

    def prepare(step):
        store_one(writer := open_writer(Store(tmp_path / str(step)).prepared()), 0, 3)
        writer.flush()
        for tick, sensor in ((1, 3), (5, 3), (0, 4)):
            store_one(writer, tick, sensor)
        writer.readings.write([], 6, {5: (1.0, 2.0)})
        writer.commit(Checkpoint({}, {}), [])
        return writer

    for writer in cut_at_each_step(prepare, FieldWriter.flush):
        store = Store(writer.store.root)
        for _ in range(2):  # as the crash left it, and after the next start
            assert cells(store) == expected
            assert read_evidence(store, "hall", range(5, 6)).tolist() == [[1.0, 2.0]]
            (writer := open_writer(store)).recover()
            writer.flush()
        assert Log(store, "hall").numbers() == []


@pytest.mark.slow
@pytest.mark.parametrize("earlier", [[], [10]], ids=["first", "later"])
def test_sweep_that_is_cut_short_leaves_no_part_of_its_findings(tmp_path, earlier):
    def sweep(writer, tick, names=("departure",)):
        findings = {name: np.full(len(IDS), tick) for name in names}
        write_findings(writer.store, writer.field, IDS, tick, findings)

    def prepare(step):
        writer = open_writer(Store(tmp_path / str(step)).prepared())
        for tick in earlier:
            sweep(writer, tick)
        return writer

    for writer in cut_at_each_step(prepare, lambda w: sweep(w, 20, ("departure", "probability"))):
        assert (StoredFindings(writer.store, "hall").times_ms // 1000).tolist() == earlier
        sweep(writer, 30)
        stored = StoredFindings(writer.store, "hall")
        assert stored.stations == list(IDS)
        rows = [stored.at(index) for index in range(len(stored.times_ms))]
        assert [row["departure"][0] for row in rows] == [*earlier, 30]
        assert all(np.isnan(row["probability"]).all() for row in rows)


def test_binding_a_volume_that_is_cut_short_loses_no_page(tmp_path, monkeypatch):
    monkeypatch.setattr("vedette.store.journal.VOLUME_PAGES", 4)
    pages = [[{"n": n}] for n in range(5)]

    def prepare(step):
        journal = Journal(Folder(tmp_path / str(step)))
        for number, page in enumerate(pages[:4]):
            journal.write(number, page)
        return journal

    for journal in cut_at_each_step(prepare, lambda journal: journal.write(4, pages[4])):
        assert list(journal.pages()) == pages[:4]
        journal.write(4, pages[4])
        assert list(journal.pages()) == pages
