"""Page times on the demo's store, and on the same with a year of readings and 100,000 alarms.

Run from the repository's root: python -m benchmarks.review_scale
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import httpx
import numpy as np
import zarr

from vedette.alarms.alarm import SEVERITIES
from vedette.alarms.database import AlarmDatabase, Filter
from vedette.alarms.lifecycle import KINDS
from vedette.config.review import ReviewSettings
from vedette.review.server import serve
from vedette.store.description import StoredField
from vedette.store.layout import Store

YEAR_TICKS, ALARMS, SWEEP_TICKS, REQUESTS = 365 * 86_400, 100_000, 600, 25
RARE = "spare-probe"  # one alarm names it
QUERIES = (
    "sort=newest",
    "kind=change&state=open",
    "condition=active",
    "condition=cleared",
    "severity=high",
    "state=closed",
    "field=main",
    "sensor=A02",
    "q=spare",
    "q=a02",
    "q=1",
    "q=1&condition=active",
    "sort=severity",
    "q=1&sort=severity",
    "group=sensor",
    "group=station",
    "q=1&group=station",
)


def repeat_chunks(store, path, rows):
    """Lengthen an array by linking its first chunks, as writing a real year would take hours."""
    array = zarr.open_array(store.root / "readings.zarr", path=path, mode="r+")
    array.resize((rows, *array.shape[1:]))
    folder = store.root / "readings.zarr" / path / "c"
    for index in range(1, -(-rows // (array.shards or array.chunks)[0])):
        if (folder / "0").exists() and not (folder / str(index)).exists():
            shutil.copytree(folder / "0", folder / str(index), copy_function=os.link)


def grow(store):
    field = StoredField.load(store, "main")
    repeat_chunks(store, "main/value", YEAR_TICKS)
    repeat_chunks(store, "main/evidence/value", YEAR_TICKS)
    findings = zarr.open_group(store.root / "readings.zarr", path="main/findings", mode="r+")
    times = np.append(findings["time"][:], field.time_of(np.arange(1800, YEAR_TICKS, SWEEP_TICKS)))
    for name, array in findings.arrays():
        if array.ndim == 2:
            repeat_chunks(store, f"main/findings/{name}", len(times))
    findings["time"].resize(times.shape)
    findings["time"][:] = times
    random = np.random.default_rng(0)
    with AlarmDatabase(store.alarms) as database:
        model, alarms = database.entries()[0].alarm, []
        for number, tick in enumerate(np.linspace(2000, YEAR_TICKS - 1000, ALARMS, dtype=int)):
            start = field.time_of(int(tick))
            alarms.append(_drawn(random, model, field, number, int(tick), start))
        database.intake.copy_page("main", database.intake.pages_copied("main"), alarms)
        # People have closed most of what cleared before the last month.
        old = Filter(condition="cleared", end_ms=field.time_of(YEAR_TICKS * 11 // 12))
        database.act_on_all(old, "close", "ann", verdict="real")
    return alarms[ALARMS // 2].id


def _drawn(random, model, field, number, tick, start):
    """A tenth name a run of up to eight sensors, and one in a hundred has not ended."""
    ids = field.sensors.ids
    first, count = random.integers(len(ids)), random.integers(2, 9) if random.random() < 0.1 else 1
    sensors = ids[first : first + count] if number != ALARMS // 3 else (RARE,)
    draw = random.random()
    return replace(
        model,
        id=f"{number:012x}",
        kind=KINDS[random.integers(len(KINDS))] if number != ALARMS // 2 else model.kind,
        tick=tick,
        time_ms=start,
        sensors=sensors,
        sizes=model.sizes[:1] * len(sensors),
        units=model.units[:1] * len(sensors),
        severity=SEVERITIES[random.integers(len(SEVERITIES))],
        cleared_ms=None if draw < 0.01 else start + 60_000,
        standing=draw < 0.003,
        superseded=draw > 0.99,
    )


def main():
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder) / "demo", Path(folder) / "year"
        demo = [sys.executable, "-m", "vedette", "demo", "--direct", "--out", small]
        subprocess.run(demo, check=True, capture_output=True)
        shutil.copytree(small, large)
        with AlarmDatabase(Store(small).alarms) as database:
            first = database.entries()[0].alarm.id
        middle = grow(Store(large))
        pages = {
            "overview": ("/", "/"),
            "list": ("/alarms", "/alarms"),
            **{f"list, {query}": (f"/alarms?{query}",) * 2 for query in QUERIES},
            **{f"API, q={q}": (f"/api/alarms?q={q}&limit=25",) * 2 for q in ("spare", "a02", "1")},
            "the same alarm": (f"/alarms/{first}",) * 2,
            "an alarm in mid-year": (f"/alarms/{first}", f"/alarms/{middle}"),
        }
        with (
            serve(Store(small), "demo", ReviewSettings(), live=False, any_port=True) as one,
            serve(Store(large), "year", ReviewSettings(), live=False, any_port=True) as other,
            httpx.Client(timeout=120) as client,
        ):
            for name, paths in pages.items():
                times = np.zeros((REQUESTS, 2))
                for request in range(REQUESTS):
                    for side, url in enumerate((one + paths[0], other + paths[1])):
                        start = time.perf_counter()
                        client.get(url).raise_for_status()
                        times[request, side] = 1000 * (time.perf_counter() - start)
                demo_ms, year_ms = np.median(times, axis=0)
                print(f"{name}: {demo_ms:.0f} ms, {year_ms:.0f} ms: {year_ms / demo_ms:.1f} times")


if __name__ == "__main__":
    main()
