"""Reads sensors through their sources."""

import math
from collections.abc import Iterable, Sequence
from functools import partial

from vedette_edge.protocol import NOT_LISTED
from vedette_edge.sources import Source, ask
from vedette_edge.sources.guard import Guarded


class Reader:
    def __init__(self, sources: Sequence[Source]) -> None:
        self._sources = sources
        self._source_of = {
            sensor: index for index, source in enumerate(sources) for sensor in source.sensors
        }
        self.sensors = self._source_of.keys()

    def read(
        self, sensors: Iterable[str], tick: int, tick_seconds: float = math.inf
    ) -> tuple[dict[str, float], dict[str, str]]:
        """Each sensor comes back with either a finite value or the reason why it has none."""
        answers: dict[str, float | str] = {}
        wanted: dict[int, list[str]] = {}
        for sensor in dict.fromkeys(sensors):
            if sensor in self._source_of:
                wanted.setdefault(self._source_of[sensor], []).append(sensor)
            else:
                answers[sensor] = NOT_LISTED
        # Every guarded source is set going before any source is waited for.
        pending = [
            source.begin(asked, tick, tick_seconds)
            if isinstance(source := self._sources[index], Guarded)
            else partial(ask, source, asked, tick)
            for index, asked in wanted.items()
        ]
        for finish in pending:
            answers |= finish()
        values = {sensor: a for sensor, a in answers.items() if not isinstance(a, str)}
        return values, {sensor: a for sensor, a in answers.items() if isinstance(a, str)}
