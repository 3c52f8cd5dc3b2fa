"""Judges the ticks for which some hubs have yet to report, so that an alarm need not wait."""

from collections.abc import Callable

from vedette.alarms.alarm import Alarm
from vedette.live.judges.panel import Panel
from vedette.live.watch import Watch
from vedette_models.arrays import Floats, Indices

# It starts at most this many turns back: enough to learn where the background is now.
RUN_IN_TURNS = 8


class Scout:
    def __init__(
        self, watch: Watch, readings: Callable[[int], tuple[Indices, Floats]], turn: int
    ) -> None:
        self._watch, self._readings, self._run_in = watch, readings, RUN_IN_TURNS * turn
        self._panel: Panel | None = None
        self._next = 0

    def recall(self, tick: int = -1) -> None:
        """Start afresh next time, if it has already passed `tick`."""
        if tick < self._next:
            self._panel, self._next = None, 0

    def advance(self, unjudged: range) -> list[Alarm]:
        """Returns the alarms to announce."""
        if not unjudged:
            return []
        if self._panel is None:
            self._panel = self._watch.copy_of_panel()
        found = []
        first = max(self._next, unjudged.start, unjudged.stop - self._run_in)
        for tick in range(first, unjudged.stop):
            found += self._watch.look_ahead(self._panel, tick, *self._readings(tick))
        self._next = unjudged.stop
        return found
