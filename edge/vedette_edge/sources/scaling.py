"""Turns a device's raw numbers into readings: error codes first, then scale and offset."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from vedette_edge.sources import SCALING_KEYS, Source, ask
from vedette_edge.table import Table

# A code such as -999.9 has usually passed through a 32-bit float.
FLOAT32_PRECISION = 2**-23


@dataclass(frozen=True, slots=True)
class Scaling:
    scale: float = 1
    offset: float = 0
    error_codes: tuple[float, ...] = ()

    @classmethod
    def from_config(cls, table: Table) -> Self:
        if (scale := table.number("scale", 1)) == 0:
            raise table.expected("scale", "a number other than 0")
        return cls(scale, table.number("offset", 0), table.numbers("error_codes"))

    def apply(self, raw: float) -> float | str:
        for code in self.error_codes:
            tolerance = FLOAT32_PRECISION if isinstance(code, float) else 0
            if math.isclose(raw, code, rel_tol=tolerance):
                return f"the device gave error code {code}"
        return raw * self.scale + self.offset


class Scaled:
    def __init__(self, source: Source, scalings: Mapping[str, Scaling]) -> None:
        self.sensors = source.sensors
        self._source = source
        self._scalings = scalings

    def read(self, sensors: Sequence[str], tick: int) -> Mapping[str, float | str]:
        return {
            sensor: raw if isinstance(raw, str) else self._scalings[sensor].apply(raw)
            for sensor, raw in ask(self._source, sensors, tick).items()
        }


def with_scaling(source: Source, table: Table) -> Source:
    scalings = dict.fromkeys(source.sensors, Scaling.from_config(table))
    if isinstance(table.values.get("sensors"), dict):
        for sensor, own in table.named_tables("sensors", SCALING_KEYS).items():
            scalings[sensor] = Scaling.from_config(own)
    return source if set(scalings.values()) == {Scaling()} else Scaled(source, scalings)
