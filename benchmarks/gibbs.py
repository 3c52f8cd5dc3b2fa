"""Graph Gibbs on the paper's simulation, beside its published figures and other methods.

Run from the repository's root: python -m benchmarks.gibbs [--trials N]
"""

import argparse
import itertools
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial.distance import pdist
from scipy.stats import rankdata

from benchmarks.gibbs_peers import consistency_test, local_median_score, told_sampler
from vedette_models import Graph, graph_gibbs

TUNING_TRIALS = 30
THRESHOLDS, NOISE_RATIOS = (4, 5, 6, 7, 9), (0.5, 1, 3, 10)


@dataclass(frozen=True)
class Trial:
    graph: Graph
    lat_lon: np.ndarray | None
    values: np.ndarray
    truth: np.ndarray
    signal: np.ndarray
    precision: np.ndarray  # of the signal plus the noise


def us_stations() -> tuple[Graph, np.ndarray]:
    folder = Path(os.environ.get("VEDETTE_DATA", "../shared/data"))
    lat_lon = np.loadtxt(folder / "us-stations/nodes.csv", delimiter=",", skiprows=1)[:, [2, 1]]
    return Graph.from_coordinates(lat_lon, geographic=True), lat_lon


def draw_graph(case: str, rng: np.random.Generator) -> tuple[Graph, np.ndarray | None]:
    if case == "US":
        return us_stations()
    i, j = np.triu_indices(100, 1)
    if case == "Geometric":
        xy = rng.random((100, 2))
        length = pdist(xy)
        near = length < 0.3
        weight = np.exp(-((length[near] / length[near].mean()) ** 2))
        return Graph.from_edges(100, i[near], j[near], weight), xy
    joined = rng.random(len(i)) < float(case.split()[1])
    return Graph.from_edges(100, i[joined], j[joined]), None


def draw_trial(case: str, rng: np.random.Generator) -> Trial:
    """Section 4.1 of the paper, with a new graph, signal and outliers each time."""
    graph, lat_lon = draw_graph(case, rng)
    eigenvalues, basis = np.linalg.eigh(graph.laplacian().toarray())
    signal = basis @ (rng.standard_normal(graph.n) / np.sqrt(eigenvalues + 0.1))
    deviation, count = signal.std(ddof=1), 10 if case == "US" else 5
    values = signal + rng.normal(0, deviation / np.sqrt(2), graph.n)
    truth = rng.permutation(graph.n) < count
    size = rng.normal(np.abs(signal).max(), deviation / 2, count)
    values[truth] += rng.choice([-1, 1], count) * size
    precision = basis / (1 / (eigenvalues + 0.1) + deviation**2 / 2) @ basis.T
    return Trial(graph, lat_lon, values, truth, signal, precision)


def f1(flags: np.ndarray, truth: np.ndarray) -> float:
    return 2 * np.sum(flags & truth) / (flags.sum() + truth.sum())


def auc(score: np.ndarray, truth: np.ndarray) -> float:
    return (rankdata(score)[truth].mean() - (truth.sum() + 1) / 2) / np.sum(~truth)


def tune_titanlib(case: str, rng: np.random.Generator) -> tuple[float, float] | None:
    trials = [draw_trial(case, rng) for _ in range(TUNING_TRIALS)]
    if trials[0].lat_lon is None:
        return None

    def total_f1(setting: tuple[float, float]) -> float:
        return sum(f1(consistency_test(t.lat_lon, t.values, *setting), t.truth) for t in trials)

    return max(itertools.product(THRESHOLDS, NOISE_RATIOS), key=total_f1)


def judge(trial: Trial, titanlib_setting: tuple[float, float] | None) -> dict[str, tuple]:
    """Each method's F1 and AUC."""
    y, truth, signal = trial.values, trial.truth, trial.signal
    result = graph_gibbs(trial.graph, y)
    size, variance = np.abs(signal).max(), signal.var(ddof=1) / 4
    scores = {
        "Graph Gibbs, cut 0.5": (result.probability, 0.5),
        "Graph Gibbs, default cut": (result.probability, result.cut),
        "Told everything": (told_sampler(y, trial.precision, truth.mean(), size, variance), 0.5),
        "Told the variances": (
            told_sampler(y, trial.precision, 0.1, 0.0, size**2 + variance),
            0.5,
        ),
        "Local median": (local_median_score(trial.graph, y), 3.5),
    }
    marks = {name: (f1(s > cut, truth), auc(s, truth)) for name, (s, cut) in scores.items()}
    if titanlib_setting:
        flags = consistency_test(trial.lat_lon, y, *titanlib_setting)
        marks[f"titanlib {titanlib_setting}"] = f1(flags, truth), np.nan
    return marks


def main() -> None:
    published = {
        "US": (0.683, 0.955),
        "Geometric": (0.707, 0.959),
        "Erdős–Rényi 0.3": (0.704, 0.948),
        "Erdős–Rényi 0.5": (0.662, 0.953),
        "Erdős–Rényi 0.7": (0.751, 0.970),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for case, (published_f1, published_auc) in published.items():
        tuning, rng = np.random.default_rng(options.seed).spawn(2)
        setting = tune_titanlib(case, tuning)
        marks = [judge(draw_trial(case, rng), setting) for _ in range(options.trials)]
        print(f"{case}: F1 ± standard error / AUC (published {published_f1} / {published_auc})")
        for name in marks[0]:
            f1s, aucs = np.transpose([mark[name] for mark in marks])
            error = f1s.std() / np.sqrt(len(f1s))
            print(f"  {name:26} {f1s.mean():.3f} ± {error:.3f} / {aucs.mean():.3f}", flush=True)


if __name__ == "__main__":
    main()
