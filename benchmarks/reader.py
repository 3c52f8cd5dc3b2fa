"""The time and memory that reading a recording takes, at 1 and 10 million values, beside pandas.

python -m benchmarks.reader
"""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from vedette.inputs.recording import read_recording

SENSORS, SIZES = 100, (1_000_000, 10_000_000)
LONG_QUANTITIES = 5
# How each is saved
KINDS = {
    "wide CSV": {},
    "long CSV": {},
    "wide, decimal commas and NA": {"sep": ";", "decimal": ",", "na_rep": "NA"},
}


def write(path, kind, values):
    rng, ticks = np.random.default_rng(0), values // SENSORS
    readings = np.where(rng.random(values) < 0.01, np.nan, rng.normal(20, 5, values).round(2))
    times = pd.date_range("2025-01-01", periods=ticks, freq="s", name="time")
    if kind.startswith("long"):
        stations = [f"station {number}" for number in range(SENSORS // LONG_QUANTITIES)]
        times = pd.MultiIndex.from_product([times, stations], names=["time", "station"])
    frame = pd.DataFrame(readings.reshape(len(times), -1), times).add_prefix("t")
    frame.to_csv(path, **KINDS[kind])


def peak_bytes():
    return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])


def measure(path, kind):
    """In a process of its own: CPU seconds, added peak memory, and pandas's seconds."""
    before, began = peak_bytes(), time.process_time()
    read_recording(path)
    seconds, memory, began = time.process_time() - began, peak_bytes() - before, time.process_time()
    pd.read_csv(path, sep=KINDS[kind].get("sep", ","), decimal=KINDS[kind].get("decimal", "."))
    return seconds, memory, time.process_time() - began


def main():
    context = multiprocessing.get_context("spawn")
    for kind in KINDS:
        found = []
        for size in SIZES:
            with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, context) as pool:
                write(path := Path(folder, "readings.csv"), kind, size)
                found.append(pool.submit(measure, path, kind).result())
        (seconds, memory, pandas), growth = found[1], np.divide(*found[::-1])
        print(
            f"{kind}: {seconds:.1f} s ({seconds / pandas:.0f} times pandas), "
            f"{memory / 1e6:,.0f} MB; {growth[0]:.1f} and {growth[1]:.1f} times a tenth's"
        )


if __name__ == "__main__":
    main()
