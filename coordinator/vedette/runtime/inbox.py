"""What waits for a field's loop. It is bounded, and no hub has to wait behind another's flood."""

import contextlib
import threading
from collections import deque
from collections.abc import Callable
from queue import Empty, SimpleQueue

from vedette.alarms.request import Request
from vedette.live.hubs.troubles import Tally, Trouble
from vedette_edge.protocol import MAX_MESSAGE_BYTES, PREFIX, Publication

HUB_BYTES = 4 * 2**20  # twice what a hub that drains its spool has under way
TURN_BYTES = 512 * 2**10  # of each hub's, before the loop may look at its clock again
OVERHEAD_BYTES = 512  # more than the objects around a payload take
_HUB_LEVEL = PREFIX.count("/") + 2


def _size(message: Publication) -> int:
    return len(message.topic) + len(message.payload) + OVERHEAD_BYTES


class _Queue:
    def __init__(self) -> None:
        self.messages: deque[Publication] = deque()
        self.size = 0

    def push(self, message: Publication) -> None:
        self.messages.append(message)
        self.size += _size(message)

    def pop(self) -> Publication:
        self.size -= _size(self.messages[0])
        return self.messages.popleft()


class Inbox:
    """Safe between threads. A dropped message is not acknowledged, so its hub sends it again."""

    def __init__(self, is_known: Callable[[str], bool], tally: Tally) -> None:
        self._is_known, self._tally = is_known, tally  # all other names share one queue
        self._queues: dict[str, _Queue] = {}
        self._requests: dict[int, Request] = {}  # by number: each comes until it is carried out
        self.closed = False
        self._lock = threading.Lock()
        self._bell: SimpleQueue[None] = SimpleQueue()  # wakes sooner than a Condition does

    def put(self, message: Publication) -> None:
        if len(message.payload) > MAX_MESSAGE_BYTES:
            excess = f"{len(message.payload)} bytes is over the limit of {MAX_MESSAGE_BYTES}"
            self._tally.note(Trouble.OVERSIZED, f"refused a message on {message.topic!r}: {excess}")
            return
        hub = "".join(message.topic.split("/")[_HUB_LEVEL : _HUB_LEVEL + 1])
        with self._lock:
            queue = self._queues.setdefault(hub if self._is_known(hub) else "", _Queue())
            queue.push(message)
            while queue.size > HUB_BYTES:
                queue.pop()  # the oldest, since the newest may answer the open tick
                self._tally.note(Trouble.FLOOD, f"hub {hub!r} sends more than the field can take")
        self.ring()

    def ask(self, request: Request) -> None:
        with self._lock:
            self._requests[request.number] = request
        self.ring()

    def close(self) -> None:
        """From now on, `wait` returns at once."""
        with self._lock:
            self.closed = True
        self.ring()

    @property
    def idle(self) -> bool:
        return not (self._queues or self._requests or self.closed)

    def wait(self, seconds: float) -> None:
        """For anything to take, or a ring."""
        if self.idle:
            with contextlib.suppress(Empty):
                self._bell.get(timeout=max(seconds, 0))

    def take(self) -> list[Publication | Request]:
        """Each hub gets a turn, the quietest first."""
        with self._lock:
            taken: list[Publication | Request] = [*self._requests.values()]
            self._requests.clear()
            for hub, queue in sorted(self._queues.items(), key=lambda item: item[1].size):
                rest = max(queue.size - TURN_BYTES, 0)
                while queue.size > rest:
                    taken.append(queue.pop())
                if not queue.messages:
                    del self._queues[hub]
            return taken

    def ring(self) -> None:
        """A ring that is left over costs one early return from `wait`."""
        if self._bell.empty():
            self._bell.put(None)
