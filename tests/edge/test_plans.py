import logging
import math

import pytest

from tests.edge.rig import FakeSource, Rig, time_of
from vedette_edge.protocol import Publication, Status


def test_hub_reads_only_the_planned_sensors_that_it_has(hub):
    (answer,) = hub.plan(7, "bxdb")
    assert hub.source.reads == [(7, "bd")]
    assert (answer.time, answer.values) == (time_of(7), {"b": 7, "d": 7})
    assert list(answer.errors) == ["x"]


def test_plan_without_sensors_gets_no_answer_and_holds_off_rotation(hub):
    assert [hub.plan(tick, "") for tick in range(6)] == [[]] * 6
    assert hub.source.reads == []


def test_hub_answers_even_when_every_sensor_fails(hub):
    hub.source.answers = {"a": "unplugged", "b": math.nan, "c": math.inf}
    (answer,) = hub.plan(0, "abc")
    assert answer.values == {}
    assert answer.errors.keys() == set("abc")


def test_source_that_raises_costs_only_its_own_sensors():
    broken = FakeSource("x")
    broken.read = lambda sensors, tick: 1 / 0
    (answer,) = Rig(sources=[broken, FakeSource("a")]).plan(0, "xa")
    assert answer.values == {"a": 0}
    assert "ZeroDivisionError" in answer.errors["x"]


def test_repeated_plan_sends_the_same_message_without_reading(hub):
    first = hub.plan(0, "a")
    assert hub.plan(0, "ab", at=0.5) == first
    hub.ack([first[0].seq], at=0.6)
    assert hub.plan(0, "a", at=0.7) == []
    assert hub.source.reads == [(0, "a")]


def test_tick_is_not_read_again_after_a_restart(disk_hub):
    first = disk_hub.plan(0, "a")
    disk_hub.restart()
    disk_hub.loop.connected(disk_hub.at(0.4))
    assert disk_hub.plan(0, "a", at=0.5) == first
    assert disk_hub.source.reads == [(0, "a")]


def test_new_epoch_starts_the_ticks_again(hub):
    hub.plan(9, "a")
    hub.plan(0, "b", at=9.5, epoch="new")
    assert hub.source.reads == [(9, "a"), (0, "b")]


def test_only_the_newest_waiting_plan_is_obeyed(hub):
    for tick, sensors in [(1, "a"), (3, "c"), (2, "b")]:
        hub.hear(tick, sensors, at=3)
    hub.poll(3)
    assert hub.source.reads == [(3, "c")]


def test_stale_plan_is_not_obeyed_but_moves_the_count(hub):
    hub.plan(0, "")
    assert hub.plan(1, "a", at=2) == []
    hub.plan(2, "b", at=3)
    assert hub.source.reads == [(2, "b")]


def test_plan_that_went_stale_while_the_hub_was_busy_is_not_obeyed(hub):
    hub.hear(0, "a", at=0)
    assert hub.poll(1.2) == []


def test_lockstep_never_rotates_nor_goes_by_the_clock(hub):
    hub.plan(0, "a", lockstep=True)
    hub.poll(10, 11)
    hub.plan(1, "b", at=12, lockstep=True)
    assert hub.source.reads == [(0, "a"), (1, "b")]


def test_retained_plan_is_ignored(hub):
    assert hub.plan(0, "a", retain=True) == []


@pytest.mark.parametrize("kind", ["plan", "ack", "readings"])
@pytest.mark.parametrize("payload", [b"", b"\xff", b"[]", b'{"tick": -1}'])
def test_malformed_message_is_counted_and_the_hub_goes_on(hub, kind, payload):
    hub.deliver(kind, payload, at=0)
    hub.loop.receive(Publication("elsewhere", payload), hub.at(0))
    assert hub.loop.rejected == 2
    assert hub.plan(0, "a")


def test_each_field_has_its_own_ticks(hub):
    assert hub.plan(50, "a", at=0, field="one")
    assert hub.plan(3, "b", at=0, field="two")


def test_status_is_retained_and_refreshed(hub):
    assert [message.retain for message in hub.loop.poll(hub.at(0))] == [True]
    hub.plan(0, "a", lockstep=True)
    hub.poll(29)
    (status,) = hub.loop.poll(hub.at(30))
    assert status.topic == "vedette/v1/site/hub/status"
    said = Status.decode(status.payload)
    assert said == Status(online=True, backlog=1, run=said.run, sensors=5, fields=1, protocol=2)
    assert len(status.payload) < 80 + len(',"protocol":2')


def test_hub_waits_for_its_first_plan_and_says_so(caplog):
    with caplog.at_level(logging.INFO):
        hub = Rig()
    hub.poll(0, 10, 1000)
    assert hub.source.reads == []
    assert "waiting for the first plan" in caplog.text
