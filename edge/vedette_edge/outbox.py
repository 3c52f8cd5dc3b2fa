"""Decides which of a field's spooled messages to send again, and when."""

import math
from collections.abc import Sequence

from vedette_edge.clock import Moment
from vedette_edge.spool import Spool, Spooled

# Three times the longest that the coordinator takes to acknowledge.
RESEND_SECONDS = 15.0
# Well under the 1,000 queued messages at which a default Mosquitto starts to drop them.
WINDOW = 256
# Bounds the hub's memory when messages are large.
WINDOW_BYTES = 2 * 1024 * 1024


class Outbox:
    """Walks through the backlog oldest first, and starts over when acknowledgements stop."""

    def __init__(self, field: str, spool: Spool) -> None:
        self._field = field
        self._spool = spool
        self._live: dict[int, float] = {}  # seq: when sent, for recent answers to plans
        self._window: dict[int, tuple[float, int]] = {}  # seq: when sent again, and bytes
        self._next = 0  # where the walk goes on
        self._may_have_more = True  # saves a query on most ticks

    def sent_live(self, seq: int, now: Moment) -> None:
        self._live[seq] = now.monotonic

    def start_over(self) -> None:
        """Take everything sent so far for lost."""
        self._live.clear()
        self._rewind()

    def acknowledge(self, ranges: Sequence[tuple[int, int]]) -> None:
        self._spool.forget(self._field, ranges)
        self._may_have_more = True
        for first, last in ranges:
            for sent in (self._live, self._window):
                for seq in [seq for seq in sent if first <= seq <= last]:
                    del sent[seq]

    def due(self, now: Moment) -> list[Spooled]:
        while self._oldest_live() + RESEND_SECONDS <= now.monotonic:
            del self._live[next(iter(self._live))]
            self._may_have_more = True
        if self._oldest_resent() + RESEND_SECONDS <= now.monotonic:
            self._rewind()
        if not self._may_have_more:
            return []
        self._may_have_more = False
        messages = self._spool.oldest(
            self._field,
            range(self._next, next(iter(self._live), self._spool.next_seq)),
            now.boot,
            count=WINDOW - len(self._window),
            size=WINDOW_BYTES - sum(size for _, size in self._window.values()),
        )
        for message in messages:
            self._window[message.seq] = (now.monotonic, len(message.payload))
            self._next = message.seq + 1
        return messages

    def next_due(self) -> float:
        return min(self._oldest_live(), self._oldest_resent()) + RESEND_SECONDS

    def _rewind(self) -> None:
        self._window.clear()
        self._next = 0
        self._may_have_more = True

    def _oldest_live(self) -> float:
        return next(iter(self._live.values()), math.inf)

    def _oldest_resent(self) -> float:
        return next(iter(self._window.values()), (math.inf, 0))[0]
