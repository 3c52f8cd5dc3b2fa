"""How often the default cut flags a clean snapshot, and how often it finds one shifted station.

Run from the repository's root: python -m benchmarks.gibbs_cut [--trials N]
"""

import argparse

import numpy as np

from vedette_models import Graph, graph_gibbs

SHIFTS = (6, 10)  # noise deviations


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    trials = parser.parse_args().trials
    rng = np.random.default_rng(0)
    print(f"| Stations | Clean, cut 0.5 | Clean, default | Shifts of {SHIFTS} found |")
    for n in (10, 30, 300):
        marks = []
        for _ in range(trials):
            xy = rng.random((n, 2))
            graph = Graph.from_coordinates(xy)
            values = np.sin(6 * xy[:, 0]) + rng.standard_normal(n)
            clean = graph_gibbs(graph, values)
            shifted = [graph_gibbs(graph, values + size * (np.arange(n) == 0)) for size in SHIFTS]
            found = [result.outlier[0] for result in shifted]
            marks.append([clean.probability.max() > 0.5, clean.outlier.any(), *found])
        shares = " | ".join(f"{share:.0%}" for share in np.mean(marks, axis=0))
        print(f"| {n} | {shares} |", flush=True)


if __name__ == "__main__":
    main()
