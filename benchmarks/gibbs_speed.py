"""CPU time of graph Gibbs: against the printed sampler, and as the graph grows.

Run from the repository's root: OMP_NUM_THREADS=1 python -m benchmarks.gibbs_speed [peer|scale]
"""

import argparse
import resource
import time
from itertools import islice

import numpy as np

from benchmarks.gibbs import draw_trial
from benchmarks.gibbs_peers import printed_sampler
from vedette_models import Graph, graph_gibbs

SNAPSHOTS = 4
BATCH, MAX_SWEEPS = 1000, 40_000


def against_printed() -> None:
    """Run the printed sampler until it is as close to a long run as a default call is."""
    rng = np.random.default_rng(0)
    trials = [draw_trial("US", rng) for _ in range(SNAPSHOTS)]

    def ours(seed: int, sweeps: int = 200) -> np.ndarray:
        runs = [graph_gibbs(t.graph, t.values, seed, priors="paper", sweeps=sweeps) for t in trials]
        return np.array([run.probability for run in runs])

    reference = ours(seed=0, sweeps=4000)
    start = time.process_time()
    repeats = np.array([ours(seed) for seed in range(1, 6)])
    our_time = (time.process_time() - start) / len(repeats)
    target = np.sqrt(np.mean((repeats - reference) ** 2))
    print(f"graph_gibbs: {our_time / SNAPSHOTS:.3f} s a snapshot, RMS error {target:.4f}")

    start = time.process_time()
    chains = [islice(printed_sampler(t.graph, t.values, 0), BATCH, None) for t in trials]
    counts = np.zeros_like(reference)
    for sweeps in range(BATCH, MAX_SWEEPS + 1, BATCH):
        counts += [sum(islice(chain, BATCH)) for chain in chains]
        error = np.sqrt(np.mean((counts / sweeps - reference) ** 2))
        if error <= target:
            break
    their_time = time.process_time() - start
    print(f"printed: {their_time / SNAPSHOTS:.1f} s, RMS error {error:.4f} after {sweeps} sweeps")
    print(f"ratio: {'' if error <= target else 'over '}{their_time / our_time:.0f}")


def scale() -> None:
    rng = np.random.default_rng(0)
    seconds = {}
    for n in (300, 1000, 10_000, 100_000):
        xy = rng.random((n, 2))
        truth = np.arange(n) % 100 == 0
        values = np.sin(6 * xy[:, 0]) + xy[:, 1] + 0.2 * rng.standard_normal(n) + 2 * truth
        graph = Graph.from_coordinates(xy)
        graph_gibbs(graph, values, sweeps=4, chains=1)  # compiles
        start = time.process_time()
        result = graph_gibbs(graph, values)
        seconds[n] = time.process_time() - start
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            f"{n} stations: {seconds[n]:.2f} s, peak {peak:.0f} MB, R-hat {result.rhat:.2f}, "
            f"found {result.outlier[truth].sum()} of {truth.sum()}, "
            f"{result.outlier[~truth].sum()} false",
            flush=True,
        )
    print(f"100,000 over 10,000: {seconds[100_000] / seconds[10_000]:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["peer", "scale"], default="peer")
    {"peer": against_printed, "scale": scale}[parser.parse_args().part]()
