import math
import shutil

import numpy as np
import pytest

from vedette.alarms import events as reader
from vedette.alarms.alarm import Alarm
from vedette.alarms.events import committed_alarms
from vedette.store import journal
from vedette.store.backends.folder import Folder
from vedette.store.layout import Store

VOLUME = 8


@pytest.fixture(autouse=True)
def small_volumes(monkeypatch):
    for module in (journal, reader):
        monkeypatch.setattr(module, "VOLUME_PAGES", VOLUME)


def alarm(number, cleared_ms=None):
    return Alarm(f"a{number}", "hall", "stuck", number, number, ("t0",), (1.0,), ("",), cleared_ms)


def write(store, page, alarms):
    journal.events(store, "hall").write(page, [one.to_record() for one in alarms])


def test_reader_agrees_with_the_whole_journal_also_when_digests_are_lost(tmp_path):
    store, rng, latest = Store(tmp_path).prepared(), np.random.default_rng(0), {}
    for page in range(6 * VOLUME):
        active = [one.tick for one in latest.values() if one.cleared_ms is None]
        changed = [alarm(page), *(alarm(old, page) for old in active if rng.random() < 0.15)]
        write(store, page, changed)
        latest |= {one.id: one for one in changed}
        if page == 3 * VOLUME:
            shutil.rmtree(tmp_path / "fields/hall/digests")
        if page == 5 * VOLUME:
            (tmp_path / f"fields/hall/digests/{VOLUME:08d}.json").unlink()
        for since in (0, rng.integers(page + 1), page, math.inf) if page % 3 else ():
            wanted = {a for a in latest.values() if a.cleared_ms is None or a.cleared_ms >= since}
            assert set(committed_alarms(store, "hall", since)) == wanted


def test_recent_alarms_cost_no_more_to_read_in_an_old_store(tmp_path, monkeypatch):
    store, sizes, read = Store(tmp_path).prepared(), [], Folder.read

    def counted(place):
        sizes.append(len(read(place) or b""))
        return read(place)

    monkeypatch.setattr(Folder, "read", counted)
    write(store, 0, [alarm(0)])
    costs = {}
    for page in range(1, 12 * VOLUME + 1):
        write(store, page, [alarm(page, page)])
        sizes.clear()
        found = committed_alarms(store, "hall", page - 1)
        assert {one.tick for one in found} == {0, page - 1, page}
        costs[page] = len(sizes), sum(sizes)
    young, old = costs[3 * VOLUME], costs[12 * VOLUME]
    assert old == pytest.approx(young, rel=0.01)  # only the numbers have grown longer
