"""Sensors that were added after a field had learnt what normal is, or silenced while it did."""

import numpy as np
from numpy.typing import NDArray

from vedette.config.spec import FieldSpec
from vedette.store.journal import Record

MAX_TICKS = 5000  # to learn them for; less if the field's own history is shorter


class Newcomers:
    """They are read at every tick for a while, and those ticks then join the history."""

    def __init__(self, spec: FieldSpec, saved: Record, learning: bool) -> None:
        count = len(spec.sensors)
        # Sensors are only ever appended, so those before this place have been learnt.
        self._settled: int = count if learning else saved.get("settled", count)
        self.spans = [range(*span) for span in saved.get("spans", [])]
        self._first, self._seen = saved.get("progress", {}).get(str(count), (0, 0))
        self._count, self.needed = count, min(spec.history_ticks, MAX_TICKS)
        self._admitted: list[int] = saved.get("admitted", [])
        new = np.arange(count) >= self._settled
        new[self._admitted] = True
        new &= ~spec.sensors.retired
        if spec.history:
            new &= np.isnan(spec.history.values).all(axis=0)
        self.sensors: NDArray[np.int64] = np.flatnonzero(new)

    def state(self) -> Record:
        return {
            "settled": self._settled,
            "admitted": self._admitted,
            "spans": [(span.start, span.stop) for span in self.spans],
            "progress": {str(self._count): (self._first, self._seen)},  # more sensors: start again
        }

    def admit(self, sensors: NDArray[np.int64]) -> None:
        """Learn these too, although the field has had them all along."""
        self._admitted = sensors.tolist()
        self.sensors = np.union1d(self.sensors, sensors)

    def note_tick(self, tick: int, answered: NDArray[np.int64]) -> None:
        if len(self.sensors) and np.isin(self.sensors, answered).any():
            self._first, self._seen = self._first if self._seen else tick, self._seen + 1
            if self._seen >= self.needed:
                self.spans.append(range(max(self._first, tick + 1 - 2 * self.needed), tick + 1))
                self._settled, self._seen, self.sensors = self._count, 0, self.sensors[:0]
                self._admitted = []
