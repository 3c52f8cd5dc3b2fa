"""The two ends agree on a protocol and a numbering, whatever either of them becomes."""

from dataclasses import replace

import numpy as np
import pytest

from tests.coordinator.rig import HUBS, IDS, START, Rig, make_spec, normal
from vedette.live.hubs import lines
from vedette.live.hubs.troubles import Trouble
from vedette.sensors import SensorTable
from vedette.store.journal import unplaced
from vedette_edge import compact, size_limit
from vedette_edge.protocol import Publication

TOPIC = "vedette/v1/plant/a/readings/hall"


def kinds(publications):
    """Of their plans, readings and acks."""
    return {
        type(compact.decode(p.payload)).__name__ if compact.is_compact(p.payload) else "json"
        for p in publications
        if not p.topic.endswith("/status")
    }


def run_afresh(rig, ticks):
    """What crossed the link in these ticks."""
    rig.sent.clear()
    rig.heard.clear()
    rig.run(ticks)
    return rig.sent + [publication for *_, publication in rig.heard]


def test_both_protocols_store_the_same_and_the_second_takes_fewer_bytes(tmp_path):
    rigs = [Rig(tmp_path / str(n), values=normal(99, 2).round(1), protocol=n) for n in (1, 2)]
    for rig in rigs:
        rig.run(2)
    old, new = (run_afresh(rig, 40) for rig in rigs)
    assert (kinds(old), kinds(new)) == ({"json"}, {"Plan", "Batch"})  # so acks rode on plans
    assert sum(len(p.payload) for p in new) < sum(len(p.payload) for p in old) / 3
    for rig in rigs:
        rig.stop()
        rig.assert_all_stored()
        assert sum(map(len, rig.spools.values())) == 0
    np.testing.assert_array_equal(rigs[0].stored(), rigs[1].stored())


def test_report_counts_the_links_bytes_and_wake_ups(tmp_path):
    rig = Rig(tmp_path, make_spec(budget=12))
    rig.run(2)
    before = rig.field.report().totals
    crossed = run_afresh(rig, 10)
    after = rig.field.report().totals
    assert after.link_bytes - before.link_bytes == sum(p.wire_bytes for p in crossed)
    assert after.wake_ups - before.wake_ups == 20


def test_hub_and_field_may_each_go_back_to_protocol_1(tmp_path, monkeypatch):
    rig = Rig(tmp_path)
    rig.run(8)
    rig.hub_options["protocol"] = 1
    rig.restart_hub("a")
    rig.run(8)
    monkeypatch.setattr(lines.Lines, "hear_status", lambda *_: None)  # as version 0.1
    rig.crash()
    assert kinds(run_afresh(rig, 20)) == {"json"}
    rig.stop()
    rig.assert_all_stored()
    assert sum(map(len, rig.spools.values())) == 0


def test_readings_in_an_old_numbering_never_reach_the_wrong_sensor(tmp_path):
    rig = Rig(tmp_path, make_spec(budget=12, history=None, learn_ticks=500))
    rig.run(3)
    old = [publication for _, hub, publication in rig.heard if hub == "a"][-1]
    rig.stop()
    rig.cut_off = {"a"}
    rig.run(6)  # it spools t0 too, which then leaves the table
    rig.stop()
    rig.crash(replace(rig.spec, sensors=SensorTable.of(IDS[1:], hubs=HUBS[1:]), budget=11))
    rig.cut_off = set()
    rig.field.receive(old, rig.now)
    rig.run(35)
    rig.stop()
    aside = [record for page in unplaced(rig.store, "hall").pages() for record in page]
    for record in aside:
        tick = record["time"] // 1000 - int(START)
        assert (record["sensor"], record["value"]) == ("t0", rig.given[tick, 0])
        rig.given[tick, 0] = np.nan
    assert aside
    rig.assert_all_stored()


def test_long_numbering_and_large_answers_go_in_parts_and_are_judged(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "PART_CHARACTERS", 7)
    monkeypatch.setattr(size_limit, "FIRST_LIMIT", 140)
    rig = Rig(tmp_path, make_spec(budget=12))
    rig.values[20:, 5] += 3
    crossed = run_afresh(rig, 22)
    assert sum(kinds([publication]) == {"Numbering"} for publication in crossed) > 4
    assert sum(tick == 20 for tick, *_ in rig.heard) > 2
    rig.stop()
    rig.assert_all_stored()
    assert [(alarm.tick, alarm.sensors[0]) for alarm in rig.alarms()] == [(20, "t5")]
    assert rig.troubles == {}


def test_hub_with_nothing_to_read_is_seldom_sent_a_plan_and_does_not_rotate(tmp_path):
    rig = Rig(tmp_path, make_spec(budget=1))
    rig.run(2)
    plans = [p for p in run_afresh(rig, 120) if "/plan/" in p.topic]
    assert len(plans) < 0.75 * 2 * 120
    rig.stop()
    assert (np.isfinite(rig.stored()).sum(axis=1) == 1).all()


@pytest.mark.parametrize("fault", ["cut short", "unknown sensor", "a plan", "unknown kind"])
def test_malformed_binary_message_is_counted_and_dropped(tmp_path, fault):
    rig = Rig(tmp_path)
    rig.run(3)
    sound = [p.payload for _, hub, p in rig.heard if hub == "a" and kinds([p]) == {"Batch"}][-1]
    stray = compact.Batch(sound[1:7], "s", 1, [compact.Entry(1, 1, {0: 1.0, 6: 1.0})])
    payload = {
        "cut short": sound[:-2],
        "unknown sensor": stray.encode(),
        "a plan": compact.Plan(sound[1:7], 1, 1, [[0]]).encode(),
        "unknown kind": b"\xfe" + sound[1:],
    }[fault]
    rig.field.receive(Publication(TOPIC, payload), rig.now)
    rig.run(3)
    rig.stop()
    assert rig.troubles == {Trouble.MALFORMED: 1}
    rig.assert_all_stored()
