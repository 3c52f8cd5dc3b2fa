"""Limits what each hub may send, before any of it is decoded, so that none can starve the rest."""

from collections.abc import Callable

# A hub that drains its spool sends about half of this.
BYTES_PER_SECOND = 8 * 2**20
MESSAGE_BYTES = 8 * 2**10  # the least that a message counts for: 1,024 messages a second
BURST_SECONDS = 1.0


class Throttle:
    """A refused message is not acknowledged, so an honest hub only has to send it again."""

    def __init__(self, is_known: Callable[[str], bool]) -> None:
        self._is_known = is_known  # all other names share one allowance
        self._allowances: dict[str, tuple[float, float]] = {}  # bytes, and when

    def admits(self, hub: str, size: int, now: float) -> bool:
        key, most = hub if self._is_known(hub) else "", BYTES_PER_SECOND * BURST_SECONDS
        left, then = self._allowances.get(key, (most, now))
        left = min(left + max(now - then, 0) * BYTES_PER_SECOND, most)
        admitted = left > 0
        self._allowances[key] = (left - max(size, MESSAGE_BYTES) * admitted, now)
        return admitted

    def charge(self, hub: str, size: int) -> None:
        """For a message that was admitted, and has made more work than its size showed."""
        if (key := hub if self._is_known(hub) else "") in self._allowances:
            left, then = self._allowances[key]
            self._allowances[key] = (left - size, then)
