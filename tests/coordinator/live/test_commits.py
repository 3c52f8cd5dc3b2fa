import json
from concurrent.futures import Future
from dataclasses import replace

import numpy as np
import pytest
import xarray

from tests.coordinator.live.test_crashes import (
    FAULTY,
    STRAY,
    PowerCut,
    assert_promise_kept,
    fit_once,
    prepare_full_commit,
    send_stray,
)
from tests.coordinator.rig import HUBS, IDS, SENSORS, START, Rig, make_spec, normal
from vedette.jobs import run_now
from vedette.live.commits import Commits
from vedette.live.hubs.troubles import Trouble
from vedette.live.judges.health import CALM_TICKS
from vedette.live.judges.panel import Observed
from vedette.live.loop import FieldLoop
from vedette.live.trail import judged_ticks, pack_trail
from vedette.sensors import SensorTable
from vedette.store.backends.folder import Folder
from vedette.store.checkpoint import last_checkpoint
from vedette.store.journal import Journal, events
from vedette.store.log import Cells, Log, Page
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


def raise_alarm(rig):
    rig.values[20:, 3] += 3
    while not rig.alarms():
        rig.run(1)


def journal(rig):
    return list(events(rig.store, "hall").pages())


def test_alarm_takes_no_checkpoint_and_a_crash_neither_repeats_nor_forgets_it(tmp_path):
    rig = Rig(tmp_path, submit=fit_once)
    raise_alarm(rig)
    assert last_checkpoint(rig.store, "hall").values["next_tick"] < 10
    told = journal(rig)
    rig.crash()
    rig.field.stop(rig.now)  # with no further reading
    assert journal(rig) == told
    rig.crash()
    rig.values[int(rig.now - START) :, 3] -= 3
    rig.run(150)
    assert [(alarm.id, alarm.condition) for alarm in rig.alarms()] == [
        (told[0][0]["id"], "cleared")
    ]


@pytest.mark.parametrize("step", [(Journal, "write"), (FieldWriter, "commit")])
def test_alarm_that_reached_only_the_log_is_raised_after_a_crash(tmp_path, monkeypatch, step):
    """If a checkpoint is due, that is to hold the event, and the log holds only its readings."""

    def die(*_):
        raise PowerCut

    rig = Rig(tmp_path, submit=fit_once)
    rig.run(20)
    with monkeypatch.context() as patch:
        patch.setattr(*step, die)
        if step[0] is FieldWriter:
            patch.setattr(Commits, "due", lambda commits, _: bool(commits._waiting.events))
            rig.field._commits.want_checkpoint()
        with pytest.raises(PowerCut):
            raise_alarm(rig)
    assert rig.alarms() == []
    rig.crash()
    rig.field.stop(rig.now)
    assert [[event["sensors"] for event in page] for page in journal(rig)] == [[["t3"]]]


def with_high(high):
    return make_spec(sensors=replace(make_spec().sensors, high=np.full(SENSORS, high)))


def test_logged_alarm_that_new_settings_do_not_raise_again_is_superseded(tmp_path):
    rig = Rig(tmp_path, with_high(100.0), submit=fit_once)
    rig.values[20:, 3] += 200
    rig.run(26)
    assert [(alarm.kind, alarm.condition) for alarm in rig.alarms()] == [("range", "active")]
    rig.crash(with_high(1000.0))
    rig.run(1)
    assert [alarm.condition for alarm in rig.alarms() if alarm.kind == "range"] == ["superseded"]


def clear_older_range_alarm(rig):
    """Returns the alarm as the checkpoint has it. Only the log knows that it has cleared."""
    rig.values[30:40, 3] += 200
    rig.run(40)
    rig.stop()
    (opened,) = rig.alarms()
    rig.crash()
    rig.run(65)
    assert [(alarm.kind, alarm.condition) for alarm in rig.alarms()] == [("range", "cleared")]
    assert last_checkpoint(rig.store, "hall").values["next_tick"] < 50
    return opened


def test_older_alarm_that_the_log_cleared_stays_so_and_a_new_limit_raises_another(tmp_path):
    rig = Rig(tmp_path, with_high(100.0), submit=fit_once)
    opened = clear_older_range_alarm(rig)
    rig.crash(with_high(np.where(np.arange(SENSORS) == 3, 5.0, 100.0)))
    rig.run(1)
    ranges = [(alarm.id == opened.id, alarm.condition) for alarm in rig.alarms()]
    assert ranges == [(True, "cleared"), (False, "active")]


def test_restored_alarm_keeps_the_id_of_the_change_that_it_took_over(tmp_path, monkeypatch):
    rig = Rig(tmp_path, with_high(100.0), submit=fit_once)
    rig.values[20:30, 3] += 3
    opened = clear_older_range_alarm(rig)
    assert opened.tick < 30
    monkeypatch.setitem(CALM_TICKS, "range", 100)
    rig.crash()
    rig.run(1)
    assert rig.alarms() == [opened]
    rig.run(50)
    assert [(alarm.id, alarm.condition) for alarm in rig.alarms()] == [(opened.id, "cleared")]


def test_older_alarm_that_the_log_cleared_stays_so_if_no_judge_follows_it(tmp_path):
    rig = Rig(tmp_path, with_high(100.0), submit=fit_once)
    clear_older_range_alarm(rig)
    told = journal(rig)
    rig.submit = lambda *_: Future()  # the fit for the new table never ends
    rig.crash(make_spec(sensors=SensorTable.of(IDS[:-1], hubs=HUBS[:-1]), history=None))
    rig.run(1)
    assert journal(rig) == told


@pytest.mark.parametrize("checkpoint", [False, True])
@pytest.mark.parametrize("file", ["log", "unplaced", "state.npz", "events", "readings.zarr"])
def test_write_that_fails_neither_repeats_an_event_nor_miscounts(
    tmp_path, monkeypatch, file, checkpoint
):
    rig, write, refused = Rig(tmp_path, values=FAULTY, submit=fit_once), Folder.write, []

    def refuse_once(place, content):
        if file in place.path.relative_to(tmp_path).parts and not refused:
            refused.append(place)
            raise PermissionError
        write(place, content)

    prepare_full_commit(rig, checkpoint)
    monkeypatch.setattr(Folder, "write", refuse_once)
    rig.run(20)
    send_stray(rig)
    rig.field._commits.hurry()  # so that a checkpoint is written in either case
    assert_promise_kept(rig, aside=[STRAY])
    assert rig.troubles[Trouble.FAILED_COMMIT] == len(refused) == 1
    assert rig.field.report().totals.stored == np.isfinite(rig.given).sum()


def test_trail_keeps_who_was_absent_and_what_was_not_due():
    judged = [
        Observed(7, np.array([4, 1, 9]), np.array([1]), np.array([0.5]), ["b"], [4, 9]),
        Observed(8, np.array([2, 3]), np.array([2, 3]), np.array([1.5, 2.5]), [], []),
    ]
    page = Page(Cells.joined([]), {}, 9, 0, pack_trail(judged, {}))
    again = judged_ticks([Page.decode(page.encode())])
    np.testing.assert_equal(list(again), judged)


def test_deleted_page_does_not_make_new_events_overwrite_old_ones(tmp_path):
    rig = Rig(tmp_path, submit=fit_once)
    raise_alarm(rig)
    told, log = journal(rig), Log(rig.store, "hall")
    log.place(log.numbers()[-2]).delete()
    rig.crash()
    rig.values[:, 8] += 3
    rig.run(20)
    assert journal(rig)[: len(told)] == told
    assert "t8" in {sensor for alarm in rig.alarms() for sensor in alarm.sensors}


def test_hubs_get_time_to_connect_after_a_clean_stop(tmp_path):
    rig = Rig(tmp_path, submit=fit_once)
    rig.run(60)
    rig.stop()
    rig.crash()
    rig.cut_off = {"a"}
    rig.run(25)
    assert rig.alarms() == []
    rig.run(40)
    assert [(alarm.kind, alarm.hub) for alarm in rig.alarms()] == [("silent", "a")]


def test_crash_leaves_the_alarm_of_a_hub_that_the_table_does_not_name(tmp_path):
    rig = Rig(tmp_path, make_spec(sensors=SensorTable.of(IDS)), submit=fit_once)
    rig.run(60)
    rig.cut_off = {"a"}
    while not (before := rig.alarms()):
        rig.run(1)
    rig.crash()
    rig.field.stop(rig.now)
    assert rig.alarms() == before
    assert before[0].hub == "a"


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
