import json
from concurrent.futures import Future
from dataclasses import replace

import numpy as np
import pytest

from tests.coordinator.rig import IDS, SENSORS, START, Rig, make_spec, normal
from vedette.config.spec import Replay
from vedette.errors import InputError
from vedette.jobs import run_now
from vedette.live.hubs.troubles import Trouble
from vedette.sensors import SensorTable
from vedette.store.journal import unplaced
from vedette_edge.protocol import MAX_MESSAGE_BYTES, Plan, Publication
from vedette_models.detection.steerable import Steerable

TOPIC = "vedette/v1/plant/a/readings/hall"


def message(topic=TOPIC, **changes):
    body = {"spool": "other", "seq": 1, "time": int(START * 1000), "values": {}} | changes
    return Publication(topic, json.dumps(body).encode())


def set_aside(rig):
    pages = unplaced(rig.store, "hall").pages()
    return [(r["sensor"], r["value"], r["reason"]) for page in pages for r in page]


def faulty(tick=50, sensor=7, size=3.0):
    values = normal(1000, seed=2)
    values[tick:, sensor] += size
    return values


@pytest.fixture
def detector_inputs(monkeypatch):
    """Every value that reaches a detector from now on."""
    seen, judge = [], Steerable.judge

    def spy(self, sensors, values, *more, **named):
        seen.extend(values)
        return judge(self, sensors, values, *more, **named)

    return lambda: monkeypatch.setattr(Steerable, "judge", spy) or seen


def test_each_tick_reads_the_budget_and_stores_what_was_read(tmp_path):
    rig = Rig(tmp_path)
    rig.run(30)
    rig.stop()
    rig.assert_all_stored()
    assert np.isfinite(rig.stored()).sum(axis=1).tolist() == [4] * 30
    assert rig.field.report().saved == pytest.approx(2 / 3)
    assert rig.troubles == {}


def test_hubs_shares_sum_to_the_budget(tmp_path):
    rig = Rig(tmp_path, make_spec(budget=5), protocol=1)
    rig.exchange()
    assert sorted(Plan.decode(p.payload).share for p in rig.sent if "/plan/" in p.topic) == [2, 3]


def test_reading_stays_in_spool_until_it_is_in_the_store(tmp_path):
    rig = Rig(tmp_path)
    for _ in range(12):
        rig.run(1)
        unstored = np.isfinite(rig.given[len(rig.stored()) :]).any(axis=1).sum()
        assert sum(map(len, rig.spools.values())) >= unstored
    assert 0 < len(rig.stored()) < 12
    rig.stop()
    assert sum(map(len, rig.spools.values())) == 0


def test_tick_closes_at_its_deadline_without_a_hub_and_its_backlog_is_stored_later(tmp_path):
    rig = Rig(tmp_path)
    rig.run(5)
    rig.cut_off = {"b"}
    rig.run(20)
    assert rig.field.report().totals.ticks == 25
    assert rig.troubles[Trouble.MISSED_DEADLINE] > 0
    rig.cut_off = set()
    rig.run(5)
    rig.stop()
    rig.assert_all_stored()
    assert (np.isfinite(rig.stored()[10:25, 6:]).sum(axis=1) == 2).all()  # b's share, in rotation


def test_crash_loses_no_reading(tmp_path):
    rig = Rig(tmp_path)
    rig.run(8)
    rig.crash()
    rig.run(20)
    rig.stop()
    rig.assert_all_stored()


def test_fault_raises_an_alarm_that_names_sensor_and_size(tmp_path):
    rig = Rig(tmp_path, values=faulty())
    rig.run(100)
    (alarm,) = rig.alarms()  # no stop came: an alarm is committed at once
    assert (alarm.kind, alarm.sensors[0], alarm.units[0]) == ("change", "t7", "°C")
    assert 50 <= alarm.tick < 65
    assert alarm.sizes[0] == pytest.approx(3.0, rel=0.25)


def test_restart_neither_refits_nor_repeats_an_alarm(tmp_path):
    jobs = []
    rig = Rig(tmp_path, values=faulty(), submit=lambda *job: jobs.append(job) or run_now(*job))
    rig.run(80)
    before = rig.alarms()
    rig.crash()
    assert rig.field.report().phase == "watching"
    rig.run(40)
    assert [alarm.id for alarm in rig.alarms()] == [alarm.id for alarm in before]
    assert (len(before), len(jobs)) == (1, 1)


def test_replay_gives_the_same_result_when_its_field_restarts(tmp_path):
    results = []
    for name, crashes in (("calm", ()), ("crashing", (17, 44, 45, 70))):
        spec = make_spec(replay=Replay(0, 100))
        rig = Rig(tmp_path / name, spec, faulty(size=0.6))
        for step in range(1000):
            if rig.field.finished:
                break
            rig.now += 0.7
            rig.deliver(rig.field.poll(rig.now))
            if step in crashes:
                rig.crash()
        rig.stop()
        rig.assert_all_stored()
        results.append((rig.stored(), rig.alarms()))
    np.testing.assert_array_equal(results[0][0], results[1][0])
    assert results[0][1] == results[1][1] != []


def test_changed_budget_is_obeyed_after_a_restart(tmp_path):
    rig = Rig(tmp_path)
    rig.run(10)
    rig.stop()
    rig.crash(replace(rig.spec, budget=6))
    rig.run(10)
    rig.stop()
    assert np.isfinite(rig.stored()).sum(axis=1).tolist() == [4] * 10 + [6] * 10


def test_store_with_another_tick_is_refused(tmp_path):
    rig = Rig(tmp_path)
    with pytest.raises(InputError, match="stored with tick = 1s, not 2s"):
        rig.crash(replace(rig.spec, tick_ms=2000))


def test_learning_reads_everything_and_starts_with_the_first_answer(tmp_path):
    rig = Rig(tmp_path, make_spec(history=None, learn_ticks=60))
    rig.cut_off = {"a", "b"}
    rig.run(10)
    rig.cut_off = set()
    rig.run(70)
    rig.stop()
    assert np.isfinite(rig.stored()).sum(axis=1).tolist() == [0] * 10 + [SENSORS] * 60 + [4] * 10
    assert rig.field.report().phase == "watching"


def test_downtime_does_not_count_as_learning(tmp_path):
    rig = Rig(tmp_path, make_spec(history=None, learn_ticks=60))
    rig.run(35)
    rig.stop()
    rig.now += 100
    rig.crash()
    rig.run(20)
    assert rig.field.report().phase == "learning"
    rig.run(10)
    assert rig.field.report().phase == "watching"


def test_failed_fit_is_tried_again_while_readings_are_stored(tmp_path):
    tries = []

    def die():
        raise OSError("the worker died")

    rig = Rig(
        tmp_path, submit=lambda *job: tries.append(1) or run_now(*(job if tries[1:] else [die]))
    )
    rig.run(20)
    assert (rig.field.report().phase, len(rig.stored()) > 10) == ("fitting", True)
    rig.run(15)
    assert (rig.field.report().phase, len(tries)) == ("watching", 2)


def test_clock_that_goes_back_is_reported_and_repeats_no_tick(tmp_path, caplog):
    rig = Rig(tmp_path)
    rig.run(10)
    assert [p for p in rig.field.poll(rig.now - 8) if "/plan/" in p.topic] == []
    assert "the clock has gone back; no plans until 2027-01-15T08:00:10Z" in caplog.text


def test_hub_too_large_for_one_message_is_refused():
    table = SensorTable.of([f"sensor-{i}" for i in range(20_000)], hubs=["a"] * 20_000)
    with pytest.raises(InputError, match="hub a would not fit in one message"):
        make_spec(sensors=table)


def test_slow_fit_does_not_hold_up_the_ticks(tmp_path):
    rig = Rig(tmp_path, submit=lambda *_: Future())
    rig.run(6)
    rig.stop()
    assert rig.field.report().phase == "fitting"
    assert np.isfinite(rig.stored()).sum(axis=0).tolist() == [2] * SENSORS


def test_sensors_with_no_hub_in_the_table_are_found(tmp_path):
    rig = Rig(tmp_path, make_spec(sensors=SensorTable.of(IDS)))
    rig.run(30)
    rig.stop()
    assert np.isfinite(rig.stored()).sum(axis=1).tolist() == [0] + [4] * 29
    assert rig.troubles == {}


def test_nothing_is_acknowledged_while_the_store_fails(tmp_path, monkeypatch):
    rig = Rig(tmp_path)
    rig.run(2)

    def full(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full)
        rig.sent.clear()
        rig.run(20)
        assert not [p for p in rig.sent if "/ack/" in p.topic]
    assert rig.troubles[Trouble.FAILED_COMMIT] > 0
    rig.run(40)
    rig.stop()
    rig.assert_all_stored()


@pytest.mark.parametrize(
    ("bad", "trouble", "aside"),
    [
        (Publication(TOPIC, b"\xff{"), Trouble.MALFORMED, []),
        (Publication(TOPIC, b"[" * 100_000), Trouble.MALFORMED, []),
        (Publication("vedette/v1/plant/a b/status", b"{}"), Trouble.MALFORMED, []),
        (message(seq="1"), Trouble.MALFORMED, []),
        (message(pad="x" * MAX_MESSAGE_BYTES), Trouble.OVERSIZED, []),
        (message(values={"t0": float("inf")}), Trouble.NOT_FINITE, []),
        (message(values={"t0": "999"}), Trouble.NOT_FINITE, []),
        (message(values={"t0": 10**400}), Trouble.NOT_FINITE, []),
        (message(values={"x": 999}), Trouble.UNKNOWN_SENSOR, [("x", 999, "unknown sensor")]),
        (message(values={"t9": 999}), Trouble.WRONG_HUB, [("t9", 999, "wrong hub")]),
        (message(values={"t0": 999}, time=None), Trouble.UNPLACED, [("t0", 999, "no tick")]),
        (message(values={"t0": 999}, time=0), Trouble.UNPLACED, [("t0", 999, "no tick")]),
        (message(values={"t0": 999}, time=2**53), Trouble.UNPLACED, [("t0", 999, "no tick")]),
        (message(values={"t0": 999}, time=int(START + 99) * 1000), Trouble.EARLY, []),
        (message(values={"t0": 999}), Trouble.CONFLICT, [("t0", 999, "tick already read")]),
    ],
)
def test_bad_message_is_counted_and_harms_nothing(
    tmp_path, caplog, detector_inputs, bad, trouble, aside
):
    caplog.set_level("INFO")
    rig = Rig(tmp_path, make_spec(budget=SENSORS))
    rig.run(3)
    seen = detector_inputs()
    plans = rig.field.poll(rig.now)
    rig.field.receive(bad, rig.now)
    rig.deliver(plans)
    rig.run(3)
    rig.stop()
    assert rig.troubles[trouble] == 1
    assert str(trouble) in caplog.text
    assert set_aside(rig) == aside
    assert len(seen) == 3 * SENSORS
    assert max(seen) < 30
    rig.assert_all_stored()


def test_flood_from_one_hub_is_dropped_undecoded_and_spares_the_others(tmp_path):
    rig = Rig(tmp_path, make_spec(budget=SENSORS))
    for _ in range(5000):
        rig.field.receive(Publication(TOPIC, b"rubbish"), rig.now)
    assert (rig.troubles[Trouble.MALFORMED], rig.troubles[Trouble.FLOOD]) == (1024, 3976)
    rig.run(25)
    rig.stop()
    assert rig.troubles[Trouble.MISSED_DEADLINE] == 1  # hub a's own answer, which came again
    rig.assert_all_stored()


def test_repeated_and_late_messages_are_stored_once_and_miss_the_detector(
    tmp_path, detector_inputs
):
    rig = Rig(tmp_path)
    rig.cut_off = {"a", "b"}
    rig.run(3)
    seen = detector_inputs()
    late = message(values={"t0": 21.5})
    for _ in range(2):
        rig.field.receive(late, rig.now)
        rig.field.receive(late, rig.now)
        rig.run(2)
    rig.stop()
    assert rig.stored()[0, 0] == 21.5
    assert rig.field.report().totals.stored == 1
    assert rig.troubles[Trouble.REPEATED] == 3
    assert (seen, set_aside(rig)) == ([], [])
    assert len([p for p in rig.sent if "/ack/" in p.topic]) == 2  # the first may have been lost
