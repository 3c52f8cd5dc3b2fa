"""The public recordings that benchmarks use, and a direct replay of any of them."""

import os
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from vedette.inputs.recording import read_recording
from vedette.inputs.sensor_table import SensorTable
from vedette.inputs.sensors import describe_sensors
from vedette.live.spec import SWEEPS_PER_RECORDING, FieldSpec, Replay, SiteSpec
from vedette.runtime.site import run_site

DATA = Path(os.environ.get("VEDETTE_DATA", Path(__file__).parent.parent / "../shared/data"))
POLLUTANTS = ["PM2.5", "PM10", "SO2", "NO2", "CO", "O3"]


@dataclass(frozen=True)
class Network:
    sensors: SensorTable
    values: np.ndarray  # ticks x sensors
    start_ms: int
    tick_ms: int

    def column(self, sensor):
        return self.sensors.ids.index(sensor)

    def copy(self):
        return replace(self, values=self.values.copy())


def _network(readings, table, quantities):
    recording = read_recording(readings, quantities)
    sensors = describe_sensors(recording, table)
    return Network(sensors, recording.values, recording.start_ms, recording.tick_ms)


def vlinder(quantity="Temperatuur"):
    folder = DATA / "vlinder"
    return _network(folder / "demo_datafile.csv", folder / "demo_metadatafile.csv", [quantity])


def beijing(quantities=POLLUTANTS):
    folder = DATA / "beijing"
    frame = pd.concat(pd.read_csv(path) for path in sorted(folder.glob("PRSA_*.csv")))
    with tempfile.TemporaryDirectory() as scratch:
        joined = Path(scratch) / "beijing.csv"
        frame[["year", "month", "day", "hour", "station", *quantities]].to_csv(joined, index=False)
        return _network(joined, folder / "stations_thirdparty.csv", quantities)


class _Nobody:
    def stage(self, text): ...

    def progress(self, reports): ...

    def alarm(self, alarm): ...


def replay(network, budget, learn_ticks=0, false_alarm_ticks=1000, **settings):
    """The alarms that `vedette replay --direct` gives."""
    ticks, count = network.values.shape
    settings.setdefault("sweep_ticks", (ticks - learn_ticks) // SWEEPS_PER_RECORDING)
    field = FieldSpec(
        name="main",
        sensors=replace(network.sensors, hubs=("hub",) * count),
        tick_ms=network.tick_ms,
        budget=budget,
        false_alarm_ticks=false_alarm_ticks,
        learn_ticks=learn_ticks,
        replay=Replay(network.start_ms, ticks),
        **settings,
    )
    with tempfile.TemporaryDirectory() as folder:
        site = SiteSpec("replay", Path(folder), (field,))
        return run_site(site, _Nobody(), network.values, direct=True).alarms
