import json
from concurrent.futures import Future

import numpy as np
import pytest
import xarray

from tests.coordinator.live.test_crashes import PowerCut, fit_once
from tests.coordinator.rig import Rig, make_spec, normal
from vedette.jobs import run_now
from vedette.live.loop import FieldLoop
from vedette.store.checkpoint import last_checkpoint
from vedette.store.journal import events
from vedette.store.log import Log
from vedette.store.readings_writer import MOST_PAGES, ReadingsWriter
from vedette.store.writer import FieldWriter


def commit(rig):
    """Runs until the field has just committed."""
    pages = Log(rig.store, "hall").numbers()[-1:]
    while Log(rig.store, "hall").numbers()[-1:] == pages:
        rig.deliver(rig.field.poll(rig.now))
        rig.now += 0.25


@pytest.mark.parametrize("report_ticks", [0, 10])
def test_crash_long_after_the_checkpoint_loses_no_evidence(tmp_path, report_ticks):
    rig = Rig(tmp_path, make_spec(report_ticks=report_ticks), submit=fit_once)
    rig.values[40:43, 5] = np.nan  # so that not all of each plan is answered
    rig.run(63)
    commit(rig)
    report, before = rig.field.report(), rig.field._checkpoint()
    assert last_checkpoint(rig.store, "hall").values["next_tick"] < 10
    rig.crash()
    before.values["health"]["grace_until"] = None  # hubs get time to connect after any start
    np.testing.assert_equal(vars(rig.field._checkpoint()), vars(before))
    assert rig.field.report().next_tick == report.next_tick
    assert rig.field.report().totals.stored == np.isfinite(rig.stored()).sum()


def test_checkpoints_are_few_the_log_stays_short_and_xarray_is_under_a_minute_behind(tmp_path):
    rig, saved = Rig(tmp_path, submit=fit_once), set()
    for done in range(1, 501):
        rig.run(1)
        saved.add(last_checkpoint(rig.store, "hall").values["next_tick"])
        if done % 7 == 0:
            seen = xarray.open_zarr(tmp_path / "readings.zarr", group="hall", consolidated=False)
            old = max(done - 59, 0)
            np.testing.assert_array_equal(seen.value[:old], rig.given[:old])
    assert np.diff(sorted(tick for tick in saved if tick > 10)).min() > 50
    assert Log(rig.store, "hall").numbers()[0] > 10
    rig.stop()
    assert Log(rig.store, "hall").numbers() == []
    seen = xarray.open_zarr(tmp_path / "readings.zarr", group="hall", consolidated=False)
    np.testing.assert_array_equal(seen.value, rig.given[:500])


def test_alarm_whose_checkpoint_was_never_saved_is_raised_again_from_the_log(tmp_path, monkeypatch):
    def die(*_):
        raise PowerCut

    rig = Rig(tmp_path, submit=fit_once)
    rig.values[20:, 3] += 3
    rig.run(20)
    with monkeypatch.context() as patch:
        patch.setattr(FieldWriter, "commit", die)
        with pytest.raises(PowerCut):
            rig.run(10)
    assert rig.alarms() == []
    rig.crash()
    rig.field.stop(rig.now)  # with no further reading
    assert [alarm.sensors for alarm in rig.alarms()] == [("t3",)]


def test_flushes_that_keep_failing_neither_fill_the_log_nor_repeat_an_event(tmp_path, monkeypatch):
    def refuse(_):
        raise PermissionError

    rig = Rig(tmp_path, submit=fit_once)
    rig.values[70:, 3] += 3
    rig.run(10)
    with monkeypatch.context() as patch:
        patch.setattr(ReadingsWriter, "flush", refuse)
        rig.run(300)
    assert len(Log(rig.store, "hall").unflushed()) == MOST_PAGES
    told = [json.dumps(page) for page in events(rig.store, "hall").pages()]
    assert len(set(told)) == len(told) > 0
    rig.run(60)
    rig.stop()
    rig.assert_all_stored()


def test_field_with_nothing_new_writes_no_pages(tmp_path):
    rig = Rig(tmp_path, make_spec(tick_ms=3_600_000), submit=run_now)
    pages = []
    for _ in range(2):
        for _ in range(100):
            rig.now += 10
            rig.exchange()
        pages.append(rig.field._writer.readings.next_page)
    assert pages[0] == pages[1]


def test_ticks_go_on_while_a_commit_hangs_and_an_alarm_outlives_its_failure(tmp_path):
    values, held = normal(200, seed=2), []
    values[10:, 3] += 3

    def write(*job):
        if held is None:
            return run_now(*job)
        held.append(Future())
        return held[-1]

    rig = Rig(tmp_path, values=values)
    rig.run(5)
    rig.stop()
    rig.field = FieldLoop("plant", rig.spec, rig.store, run_now, rig.now, write)
    for _ in range(2):  # the second of these commits holds the alarm
        before = rig.field.report().next_tick
        rig.run(20)
        assert rig.field.report().next_tick == before + 20
        assert len(rig.stored()) <= 6
        held.pop().set_exception(OSError("the disk is gone"))
        assert held == []
    held = None
    rig.run(40)
    rig.stop()
    rig.assert_all_stored()
    assert [(a.sensors, a.tick < 20) for a in rig.alarms()] == [(("t3",), True)]
