"""Flow control, on a simulated link and clock."""

import heapq
import itertools
from collections import Counter

import pytest

from tests.edge.rig import FakeSource, Rig
from vedette_edge.loop import HubLoop
from vedette_edge.outbox import FIRST_WINDOW_BYTES, WINDOW
from vedette_edge.pacer import Pacer
from vedette_edge.protocol import Ack, Readings
from vedette_edge.size_limit import FIRST_LIMIT


def seqs(messages):
    return [message.seq for message in messages]


def with_backlog(ticks, sensors="abcde", share=2):
    source = FakeSource(sensors)
    hub = Rig(sources=[source])
    hub.plan(0, "", share=share)
    hub.poll(*range(3, ticks + 3))
    return hub, source


class SlowLink:
    """An uplink of `rate` bytes a second, and a coordinator that acknowledges twice a second."""

    LATENCY = 0.04

    def __init__(self, hub, rate):
        self.hub, self.rate, self.pacer = hub, rate, Pacer()
        hub.loop = HubLoop("site", "hub", hub.spool, hub.sources, pacer=self.pacer)
        self.events, self.order, self.free_at = [], itertools.count(), 0.0
        self.arrivals, self.unacked, self.delays = Counter(), [], {}

    def run(self, ticks, sensors):
        self.hub.loop.connected(self.hub.at(ticks[0]))
        for tick in ticks:
            self.at(tick, self.hub.hear, tick, sensors)
            for half in (0.2, 0.7):
                self.at(tick + half, self.commit)
        while self.events and self.events[0][0] < ticks.stop:
            now, _, action, arguments = heapq.heappop(self.events)
            action(*arguments, now)
            for message in self.hub.loop.poll(self.hub.at(now)):
                self.free_at = max(self.free_at, now) + message.wire_bytes / self.rate
                if "/readings/" in message.topic:
                    self.at(self.free_at + self.LATENCY, self.arrive, message)
            if self.pacer.take_request():
                self.at(max(self.free_at, now) + 2 * self.LATENCY, self.pacer.received)

    def at(self, when, action, *arguments):
        heapq.heappush(self.events, (when, next(self.order), action, arguments))

    def arrive(self, message, now):
        readings = Readings.decode(message.payload)
        self.arrivals[readings.seq] += 1
        self.unacked.append(readings.seq)
        self.delays.setdefault(tick := readings.time // 1000 % 10**6, now - tick)

    def commit(self, now):
        acked, self.unacked = self.unacked, []
        self.hub.deliver("ack", Ack.of(self.hub.spool.id, acked).encode(), now)


def test_window_follows_the_acks_and_live_readings_bypass_it():
    hub, _ = with_backlog(2000, [f"hall-{number}/temperature" for number in range(10)], share=10)
    live, *first = hub.plan(2003, "a")
    size = sum(len(message.encode()) for message in first)
    assert (live.seq, seqs(first)) == (2001, list(range(1, len(first) + 1)))
    assert size == pytest.approx(FIRST_WINDOW_BYTES, rel=0.02)
    assert seqs(hub.plan(2004, "a")) == [2002]
    second = hub.ack(seqs(first), at=2004)
    assert len(second) == pytest.approx(2 * len(first), rel=0.05)
    assert len(hub.ack(seqs(second), at=2004)) == WINDOW


def test_message_is_not_sent_again_while_acks_show_that_it_is_queued():
    hub = Rig()
    sent = [hub.plan(tick, "a", at=0, lockstep=True)[0] for tick in range(5)]
    assert hub.ack([1], at=10) + hub.ack([2], at=20) + hub.poll(34) == []
    assert hub.ack([4], at=34) == [sent[2]]  # overtaken, so lost
    assert hub.poll(48) == []
    assert sent[4] in hub.poll(49)


def test_backlog_drains_over_a_slow_link_without_delaying_live_answers():
    sensors = [f"hall-{number}/temperature" for number in range(50)]
    hub, _ = with_backlog(600, sensors, share=50)
    link, ticks = SlowLink(hub, rate=8000), range(603, 803)
    link.run(ticks, sensors)
    assert max(link.delays[tick] for tick in ticks) < 0.9
    assert len(hub.spool) <= 1
    assert set(link.arrivals.values()) == {1}


def test_link_that_cannot_keep_up_is_logged_and_its_queue_stays_short(caplog):
    sensors = [f"hall-{number}/temperature" for number in range(50)]
    hub = Rig(sources=[FakeSource(sensors)])
    link = SlowLink(hub, rate=500)
    link.run(range(300), sensors)
    assert "the link cannot keep up" in caplog.text
    assert link.free_at < 300 + 60
    assert link.arrivals.total() < 1.05 * len(link.arrivals)


@pytest.mark.parametrize("answer", [1 / 3, "broken " * 100])
def test_answer_that_is_too_large_goes_in_parts_and_loses_nothing(answer):
    source = FakeSource(f"sensor-{number}" for number in range(25_000))
    source.answers = dict.fromkeys(source.sensors[1:], answer)
    hub = Rig(sources=[source])
    parts = hub.plan(0, source.sensors)
    assert max(len(part.encode()) for part in parts) <= FIRST_LIMIT
    assert [part.more for part in parts] == [True] * (len(parts) - 1) + [False]
    assert sum(len(part.values) + len(part.errors) for part in parts) == 25_000
    assert len(hub.spool) == len(parts)
    hub.ack(seqs(parts), at=0)
    assert len(hub.spool) == 0


@pytest.mark.parametrize("hangs_up", [False, True])
def test_brokers_lower_limit_is_learnt(hangs_up, caplog):
    source = FakeSource(f"sensor-{number}" for number in range(3000))
    hub, stored = Rig(sources=[source]), {}
    sent = hub.plan(0, source.sensors, lockstep=True)
    for second in range(1, 200):
        passed = [message for message in sent if len(message.encode()) <= 10_000]
        stored |= {sensor: value for one in passed for sensor, value in one.values.items()}
        hub.deliver("ack", Ack.of(hub.spool.id, seqs(passed)).encode(), second)
        if hangs_up and len(passed) < len(sent):
            hub.loop.connected(hub.at(second))
        sent = hub.poll(second)
    assert (len(stored), len(hub.spool)) == (3000, 0)
    assert "may be the broker's limit" in caplog.text


def test_field_that_is_away_is_not_taken_for_a_size_limit():
    source = FakeSource(f"sensor-{number}" for number in range(3000))
    hub = Rig(sources=[source])
    sent = hub.plan(0, source.sensors, lockstep=True)
    assert hub.poll(*range(15, 76, 15)) == 5 * sent
