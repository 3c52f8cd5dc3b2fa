"""Reads sensors through their sources, and makes what comes back fit for the wire."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice

from vedette_edge.protocol import MAX_MESSAGE_BYTES, Readings
from vedette_edge.sources import Source

log = logging.getLogger(__name__)

MAX_REASON_LENGTH = 200
# Leaves room for a time in place of null, should the message be placed later.
MAX_PAYLOAD_BYTES = MAX_MESSAGE_BYTES - 32


class Reader:
    def __init__(self, sources: Sequence[Source]) -> None:
        self._sources = sources
        self._source_of = {
            sensor: index for index, source in enumerate(sources) for sensor in source.sensors
        }
        self.sensors = self._source_of.keys()

    def read(self, sensors: Iterable[str], tick: int) -> tuple[dict[str, float], dict[str, str]]:
        """Each sensor comes back with either a finite value or the reason why it has none."""
        values: dict[str, float] = {}
        errors: dict[str, str] = {}
        wanted: dict[int, list[str]] = {}
        for sensor in dict.fromkeys(sensors):
            if sensor in self._source_of:
                wanted.setdefault(self._source_of[sensor], []).append(sensor)
            else:
                errors[sensor] = "not in this hub's config"
        for index, asked in wanted.items():
            answers = _ask(self._sources[index], asked, tick)
            for sensor in asked:
                answer = answers.get(sensor, "the source gave no answer")
                if isinstance(answer, str):
                    errors[sensor] = answer[:MAX_REASON_LENGTH]
                elif math.isfinite(answer):
                    values[sensor] = float(answer)
                else:
                    errors[sensor] = f"{answer} is not a finite number"
        return values, errors


def _ask(source: Source, sensors: Sequence[str], tick: int) -> Mapping[str, float | str]:
    try:
        return source.read(sensors, tick)
    except Exception as error:  # a faulty driver costs only its own sensors
        return dict.fromkeys(sensors, f"{type(error).__name__}: {error}")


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
