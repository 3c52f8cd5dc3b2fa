"""Sweeps many ticks of a store again, for `vedette sweep DIR`, and counts the findings."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import Any

import numpy as np

from vedette.errors import RunError
from vedette.jobs import Submit, failure_of
from vedette.store.description import StoredField
from vedette.sweeps.task import Sweep


def resweep(
    name: str, ticks: range, sweep_at: Callable[[int], Sweep], submit: Submit
) -> Iterator[Sweep]:
    """The sweeps in order of tick, with enough of them under way to keep every core busy."""
    running: deque[Future[Sweep]] = deque()
    waiting = deque(ticks)
    for tick in ticks:
        while waiting and len(running) < 2 * (os.cpu_count() or 1):
            running.append(submit(sweep_at, waiting.popleft()))
        if reason := failure_of(running[0]):
            raise RunError(f"the sweep of {name} at tick {tick} failed: {reason}")
        yield running.popleft().result()


def count_findings(field: StoredField, sweeps: Iterable[Sweep]) -> list[dict[str, Any]]:
    """A row for each sensor that was swept, with the keys of `vedette sweep DIR --json`.

    The most often flagged come first, and among equals those that depart furthest.
    """
    seen, outlier, edge, size, departure = np.zeros((5, len(field.sensors)))
    for sweep in sweeps:
        seen += np.isfinite(sweep.snapshot.departure)
        outlier += sweep.outlier
        edge += sweep.disagrees
        size += np.nan_to_num(sweep.snapshot.size)
        departure += np.nan_to_num(sweep.snapshot.departure)
    swept = np.flatnonzero(seen)
    swept = swept[np.argsort(-np.abs(departure[swept] / seen[swept]), kind="stable")]
    rows = [
        {
            "field": field.name,
            "sensor": field.sensors.ids[sensor],
            "sweeps": int(seen[sensor]),
            "outlier": int(outlier[sensor]),
            "edge": int(edge[sensor]),
            "size": float(size[sensor] / seen[sensor]),
            "unit": field.sensors.units[sensor],
        }
        for sensor in swept.tolist()
    ]
    return sorted(rows, key=flagged_share, reverse=True)


def flagged_share(row: dict[str, Any]) -> float:
    return float(max(row["outlier"], row["edge"]) / row["sweeps"])
