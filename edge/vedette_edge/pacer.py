"""Keeps the queue on a hub's uplink short, so that a live answer never waits behind a backlog.

The backlog goes out in bursts. After each, the hub asks the broker for a receipt, which comes once
all that was sent before it has crossed the link. The time that this takes sizes the next burst.
"""

import logging
import math

log = logging.getLogger(__name__)

LEAST_BURST, MOST_BURST = 1024, 512 * 1024  # bytes of spooled messages
FIRST_BURST = 16 * 1024  # the most after a reconnect
GROWTH = 2.0  # the most by which one burst differs from the last
# A burst should hold the link for this share of a tick, and for no more than so many seconds.
TICK_SHARE, LONGEST_BURST_SECONDS = 0.2, 2.0
UNCONFIRMED_BYTES = 8 * 1024  # live answers, too, are followed by a receipt after so many
CLOGGED_SECONDS = 10.0


class Pacer:
    def __init__(self) -> None:
        self._clogs = 0
        self._burst: float = LEAST_BURST
        self.reset()

    def reset(self) -> None:
        """For a new connection, which may be over another link."""
        self._burst = min(self._burst, FIRST_BURST)
        self._round_trip = math.inf  # the shortest time that a receipt has taken
        self._unconfirmed = 0
        self._asked_at: float | None = None
        self._burst_seconds: float | None = None  # what the awaited burst should take, if it is one
        self._clogged = self._request = False

    @property
    def room(self) -> int:
        """How much of the backlog may go now."""
        return 0 if self._asked_at is not None else round(self._burst)

    def clogged(self, now: float) -> bool:
        """Whether the link is so far behind that even live answers had better wait in the spool."""
        late = self._asked_at is not None and now - self._asked_at > CLOGGED_SECONDS
        if late and not self._clogged:
            self._clogs += 1
            if self._clogs.bit_count() == 1:  # ever more rarely
                log.warning(
                    "the link cannot keep up: what was sent %.0f s ago has not reached the broker, "
                    "so readings wait in the spool; lower the budget, lengthen the tick, or set "
                    "report_every (%d times so far)",
                    CLOGGED_SECONDS,
                    self._clogs,
                )
        self._clogged = late
        return late

    def sent(self, size: int, filled: bool, now: float, tick_seconds: float) -> None:
        """`size` bytes have gone to the socket. `filled` says that they took all of the room."""
        self._unconfirmed += size
        if self._asked_at is None and (filled or self._unconfirmed >= UNCONFIRMED_BYTES):
            self._asked_at, self._unconfirmed, self._request = now, 0, True
            wanted = min(TICK_SHARE * tick_seconds, LONGEST_BURST_SECONDS)
            self._burst_seconds = wanted if filled else None

    def take_request(self) -> bool:
        """Whether to ask the broker for a receipt now."""
        request, self._request = self._request, False
        return request

    def received(self, now: float) -> None:
        if self._asked_at is None:
            return
        took, self._asked_at = now - self._asked_at, None
        self._round_trip = min(self._round_trip, took)
        if self._burst_seconds:
            growth = self._burst_seconds / max(took - self._round_trip, 1e-9)
            burst = self._burst * min(max(growth, 1 / GROWTH), GROWTH)
            self._burst = min(max(burst, LEAST_BURST), MOST_BURST)
