"""Sweep alarms on real recordings: untouched, and with one planted fault at a time.

Run from the repository's root: python -m benchmarks.sweep_alarms [vlinder] [beijing]
"""

import sys

import numpy as np

from benchmarks import recordings
from vedette.spans import format_time

DRIFT_K = 5.0
DRIFTING = ["vlinder02", "vlinder11", "vlinder19", "vlinder26"]
SWAPS = [("Dongsi", "NO2", "O3"), ("Wanliu", "PM10", "SO2"), ("Shunyi", "CO", "PM2.5")]


def sweep_alarms(network, budget, learn_ticks):
    alarms = recordings.replay(network, budget, learn_ticks)
    return [alarm for alarm in alarms if alarm.kind in ("outlier", "edge")]


def show(title, alarms, station=""):
    own = [a for a in alarms if any(sensor.startswith(station) for sensor in a.sensors)]
    print(f"{title}: {len(own)}" + (f", and {len(alarms) - len(own)} elsewhere" if station else ""))
    for alarm in own:
        end = format_time(alarm.cleared_ms) if alarm.cleared_ms else "the end"
        span = f"tick {alarm.tick}, {format_time(alarm.time_ms)} to {end}"
        print(f"  {alarm.kind} at {span}: {alarm.describe()}", flush=True)


def vlinder():
    network, start = recordings.vlinder(), 2500
    show("VLINDER as recorded", sweep_alarms(network, 7, 2016))
    for station in DRIFTING:
        drifted = network.copy()
        drift = np.linspace(0, DRIFT_K, len(network.values) - start)
        drifted.values[start:, network.column(station)] += drift
        title = f"{station} drifts to +{DRIFT_K} K from tick {start}"
        show(title, sweep_alarms(drifted, 7, 2016), station)


def beijing():
    network, start = recordings.beijing(), 5000
    show("Beijing as recorded", sweep_alarms(network, 18, 2920))
    for site, *quantities in SWAPS:
        swapped = network.copy()
        columns = [network.column(f"{site}/{quantity}") for quantity in quantities]
        swapped.values[start:, columns] = network.values[start:, columns[::-1]]
        title = f"{site} swaps {' and '.join(quantities)} from tick {start}"
        show(title, sweep_alarms(swapped, 18, 2920), site)


if __name__ == "__main__":
    for name in sys.argv[1:] or ["vlinder", "beijing"]:
        {"vlinder": vlinder, "beijing": beijing}[name]()
