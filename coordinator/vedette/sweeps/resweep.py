"""Sweeps many ticks of a store again, for `vedette sweep DIR`, and counts the findings."""

import os
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from typing import Any

import numpy as np

from vedette.errors import RunError
from vedette.jobs import Submit, failure_of
from vedette.store.description import StoredField
from vedette.store.layout import Store
from vedette.sweeps.task import Sweep, run_sweep


def resweep(
    store: Store, name: str, ticks: range, method: str | None, submit: Submit
) -> Iterator[Sweep]:
    """The sweeps in order of tick, with enough of them under way to keep every core busy."""
    running: deque[Future[Sweep]] = deque()
    waiting = deque(ticks)
    for tick in ticks:
        while waiting and len(running) < 2 * (os.cpu_count() or 1):
            running.append(submit(run_sweep, store, name, waiting.popleft(), method))
        if reason := failure_of(running[0]):
            raise RunError(f"the sweep of {name} at tick {tick} failed: {reason}")
        yield running.popleft().result()


def count_findings(field: StoredField, sweeps: Iterator[Sweep]) -> list[dict[str, Any]]:
    """A row for each sensor that was swept, with the keys of `vedette sweep DIR --json`."""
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
