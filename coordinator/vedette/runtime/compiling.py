"""Compiles the kernels that a site is about to need, side by side, while Ray starts.

Each part runs in a process of its own, on made-up readings, and leaves its kernels in numba's
cache. Otherwise they would be compiled one after another, and some of them in a tick.
"""

import contextlib
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from vedette.config.spec import FieldSpec
from vedette.live.hubs.packed import compile_kernels
from vedette.runtime.guardian import guardian
from vedette_models import Baseline, Graph, edgewise_mcd, graph_gibbs
from vedette_models.comparison.departures import Normals
from vedette_models.detection.episodes import Episodes
from vedette_models.detection.steerable import Steerable
from vedette_models.gibbs import MAX_DENSE
from vedette_models.health import Habits
from vedette_models.jit import cache_mark

POLL_SECONDS = 0.1
SENSORS, TICKS = 12, 60


def _readings() -> np.ndarray:
    random = np.random.default_rng(0)
    return random.normal(size=(TICKS, 1)) + random.normal(0, 0.1, (TICKS, SENSORS))


def _baseline() -> None:
    readings = _readings()
    Baseline.fit(readings)
    Habits.fit(readings, readings)
    Normals.fit(readings, np.arange(TICKS) / TICKS)
    compile_kernels()


def _detector(rule: str) -> None:
    detector = Steerable(Baseline(np.ones((SENSORS, 1))), rule=rule, arl0=10)
    Episodes(detector, 10).update(detector.plan(), np.zeros(detector.budget), 0)
    detector.suspicion()


def _sweeps() -> None:
    values = _readings().T
    graph = Graph.from_coordinates(values[:, 2:4])
    graph_gibbs(graph, values[:, 0])
    edgewise_mcd(graph, values[:, :2])


def _large_sweeps() -> None:
    values = np.random.default_rng(0).random((MAX_DENSE + 1, 3))
    graph_gibbs(Graph.from_coordinates(values[:, 1:]), values[:, 0], sweeps=10)


PARTS: dict[str, Callable[[], None]] = {
    "baseline": _baseline,
    "rule evidence": partial(_detector, "evidence"),
    "rule paper": partial(_detector, "paper"),
    "sweeps": _sweeps,
    "large sweeps": _large_sweeps,
}


@contextlib.contextmanager
def compiling(
    fields: Sequence[FieldSpec], say: Callable[[str], None], stop: threading.Event
) -> Iterator[None]:
    """Compiles during the block, and waits at its end. A part that fails is left to first use."""
    wanted = {part for field in fields for part in ("baseline", f"rule {field.rule}")}
    swept = [len(field.sensors) for field in fields if field.sweep_ticks]
    wanted |= {"sweeps" for _ in swept} | {"large sweeps" for count in swept if count > MAX_DENSE}
    parts = [part for part in sorted(wanted) if not _mark(part).exists()]
    if not parts:
        yield
        return
    say("Compiling the statistics. This takes up to a minute, and each part is done once.")
    with guardian() as guard:
        command = [sys.executable, "-P", "-m", __name__]
        running = {part: guard.spawn([*command, part], Path(os.devnull)) for part in parts}
        yield
        while running and not stop.wait(POLL_SECONDS):
            for part in [part for part, process in running.items() if process.poll() is not None]:
                if running.pop(part).returncode == 0:
                    say(f"Compiled {len(parts) - len(running)} of {len(parts)}: {part}")


def compile_detection(field: FieldSpec, say: Callable[[str], None]) -> None:
    """For a command that judges a field's readings itself, and does not sweep them."""
    with compiling([replace(field, sweep_ticks=0)], say, threading.Event()):
        pass


def _mark(part: str) -> Path:
    return cache_mark(part.replace(" ", "_"))


if __name__ == "__main__":
    PARTS[sys.argv[1]]()
    _mark(sys.argv[1]).touch()
