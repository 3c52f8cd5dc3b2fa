"""CPU time of the detector: a tick beside its peers, growth with the field, and the first start.

Run from the repository's root: OMP_NUM_THREADS=1 python -m benchmarks.speed PART
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from time import process_time

import numpy as np

from benchmarks.cases import grid
from benchmarks.speed_peers import PlainNumpy, full_read_detectors
from vedette_models import Baseline, Detector, spline_patterns

ROUNDS = 5  # contenders take turns, and each one's median round counts
HISTORY_TICKS = 300


def race(**contenders) -> dict[str, float]:
    """Seconds a call. Each contender is a function and the rows to call it on in every round."""
    rounds = {name: [] for name in contenders}
    for _ in range(ROUNDS + 1):
        for name, (tick, rows) in contenders.items():
            start = process_time()
            for row in rows:
                tick(row)
            rounds[name].append((process_time() - start) / len(rows))
    return {name: float(np.median(times[1:])) for name, times in rounds.items()}


def report(seconds: dict[str, float]) -> None:
    for name, time in seconds.items():
        print(f"{name}: {time * 1e3:.3f} ms, {time / seconds['vedette']:.1f} times Vedette's tick")


def ticker(detector):
    return lambda row: detector.update(plan := detector.plan(), row[plan])


def normal_ticks(loadings, ticks, rng):
    """In noise deviations."""
    rows = rng.standard_normal((ticks, len(loadings)))
    for row in rows:
        row += loadings @ rng.standard_normal(loadings.shape[1])
    return rows


def on_grid(peers: bool = False) -> None:
    case = grid()
    detector = case.detector(threshold=np.inf)
    baseline = detector.baseline
    rows = normal_ticks(baseline.loadings, 3000, np.random.default_rng(0))
    plain = PlainNumpy(baseline.loadings, case.patterns, case.budget, detector.revisit_ticks)
    others = {"plain numpy": lambda row: plain.update(plain.plan, row[plain.plan])}
    if peers:
        others = full_read_detectors(baseline.sensor_count)
    contenders = {name: (tick, rows[:200]) for name, tick in others.items()}
    report(race(vedette=(ticker(detector), rows * baseline.noise_sd), **contenders))


def solar() -> None:
    rng, patterns = np.random.default_rng(0), spline_patterns((232, 292), 16)
    baseline = Baseline(rng.standard_normal((patterns.shape[0], 20)), 1, 1)
    detector = Detector(baseline, 400, patterns, threshold=np.inf)
    rows, dense = normal_ticks(baseline.loadings, 40, rng), patterns.toarray()
    product = (dense.dot, rng.standard_normal((40, dense.shape[1])))
    report(race(vedette=(ticker(detector), rows), **{"dense product": product}))


def scale() -> None:
    """A pattern per sensor, a 1% budget, and three shared movements."""
    first_use()
    rng, seconds = np.random.default_rng(0), []
    for count in (10_000, 100_000):
        loadings = rng.standard_normal((count, 3))
        history, start = normal_ticks(loadings, HISTORY_TICKS, rng), process_time()
        baseline, fitted = Baseline.fit(history), process_time()
        detector, calibrated = Detector(baseline, count // 100), process_time()
        tick = race(vedette=(ticker(detector), normal_ticks(loadings, 50, rng)))["vedette"]
        seconds.append(np.array([fitted - start, calibrated - fitted, tick]))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
        state = sum(part.nbytes for part in detector.state().values()) / 1e6
        print(
            f"{count} sensors: fit {fitted - start:.2f} s, calibration {calibrated - fitted:.2f} s,"
            f" tick {tick * 1e3:.2f} ms, peak {peak:.0f} MB, state {state:.1f} MB"
        )
    print("ratios of fit, calibration and tick:", (seconds[1] / seconds[0]).round(1))


def first_use() -> None:
    rows, start = normal_ticks(np.ones((30, 1)), 300, np.random.default_rng(0)), process_time()
    baseline, fitted = Baseline.fit(rows), process_time()
    detector, calibrated = Detector(baseline), process_time()
    ticker(detector)(rows[0] + 100 * np.eye(30)[detector.plan()[0]])
    print(
        f"first use: fit {fitted - start:.1f} s, calibration {calibrated - fitted:.1f} s, "
        f"tick with an alarm {process_time() - calibrated:.1f} s"
    )


def cold() -> None:
    """In a new process: with nothing compiled, and then from the cache."""
    command = [sys.executable, "-c", "from benchmarks.speed import first_use; first_use()"]
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)


PARTS = {
    "grid": on_grid,
    "peers": lambda: on_grid(peers=True),
    "solar": solar,
    "scale": scale,
    "cold": cold,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    PARTS[parser.parse_args().part]()
