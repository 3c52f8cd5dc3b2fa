"""Edgewise MCD's CPU time beside scikit-learn's MinCovDet, and its growth to 100,000 stations.

Run from the repository's root: OMP_NUM_THREADS=1 python -m benchmarks.edgewise_speed
"""

import resource
import time
from collections.abc import Callable

import numpy as np
from sklearn.covariance import MinCovDet

from benchmarks.edgewise_cases import GRAPHS, simulate
from vedette_models import Graph, edgewise_mcd

QUANTITIES = 10


def seconds(repeats: int, function: Callable, *arguments: object) -> float:
    """The least CPU time of several calls, which leaves out compilation."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function(*arguments)
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    rng = np.random.default_rng(0)
    for kind in GRAPHS:
        network = simulate(kind, 300, QUANTITIES, 0.1, rng)
        peer = seconds(3, MinCovDet(random_state=0).fit, network.differences(network.values))
        ours = seconds(3, edgewise_mcd, network.graph, network.values)
        full = seconds(3, edgewise_mcd, network.graph, network.values, network.covariates)
        print(
            f"{kind}, {len(network.graph.edges)} edges: MinCovDet {peer * 1e3:.0f} ms, "
            f"edgewise {ours * 1e3:.1f} ms ({peer / ours:.0f}×), "
            f"with covariates {full * 1e3:.1f} ms ({peer / full:.0f}×)"
        )
    times = []
    for n in (10_000, 100_000):
        xy = rng.uniform(size=(n, 2))
        values = np.sin(xy @ rng.normal(size=(2, QUANTITIES)))
        values += rng.normal(scale=0.1, size=values.shape)
        values[::100] += 1
        times.append(seconds(2, edgewise_mcd, Graph.from_coordinates(xy), values))
        print(f"{n:,} stations: {times[-1]:.2f} s")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"growth {times[1] / times[0]:.1f}×, peak memory {peak:.0f} MiB")


if __name__ == "__main__":
    main()
