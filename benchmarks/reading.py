"""The CPU time and memory that reading a recording takes, beside pandas in the same run.

python -m benchmarks.reading
"""

import gzip
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from vedette.errors import InputError
from vedette.inputs.recording import read_recording

SENSORS, VALUES, REPEATS = 100, 5_000_000, 3
LONG_QUANTITIES = 5
# How each is saved
KINDS = {
    "wide CSV": {},
    "long CSV": {},
    "wide, decimal commas and NA": {"sep": ";", "decimal": ",", "na_rep": "NA"},
    "narrow CSV": {},
    "narrow, day-first times": {"date_format": "%d/%m/%Y %H:%M:%S"},
}


def write(path, kind):
    sensors, values = (4, VALUES // 5) if kind.startswith("narrow") else (SENSORS, VALUES)
    rng, ticks = np.random.default_rng(0), values // sensors
    readings = np.where(rng.random(values) < 0.01, np.nan, rng.normal(20, 5, values).round(2))
    times = pd.date_range("2025-01-13", periods=ticks, freq="s", name="time")
    if kind.startswith("long"):
        stations = [f"station {number}" for number in range(SENSORS // LONG_QUANTITIES)]
        times = pd.MultiIndex.from_product([times, stations], names=["time", "station"])
    frame = pd.DataFrame(readings.reshape(len(times), -1), times).add_prefix("t")
    frame.to_csv(path, **KINDS[kind])


def peak_bytes():
    return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])


def cpu_seconds(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def measure(path, kind):
    """In a process of its own: the best CPU seconds, added peak memory, and pandas's seconds."""
    options = {name: KINDS[kind][name] for name in ("sep", "decimal") if name in KINDS[kind]}
    before = peak_bytes()
    ours = [cpu_seconds(lambda: read_recording(path))]
    memory, theirs = peak_bytes() - before, []
    for _ in range(REPEATS):
        theirs.append(cpu_seconds(lambda: pd.read_csv(path, **options)))
        ours.append(cpu_seconds(lambda: read_recording(path)))
    return min(ours), memory, min(theirs)


def refusal(path):
    """The message for a gzip of 108 million cells, and the CPU seconds that it took."""
    with gzip.open(path, "wb", compresslevel=1) as file:
        file.write(",".join(f"t{n}" for n in range(SENSORS)).encode() + b"\n")
        for _ in range(108):
            file.write((b"1.5," * (SENSORS - 1) + b"1.5\n") * 10_000)
    began = time.process_time()
    try:
        read_recording(path)
    except InputError as error:
        return f"refused in {time.process_time() - began:.1f} s ({error})"
    return "not refused"


def main():
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "readings.csv")
        for kind in KINDS:
            write(path, kind)
            with ProcessPoolExecutor(1, context) as pool:
                seconds, memory, pandas = pool.submit(measure, path, kind).result()
            ratio = f"{seconds / pandas:.1f} times pandas"
            print(f"{kind}: {seconds:.2f} s, {ratio}, {memory / 1e6:,.0f} MB", flush=True)
        print(f"108 million cells in a gzip: {refusal(path)}")


if __name__ == "__main__":
    main()
