"""Whether a thermometer that is wrong from the first tick heads the raw sweep's list.

Each case is a direct replay at a 25% budget. "Page" is the list that the site itself left, and
"command" is that of `vedette sweep DIR --raw`.

Run from the repository's root: python -m benchmarks.raw_sweeps [hills] [vlinder]
"""

import contextlib
import io
import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import recordings
from benchmarks.hill_country import hill_country
from vedette.commands.sweep.store import sweep_store
from vedette.store.layout import Store
from vedette.sweeps.inspection import Inspection, is_listed

OFFSETS_K = (3, 6)
HILL_SEEDS = range(1000, 1010)
VLINDER_STATIONS = range(0, 28, 3)


def lists(network):
    """The sensors on the page's list and on the command's, most suspect first."""
    ticks, count = network.values.shape
    with tempfile.TemporaryDirectory() as name:
        recordings.replay_into(name, network, count // 4, ticks // 3)
        page = Inspection.load(Store.open(Path(name)), "main").listed
        printed = io.StringIO()
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(io.StringIO()):
            sweep_store(Path(name), None, True, None, None, None, None, direct=True, raw=True)
    command = [row["sensor"] for row in json.loads(printed.getvalue()) if is_listed(row)]
    return {"page": [one.sensor for one in page], "command": command}


def measure(title, networks, planted):
    """`planted` pairs a network with the column that reads high."""
    clean = [lists(network) for network in networks]
    for place in clean[0]:
        counts = [len(found[place]) for found in clean]
        print(f"{title}, nothing planted, {place}: {np.mean(counts):.1f} listed, of {counts}")
    for offset in OFFSETS_K:
        cases = []
        for network, column in planted:
            wrong = network.copy()
            wrong.values[:, column] += offset
            cases.append((network.sensors.ids[column], lists(wrong)))
        for place in clean[0]:
            missed = [sensor for sensor, found in cases if found[place][:1] != [sensor]]
            others = np.mean([len(set(found[place]) - {sensor}) for sensor, found in cases])
            print(
                f"{title}, +{offset} K, {place}: first in {len(cases) - len(missed)} of "
                f"{len(cases)}, with {others:.1f} others listed; missed {missed}",
                flush=True,
            )


def hills():
    networks = [hill_country(seed) for seed in HILL_SEEDS]
    measure("Hill country", networks, [(network, 0) for network in networks])


def vlinder():
    network = recordings.vlinder()
    measure("VLINDER", [network], [(network, column) for column in VLINDER_STATIONS])


if __name__ == "__main__":
    for part in sys.argv[1:] or ["hills", "vlinder"]:
        {"hills": hills, "vlinder": vlinder}[part]()
