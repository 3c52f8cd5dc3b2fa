"""`vedette sweep DIR`: sweeps a time range of a store again."""

import contextlib
import json
import os
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import numpy as np

from vedette.commands.console import Bar, say, show, show_table
from vedette.errors import InputError, RunError
from vedette.inputs.settings import blame
from vedette.inputs.spans import format_time, parse_ticks, parse_time, plural
from vedette.live.jobs import Submit, failure_of, run_now
from vedette.live.spec import SWEEPS_PER_RECORDING
from vedette.runtime import cluster
from vedette.store.description import Description
from vedette.store.layout import Store
from vedette.store.readings import Readings
from vedette.sweeps.reference import MIN_STATIONS, Reference
from vedette.sweeps.task import Sweep, run_sweep

MOST_ROWS = 15


def sweep_store(
    folder: Path,
    method: str | None,
    as_json: bool,
    field: str | None,
    start: str | None,
    end: str | None,
    every: str | None,
    direct: bool,
) -> None:
    store = Store.open(folder)
    fields = [Description.load(store, name) for name in store.field_names(only=field)]
    fields = [one for one in fields if Reference.load(store, one.name)]
    if not fields:
        raise InputError(
            f"{folder} has nothing to sweep; a field needs a baseline, "
            f"and {MIN_STATIONS} or more sensors of one quantity"
        )
    ticks = {
        one.name: _ticks(one, len(Readings(store, one.name)), start, end, every) for one in fields
    }
    rows = []
    with _workers(direct) as submit:
        for one in fields:
            rows += _rank(one, _sweeps(store, one.name, ticks[one.name], method, submit))
    rows.sort(key=lambda row: -max(row["outlier"], row["edge"]) / row["sweeps"])
    if as_json:
        print(json.dumps(rows, indent=2))
    else:
        _show(rows, sum(map(len, ticks.values())))


def _ticks(
    field: Description, length: int, start: str | None, end: str | None, every: str | None
) -> range:
    with blame("--from"):
        first = max(field.tick_at(parse_time(start) - 1) + 1, 0) if start else 0
    with blame("--to"):
        stop = min(field.tick_at(parse_time(end)) + 1, length) if end else length
    with blame("--every"):
        usual = max((stop - first) // SWEEPS_PER_RECORDING, 1)
        step = parse_ticks(every, field.tick_ms) if every else usual
    ticks = range(-(-first // step) * step, stop, step)
    if not ticks:
        span = " to ".join(format_time(field.time_of(tick)) for tick in (0, max(length - 1, 0)))
        raise InputError(f"--from, --to and --every leave no tick; field {field.name} has {span}")
    return ticks


@contextlib.contextmanager
def _workers(direct: bool) -> Iterator[Submit]:
    if direct:
        yield run_now
        return
    say("Starting a private Ray")
    with cluster.connect(None):
        from vedette.runtime.actor import submit

        yield submit


def _sweeps(
    store: Store, name: str, ticks: range, method: str | None, submit: Submit
) -> Iterator[Sweep]:
    running: deque[Future[Sweep]] = deque()
    waiting = deque(ticks)
    with Bar(len(ticks), "sweeps") as bar:
        for done, tick in enumerate(ticks):
            bar.update(done, f"sweeping {name}")
            while waiting and len(running) < 2 * (os.cpu_count() or 1):
                running.append(submit(run_sweep, store, name, waiting.popleft(), method))
            if reason := failure_of(running[0]):
                raise RunError(f"the sweep of {name} at tick {tick} failed: {reason}")
            yield running.popleft().result()


def _rank(field: Description, sweeps: Iterator[Sweep]) -> list[dict[str, Any]]:
    seen, outlier, edge, size = np.zeros((4, len(field.sensors)))
    for sweep in sweeps:
        seen += np.isfinite(sweep.snapshot.departure)
        outlier += sweep.outlier
        edge += sweep.disagrees
        size += np.nan_to_num(sweep.snapshot.size)
    return [
        {
            "field": field.name,
            "sensor": field.sensors.ids[sensor],
            "sweeps": int(seen[sensor]),
            "outlier": int(outlier[sensor]),
            "edge": int(edge[sensor]),
            "size": float(size[sensor] / seen[sensor]),
            "unit": field.sensors.units[sensor],
        }
        for sensor in np.flatnonzero(seen).tolist()
    ]


def _show(rows: list[dict[str, Any]], sweeps: int) -> None:
    flagged = [row for row in rows if row["outlier"] or row["edge"]]
    if flagged:
        keys = ("field", "sensor", "sweeps", "outlier", "edge")
        cells = [
            [*(str(row[key]) for key in keys), f"{row['size']:+.3g} {row['unit']}"]
            for row in flagged[:MOST_ROWS]
        ]
        show_table(("field", "sensor", "sweeps", "as outlier", "by edges", "mean departure"), cells)
    cut = f"; the top {MOST_ROWS} are shown" if len(flagged) > MOST_ROWS else ""
    show(f"{plural(sweeps, 'sweep')} stored; {plural(len(flagged), 'sensor')} flagged at all{cut}.")
