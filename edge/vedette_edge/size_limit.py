"""Learns how large a message the broker takes. MQTT 3.1.1 has no way to ask."""

import logging

log = logging.getLogger(__name__)

FIRST_LIMIT = 120_000  # bytes; under the 128 kB of AWS IoT Core
LEAST_LIMIT = 2_000
LOSSES = 2  # in a row, of messages larger than any that has arrived


class SizeLimit:
    def __init__(self) -> None:
        self.bytes = FIRST_LIMIT
        self._proven = LEAST_LIMIT
        self._losses = 0

    def arrived(self, size: int) -> None:
        if size > self._proven:
            self._proven, self._losses = size, 0

    def lost(self, size: int) -> None:
        """A broker drops a message that is too large in silence, or else hangs up."""
        if not self._proven < size <= self.bytes:
            return
        self._losses += 1
        if self._losses == LOSSES:
            self.bytes, self._losses = max(size // 2, self._proven), 0
            log.warning(
                "messages of %d bytes do not arrive, which may be the broker's limit; "
                "splitting those over %d",
                size,
                self.bytes,
            )
