from concurrent.futures import Future

import numpy as np

from tests.coordinator.rig import Rig, normal
from vedette.jobs import run_now
from vedette.live import commits
from vedette.live.loop import FieldLoop
from vedette.store.checkpoint import last_checkpoint


def test_large_checkpoint_is_saved_less_often_but_costs_no_reading_or_alarm(tmp_path, monkeypatch):
    monkeypatch.setattr(commits, "CHECKPOINT_BYTES_A_SECOND", 1)
    values = normal(200, seed=2)
    values[100:, 3] += 3
    rig, saved = Rig(tmp_path, values=values), set()
    for _ in range(100):
        rig.run(1)
        saved.add(last_checkpoint(rig.store, "hall").values.get("next_tick"))
    (gap,) = np.diff(sorted(saved - {None}))
    assert (
        0 <= gap - commits.MAX_CHECKPOINT_SECONDS <= commits.COMMIT_SECONDS
    )  # with the next commit
    assert len(rig.stored()) >= 100 - commits.COMMIT_SECONDS

    rig.run(10)
    rig.crash()
    rig.run(40)
    rig.stop()
    assert [(alarm.kind, alarm.sensors) for alarm in rig.alarms()] == [("change", ("t3",))]
    assert rig.alarms()[0].tick < 110
    np.testing.assert_array_equal(rig.stored(), rig.given[:150])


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
