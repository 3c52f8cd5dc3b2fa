"""A plan for a span of ticks, during which a hub reads and spools but does not use its link."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Sleep:
    cycle: Sequence[Sequence[str]]
    last_tick: int  # after reading it, the hub reports
    # The bands. A sensor may be missing from any of them.
    steps: Mapping[str, float]
    lows: Mapping[str, float]
    highs: Mapping[str, float]

    @property
    def sensors(self) -> list[str]:
        return list(dict.fromkeys(sensor for sensors in self.cycle for sensor in sensors))

    def planned(self, tick: int) -> Sequence[str]:
        return self.cycle[tick % len(self.cycle)]

    def outside(self, values: Mapping[str, float], previous: Mapping[str, float]) -> list[str]:
        """The sensors that have left their bands since their `previous` readings."""
        return [
            sensor
            for sensor, value in values.items()
            if sensor in previous and self._left(sensor, value, previous[sensor])
        ]

    def _left(self, sensor: str, value: float, before: float) -> bool:
        low, high = self.lows.get(sensor, -math.inf), self.highs.get(sensor, math.inf)
        crossed = low <= before <= high and not low <= value <= high
        return crossed or abs(value - before) > self.steps.get(sensor, math.inf)
