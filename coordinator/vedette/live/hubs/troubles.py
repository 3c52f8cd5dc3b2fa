"""Counts and logs what went wrong with messages, without flooding the log."""

import logging
from collections import Counter
from enum import StrEnum

log = logging.getLogger(__name__)


class Trouble(StrEnum):
    MALFORMED = "malformed messages"
    OVERSIZED = "oversized messages"
    FLOOD = "messages over the rate limit"
    REPEATED = "repeated messages"
    LATE = "late messages"
    EARLY = "early messages"
    UNKNOWN_SENSOR = "readings of unknown sensors"
    WRONG_HUB = "readings from the wrong hub"
    NOT_FINITE = "values that are not finite numbers"
    UNPLACED = "readings that fit no tick"
    CONFLICT = "second readings in one tick"
    FAILED_READ = "failed reads"
    MISSED_DEADLINE = "ticks that a hub did not answer in time"
    CLOCK = "waits for the clock to be right"
    FAILED_COMMIT = "failed writes to the store"


class Tally:
    def __init__(self, field: str) -> None:
        self._field = field
        self.counts: Counter[str] = Counter()

    def note(self, trouble: Trouble, detail: str, level: int = logging.WARNING) -> None:
        """Logs the 1st, 10th, 100th... of each kind. `detail` quotes what a hub sent with !r."""
        self.counts[trouble] += 1
        count = self.counts[trouble]
        if str(count).rstrip("0") == "1":
            log.log(level, "%s: %s (%s so far: %d)", self._field, detail[:400], trouble, count)
