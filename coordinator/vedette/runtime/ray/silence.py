"""Measures how long another process has kept silent."""

import time
from collections.abc import Callable

LONGEST_GAP_SECONDS = 1.0


class Silence:
    """Look often. A long gap means that this process was suspended or busy, and hardly counts."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._looked, self._seconds = clock(), 0.0

    def end(self) -> None:
        self._looked, self._seconds = self._clock(), 0.0

    def seconds(self) -> float:
        before, self._looked = self._looked, self._clock()
        self._seconds += min(self._looked - before, LONGEST_GAP_SECONDS)
        return self._seconds
