"""Reads sensors through their sources, and makes what comes back fit for the wire."""

import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

from vedette_edge.protocol import MAX_MESSAGE_BYTES, Readings
from vedette_edge.sources import Source, ask
from vedette_edge.sources.guard import Guarded

log = logging.getLogger(__name__)

# Leaves room for a time in place of null, should the message be placed later.
MAX_PAYLOAD_BYTES = MAX_MESSAGE_BYTES - 32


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
                answers[sensor] = "not in this hub's config"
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


def encode_within_limit(readings: Readings) -> bytes:
    """Encode, giving up reasons and then values if the message would be too large."""
    count = len(readings.values)
    while len(payload := readings.encode()) > MAX_PAYLOAD_BYTES:
        kept = 0.95 * MAX_PAYLOAD_BYTES / len(payload)
        if errors := readings.errors:
            readings = replace(readings, errors=dict(islice(errors.items(), len(errors) // 2)))
        else:
            values = islice(readings.values.items(), int(len(readings.values) * kept))
            readings = replace(readings, values=dict(values))
    if lost := count - len(readings.values):
        log.warning("%d values did not fit in one message; spread the sensors over more hubs", lost)
    return payload
