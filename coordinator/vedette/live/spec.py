"""What a site and its fields are asked to do, with every default and span worked out."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from vedette.inputs.sensor_table import SensorTable
from vedette_edge.mqtt import Broker

RULES = ("paper",)
DEFAULT_RULE = "paper"
# Fewer ticks than this leave nothing to hold out for the threshold.
MIN_HISTORY_TICKS = 30
MIN_FALSE_ALARM_TICKS = 10
SWEEPS_PER_RECORDING = 36


@dataclass(frozen=True)
class Replay:
    """A field that runs on a recording's time: a tick ends when every hub has answered."""

    start_ms: int
    ticks: int


@dataclass(frozen=True)
class History:
    """Readings of normal running."""

    values: NDArray[np.float64]  # ticks x sensors
    start_ms: int = 0


@dataclass(frozen=True)
class FieldSpec:
    name: str
    sensors: SensorTable
    tick_ms: int
    budget: int
    false_alarm_ticks: int
    history: History | None = None
    learn_ticks: int = 0  # with no history: read everything for this long first
    rule: str = DEFAULT_RULE
    seed: int = 0
    sweep_ticks: int = 0  # 0: never
    sweep_reads_all: bool = False  # whether a sweep's tick may exceed the budget
    replay: Replay | None = None

    def columns_by_hub(self) -> dict[str, dict[str, int]]:
        """Each hub's sensors, with their places in the table."""
        hubs: dict[str, dict[str, int]] = {}
        for column, sensor in enumerate(self.sensors.ids):
            hubs.setdefault(self.sensors.hubs[column], {})[sensor] = column
        return hubs


@dataclass(frozen=True)
class SiteSpec:
    name: str
    store: Path
    fields: tuple[FieldSpec, ...]
    broker: Broker | None = None  # None: the embedded one
    embedded_port: int | None = None  # None: any free port
    ray: str | None = None  # None: a private one
