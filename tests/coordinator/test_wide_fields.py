import numpy as np

from tests.coordinator.rig import Rig, normal
from vedette.live import loop
from vedette.store.field import last_checkpoint


def test_large_checkpoint_is_saved_less_often_but_costs_no_reading_or_alarm(tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "CHECKPOINT_BYTES_A_SECOND", 1)
    values = normal(200, seed=2)
    values[100:, 3] += 3
    rig, saved = Rig(tmp_path, values=values), set()
    for _ in range(100):
        rig.run(1)
        saved.add(last_checkpoint(rig.store, "hall").values.get("next_tick"))
    (gap,) = np.diff(sorted(saved - {None}))
    assert 0 <= gap - loop.MAX_CHECKPOINT_SECONDS <= loop.COMMIT_SECONDS  # with the next commit
    assert len(rig.stored()) >= 100 - loop.COMMIT_SECONDS

    rig.run(10)
    rig.crash()
    rig.run(40)
    rig.stop()
    assert [(alarm.kind, alarm.sensors) for alarm in rig.alarms()] == [("change", ("t3",))]
    assert rig.alarms()[0].tick < 110
    np.testing.assert_array_equal(rig.stored(), rig.given[:150])
