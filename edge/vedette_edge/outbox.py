"""Decides which of a field's spooled messages to send, when, and when to take one for lost."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from vedette_edge.clock import Moment
from vedette_edge.compact import MOST_ENTRIES, Batch
from vedette_edge.dialect import Dialect
from vedette_edge.size_limit import SizeLimit
from vedette_edge.spool import Spool, Spooled

# Well over the 10 s that the coordinator may take to acknowledge.
RESEND_SECONDS = 15.0
# The window is how much of the backlog may await an ack, in bytes of spooled messages. It follows
# twice what each ack covers, within these bounds. The upper one bounds the hub's memory.
LEAST_WINDOW_BYTES, WINDOW_BYTES = 8 * 1024, 2 * 1024 * 1024
FIRST_WINDOW_BYTES = 32 * 1024  # so that a short outage is made good at once
SHRINKING = 0.75  # the least of the window that one ack leaves
# Messages of protocol 1: well under the 1,000 at which a default Mosquitto starts to drop them.
WINDOW = 256
HEAD_BYTES = 100  # more than the head of a batch takes


class _Sent(NamedTuple):
    at: float
    backlog_bytes: int  # what it takes of the window; 0 for a live answer
    wire_bytes: int  # of the payload that carried it
    overtaken: bool = False  # a message that was sent after it has been acknowledged


class Outbox:
    """Live answers go at once. The backlog goes oldest first, as acknowledgements make room."""

    def __init__(self, field: str, spool: Spool, dialect: Dialect) -> None:
        self._field, self._spool, self._dialect = field, spool, dialect
        self.ride_seconds = 0.0  # for which a live answer's ack may wait for a plan
        self.heard_at = -math.inf  # when the field last sent anything
        self._sent: dict[int, _Sent] = {}  # those that await an ack, by seq, in the order sent
        self._window: float = FIRST_WINDOW_BYTES
        self._window_full = False
        self._next = 0  # where the walk through the backlog goes on
        self._acked_at = -math.inf
        self._limit = SizeLimit()
        self.told = -1  # the `through` of the last batch
        self.caught_up = False  # whether everything in the spool has been sent

    @property
    def awaiting_ack(self) -> bool:
        return bool(self._sent)

    @property
    def backlog_under_way(self) -> bool:
        return any(sent.backlog_bytes for sent in self._sent.values())

    def keep(self) -> None:
        """A message has been spooled, and is to go with the backlog."""
        self.caught_up = False

    def open_window(self, size: float = WINDOW_BYTES) -> None:
        """For a sleeping hub's report, which should not wait for acks."""
        self._window = size

    def start_over(self) -> None:
        """Take everything sent so far for lost."""
        self._lose(list(self._sent), field_is_there=True)
        self._next, self.caught_up = 0, False

    def acknowledge(self, ranges: Sequence[tuple[int, int]], now: Moment) -> None:
        self._spool.forget(self._field, ranges)
        order, self.heard_at = list(self._sent), now.monotonic
        acked = [seq for seq in order if any(first <= seq <= last for first, last in ranges)]
        if not acked:
            return
        for seq in order[: order.index(acked[-1])]:
            self._sent[seq] = self._sent[seq]._replace(overtaken=True)
        arrived = [self._sent.pop(seq) for seq in acked]
        self._limit.arrived(max(sent.wire_bytes for sent in arrived))
        self._acked_at = now.monotonic
        if covered := sum(sent.backlog_bytes for sent in arrived):
            kept = self._window * (SHRINKING if self._window_full else 1)
            self._window = min(max(2 * covered, kept, LEAST_WINDOW_BYTES), WINDOW_BYTES)

    def expire(self, now: Moment) -> None:
        """Put what is lost back in the backlog."""
        if self.next_due() <= now.monotonic:
            lost = [
                seq for seq, sent in self._sent.items() if self._deadline(sent) <= now.monotonic
            ]
            self._lose(lost, field_is_there=self.heard_at > self._sent[lost[0]].at)

    def next_due(self) -> float:
        """When the oldest message is taken for lost, or the oldest of the backlog."""
        oldest = next(iter(self._sent.values()), None)
        resent = next((sent for sent in self._sent.values() if sent.backlog_bytes), None)
        return min((self._deadline(sent) for sent in (oldest, resent) if sent), default=math.inf)

    def look_for_backlog(self, now: Moment, besides: Sequence[Spooled]) -> None:
        """Set `caught_up` if these messages are all that is left to send."""
        if not self.caught_up:
            sent = self._sent.keys() | {message.seq for message in besides}
            spooled = self._spool.oldest(self._field, self._next, now.boot)
            self.caught_up = all(message.seq in sent for message in spooled)

    def backlog(self, now: Moment, room: float) -> list[Spooled]:
        """The next messages to send, which stop once they pass `room` bytes or fill the window."""
        if self.caught_up or room <= 0:
            return []
        waiting = [sent.backlog_bytes for sent in self._sent.values() if sent.backlog_bytes]
        most = MOST_ENTRIES if self._dialect.numbering else WINDOW
        count = math.inf if self._window == math.inf else most - len(waiting)
        window = self._window - sum(waiting)
        found: list[Spooled] = []
        for message in self._spool.oldest(self._field, self._next, now.boot):
            if message.seq not in self._sent:
                self._window_full = window <= 0 or len(found) >= count
                if self._window_full or room <= 0:
                    return found
                found.append(message)
                window, room = window - len(message.payload), room - len(message.payload)
            self._next = message.seq + 1
        self.caught_up, self._window_full = True, False
        return found

    def pack(
        self, messages: Sequence[Spooled], now: Moment, live: bool, last_read: int, lockstep: bool
    ) -> list[bytes]:
        """The payloads that carry these messages.

        The last says `through`, if the field cannot get that without also having all the backlog.
        A replay asks again for what it lacks, so there it is enough to have sent everything.
        """
        payloads: list[tuple[bytes, list[Spooled]]] = []
        entries, batched = bytearray(), list[Spooled]()
        for message, entry in (part for whole in messages for part in self._fitted(whole)):
            if entry is None:
                payloads.append((message.payload, [message]))
                continue
            too_large = HEAD_BYTES + len(entries) + len(entry) > self._limit.bytes
            if batched and (too_large or len(batched) == MOST_ENTRIES):
                payloads.append((self._head(None) + entries, batched))
                entries, batched = bytearray(), []
            entries += entry
            batched.append(message)
        whole = lockstep or not (self.backlog_under_way or (payloads and not live))
        through = last_read if whole and self.caught_up and last_read >= 0 else None
        if batched or (self._dialect.numbering and through is not None):
            payloads.append((self._head(through) + entries, batched))
            self.told = -1 if through is None else through
        for payload, carried in payloads:
            for message in carried:
                self._sent.pop(message.seq, None)  # so that it takes its new place in the order
                size = 0 if live else len(message.payload)
                self._sent[message.seq] = _Sent(now.monotonic, size, len(payload))
        return [payload for payload, _ in payloads]

    def _head(self, through: int | None) -> bytes:
        assert self._dialect.numbering
        return Batch(self._dialect.numbering.id, self._spool.id, through).encode()

    def _fitted(self, message: Spooled) -> list[tuple[Spooled, bytes | None]]:
        """The message, or the parts that replace it if it is too large, each with its entry."""
        entry = self._dialect.entry(message.readings) if self._dialect.numbering else None
        size = HEAD_BYTES + len(entry or message.payload)
        if size > self._limit.bytes:
            parts = self._spool.split(message, size // self._limit.bytes + 1)
            if parts:
                self._sent.pop(message.seq, None)
                return [fitted for part in parts for fitted in self._fitted(part)]
        return [(message, entry)]

    def _deadline(self, sent: _Sent) -> float:
        """A link keeps its order. While acks come for earlier messages, this one is in a queue."""
        since = sent.at if sent.overtaken else max(sent.at, self._acked_at)
        return since + RESEND_SECONDS + (0 if sent.backlog_bytes else self.ride_seconds)

    def _lose(self, seqs: Sequence[int], field_is_there: bool) -> None:
        if not seqs:
            return
        largest = max(self._sent.pop(seq).wire_bytes for seq in seqs)
        if field_is_there:  # or else the loss says nothing of the broker
            self._limit.lost(largest)
        self._next, self.caught_up = min(self._next, *seqs), False
        self._window = max(min(self._window, WINDOW_BYTES) / 2, LEAST_WINDOW_BYTES)
