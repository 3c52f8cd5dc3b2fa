"""The public recordings that benchmarks use, and a direct replay of any of them."""

import os
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from vedette.config.spec import SWEEPS_PER_RECORDING, FieldSpec, Replay, SiteSpec
from vedette.inputs.recording import read_recording, without_empty_sensors
from vedette.inputs.sensor_file import describe_sensors
from vedette.runtime.run import run_site
from vedette.sensors import SensorTable
from vedette.store.history import History
from vedette.store.layout import Store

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
    recording = without_empty_sensors(read_recording(readings, quantities))
    sensors = describe_sensors(recording, table)
    return Network(sensors, recording.values, recording.start_ms, recording.tick_ms)


def vlinder(quantity="Temperatuur"):
    folder = DATA / "vlinder"
    return _network(
        folder / "demo_datafile.csv",
        folder / "demo_metadatafile.csv",
        [quantity] if quantity else [],
    )


def beijing(quantities=POLLUTANTS):
    folder = DATA / "beijing"
    return _network(folder, folder / "stations_thirdparty.csv", quantities)


def molene():
    """The stations that have every hour's temperature."""
    recording = read_recording(DATA / "molene", ["t"])
    whole = np.flatnonzero(np.isfinite(recording.values).all(axis=0))
    table = SensorTable.of([recording.sensors[s] for s in whole], quantities=["t"] * len(whole))
    return Network(table, recording.values[:, whole], recording.start_ms, recording.tick_ms)


def untimed(values):
    return Network(SensorTable.of([f"s{i + 1}" for i in range(values.shape[1])]), values, 0, 1000)


def tep(fault):
    """A test run, whose fault starts at row 160, and the normal history."""
    history = History(np.loadtxt(DATA / "tep/d00.dat").T)
    return untimed(np.loadtxt(DATA / f"tep/d{fault:02}_te.dat")), history


def smd():
    """The test run, the history, and the authors' label for each tick."""
    test, train, labels = (
        DATA / f"smd/machine-2-1_{name}" for name in ("test.txt", "train.txt.gz", "test_label.txt")
    )
    history = History(np.loadtxt(train, delimiter=","))
    return untimed(np.loadtxt(test, delimiter=",")), history, np.loadtxt(labels) > 0


def solar_flare():
    frames = np.load(DATA / "solar-flare/zoom_gray_450x50x100_uint8.npy")
    pixels = untimed(frames.reshape(len(frames), -1).astype(float))
    xy = np.indices(frames.shape[1:]).reshape(2, -1).T[:, ::-1].astype(float)
    return replace(pixels, sensors=replace(pixels.sensors, coordinates=xy))


class _Nobody:
    def stage(self, text): ...

    def progress(self, reports): ...

    def alarm(self, alarm): ...


def field(network, budget, learn_ticks=0, false_alarm_ticks=1000, **settings):
    """With the defaults of `vedette replay`."""
    ticks, count = network.values.shape
    settings.setdefault("sweep_ticks", (ticks - learn_ticks) // SWEEPS_PER_RECORDING)
    spec = FieldSpec(
        name="main",
        sensors=replace(network.sensors, hubs=("hub",) * count),
        tick_ms=network.tick_ms,
        budget=budget,
        false_alarm_ticks=false_alarm_ticks,
        learn_ticks=learn_ticks,
        replay=Replay(network.start_ms, ticks),
        **settings,
    )
    return replace(spec, refit_ticks=spec.usual_refit_ticks)


def replay_into(folder, network, *arguments, **settings):
    """The alarms that `vedette replay --direct --out FOLDER` gives."""
    site = SiteSpec("replay", Store(Path(folder)), (field(network, *arguments, **settings),))
    return run_site(site, _Nobody(), network.values, direct=True).alarms


def replay(network, *arguments, **settings):
    with tempfile.TemporaryDirectory() as folder:
        return replay_into(folder, network, *arguments, **settings)
