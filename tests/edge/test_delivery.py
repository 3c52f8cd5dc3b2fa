import random
import sqlite3
from contextlib import closing

import pytest

from vedette_edge.spool import Spool, SpoolError


def seqs(messages):
    return [message.seq for message in messages]


def test_reading_stays_in_spool_until_coordinator_acks(hub):
    sent = seqs(hub.plan(0, "a"))
    hub.plan(0, "", field="other")
    hub.ack(sent, at=0, spool="another")
    hub.ack(sent, at=0, field="other")
    assert len(hub.spool) == 1
    hub.ack(sent, at=0)
    assert len(hub.spool) == 0


def test_unacknowledged_reading_is_sent_again_every_15_seconds(hub):
    sent = hub.plan(0, "a", lockstep=True)
    assert [hub.poll(at) for at in (14, 15, 29, 30)] == [[], sent, [], sent]


def test_reconnect_sends_the_spool_again(hub):
    sent = hub.plan(0, "a") + hub.plan(1, "b")
    hub.loop.disconnected()
    assert hub.loop.poll(hub.at(1.2)) == []
    hub.loop.connected(hub.at(1.5))
    assert hub.poll(1.5) == sent


@pytest.mark.parametrize("seed", range(3))
def test_losses_and_restarts_neither_lose_nor_double_a_reading(disk_hub, seed):
    hub, chance, stored = disk_hub, random.Random(seed), {}
    for tick in range(200):
        loss = 0.5 if tick < 150 else 0
        if chance.random() < loss / 10:
            hub.restart()
            hub.loop.connected(hub.at(tick))
        sent = hub.poll(tick) if chance.random() < loss else hub.plan(tick, "ab")
        while arrived := [message for message in sent if chance.random() >= loss]:
            for message in arrived:
                assert stored.setdefault(message.time, message) == message
            sent = [] if chance.random() < loss else hub.ack(seqs(arrived), at=tick)
    assert len(hub.spool) == 0
    assert len(stored) == len(hub.source.reads)


def test_seq_never_repeats_after_the_spool_empties(disk_hub):
    (first,) = disk_hub.plan(0, "a")
    disk_hub.ack([first.seq], at=0)
    disk_hub.restart()
    disk_hub.loop.connected(disk_hub.at(1))
    (second,) = disk_hub.plan(1, "a")
    assert (second.spool, second.seq) == (first.spool, first.seq + 1)


def test_second_agent_on_a_spool_is_refused(disk_hub):
    for _ in ("new spool", "reopened spool"):
        with pytest.raises(SpoolError, match="in use by another agent"):
            Spool(disk_hub.path)
        disk_hub.restart()


@pytest.mark.parametrize(
    ("pragma", "complaint"),
    [("user_version = 2", "upgrade vedette-edge"), ("application_id = 0", "not a spool")],
)
def test_newer_or_foreign_database_is_refused(tmp_path, pragma, complaint):
    path = tmp_path / "spool.db"
    Spool(path).close()
    with closing(sqlite3.connect(path)) as database:
        database.execute(f"PRAGMA {pragma}")
    with pytest.raises(SpoolError, match=complaint):
        Spool(path)
