import threading
import tracemalloc

import pytest

from vedette.alarms.request import Request
from vedette.live.hubs.troubles import Tally, Trouble
from vedette.runtime.inbox import HUB_BYTES, TURN_BYTES, Inbox
from vedette_edge.outbox import WINDOW, WINDOW_BYTES
from vedette_edge.protocol import MAX_MESSAGE_BYTES, Publication


@pytest.fixture
def tally():
    return Tally("hall")


@pytest.fixture
def inbox(tally):
    return Inbox({"a", "b"}.__contains__, tally)


def message(hub, number=0, size=10):
    return Publication(f"vedette/v1/plant/{hub}/readings/hall", b"%*d" % (size, number))


def drain(inbox):
    return [one for turn in iter(inbox.take, []) for one in turn]


@pytest.mark.parametrize("size", [1, 10_000])
@pytest.mark.parametrize("name", ["a", "stranger-{}"])
@pytest.mark.slow
def test_flood_into_a_stalled_loop_takes_bounded_memory(inbox, tally, name, size):
    tracemalloc.start()
    for number in range(30_000):
        inbox.put(message(name.format(number), number, size))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1.1 * HUB_BYTES
    kept = [int(one.payload) for one in drain(inbox)]
    assert kept == list(range(tally.counts[Trouble.FLOOD], 30_000))


def test_quiet_hub_is_heard_first_and_loses_nothing_in_a_flood(inbox):
    for number in range(20_000):
        inbox.put(message("a", number, 1000))
        inbox.put(message("stranger", number, 1000))
        if number % 5000 == 0:
            inbox.put(message("b", number))
    turn = inbox.take()
    assert turn[:4] == [message("b", number) for number in range(0, 20_000, 5000)]
    assert sum(len(one.payload) for one in turn) <= 2 * TURN_BYTES


def test_whole_window_of_a_draining_hub_fits(inbox):
    sent = [message("a", number, WINDOW_BYTES // WINDOW) for number in range(WINDOW)]
    sent.append(message("a", size=MAX_MESSAGE_BYTES))
    for one in sent:
        inbox.put(one)
    assert drain(inbox) == sent


def test_oversized_message_is_not_kept(inbox, tally):
    inbox.put(message("a", size=MAX_MESSAGE_BYTES + 1))
    assert (drain(inbox), tally.counts) == ([], {Trouble.OVERSIZED: 1})


def test_repeated_requests_wait_once_and_in_order(inbox):
    requests = [Request(number, "hall", "refit") for number in (1, 2)]
    for request in requests * 100:
        inbox.ask(request)
    assert drain(inbox) == requests


def test_message_or_closing_ends_the_wait(inbox):
    threading.Timer(0.01, inbox.put, [message("a")]).start()
    inbox.wait(3600)
    assert inbox.take() == [message("a")]
    threading.Timer(0.01, inbox.close).start()
    inbox.wait(3600)
    assert inbox.take() == []
