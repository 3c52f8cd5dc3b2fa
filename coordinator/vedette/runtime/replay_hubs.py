"""Real hub processes that read a recording, for the demo and for replays."""

import contextlib
import csv
import math
import subprocess
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from vedette.config.spec import SiteSpec
from vedette.errors import RunError
from vedette.inputs.tables.cells import guarded
from vedette.runtime.guardian import guardian
from vedette_edge.mqtt import Broker

_CONFIG = """\
site = "{site}"
name = "{name}"
broker = "{broker}"
spool = "{name}.db"

[[sources]]
type = "recording"
path = "{name}.csv"
loop = true
"""


class ReplayHubs:
    def __init__(self, processes: Mapping[str, subprocess.Popen[bytes]], folder: Path) -> None:
        self._processes, self._folder = processes, folder

    def check(self) -> None:
        """A replay waits for every hub, so one that has gone would hold it up for ever."""
        for name, process in self._processes.items():
            if process.poll() is not None:
                output = (self._folder / f"{name}.log").read_text(errors="replace").strip()
                reason = output.rpartition("\n")[2] or f"exit status {process.returncode}"
                raise RunError(f"hub {name} stopped ({reason}); run the replay again")


@contextlib.contextmanager
def recorded_hubs(
    site: SiteSpec, values: NDArray[np.float64], broker: Broker, folder: Path
) -> Iterator[ReplayHubs]:
    (field,) = site.fields
    processes = {}
    try:
        with guardian() as guard:
            for name, columns in field.columns_by_hub().items():
                write_recording(folder / f"{name}.csv", columns, values)
                config = folder / f"{name}.toml"
                config.write_text(_CONFIG.format(site=site.name, name=name, broker=broker))
                command = [sys.executable, "-P", "-m", "vedette_edge", "run", str(config)]
                processes[name] = guard.spawn([*command, "--quiet"], folder / f"{name}.log")
            yield ReplayHubs(processes, folder)
    finally:
        for process in processes.values():
            process.wait()


def write_recording(path: Path, columns: Mapping[str, int], values: NDArray[np.float64]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(guarded, columns))
        for row in values[:, list(columns.values())]:
            writer.writerow("" if math.isnan(value) else value for value in row.tolist())
