"""Readings of normal running, which a field learns its baseline from."""

import contextlib
import hashlib

import numpy as np
from numpy.typing import NDArray

from vedette.store.arrays import load_arrays, save_arrays
from vedette.store.backends.place import Place

# Fewer ticks than this leave nothing to hold out for the threshold.
MIN_HISTORY_TICKS = 30


class History:
    """`digest` is of its source, so that it stays the same when sensors come and go."""

    def __init__(
        self,
        values: NDArray[np.float64],
        start_ms: int = 0,
        digest: str = "",
        notes: tuple[str, ...] = (),
    ) -> None:
        self.notes = notes  # what was understood of its file
        self._values: NDArray[np.float64] | Place = values
        self.ticks, self.start_ms = len(values), start_ms
        self.digest = digest or hashlib.sha256(values.tobytes()).hexdigest()

    @property
    def values(self) -> NDArray[np.float64]:
        """Ticks x sensors."""
        if isinstance(self._values, np.ndarray):
            return self._values
        return load_arrays(self._values)["values"]

    def with_values(self, values: NDArray[np.float64]) -> "History":
        return History(values, self.start_ms, self.digest)

    def park(self, place: Place) -> None:
        """Move the values to a file, if it can be written. Only a fit needs them, and otherwise
        the coordinator, Ray and the field would each hold them for ever.
        """
        with contextlib.suppress(OSError):
            save_arrays(place, {"values": self.values})
            self._values = place
