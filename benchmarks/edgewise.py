"""Edgewise MCD's accuracy: the authors' cases, the paper's study, and very small networks.

Run from the repository's root: python -m benchmarks.edgewise reference|study|small
"""

import argparse
import itertools

import numpy as np
from scipy.stats import chi2
from sklearn.covariance import MinCovDet

from benchmarks import edgewise_cases as cases
from benchmarks.recordings import DATA
from vedette_models import Graph, edgewise_mcd


def reference(_: np.random.Generator) -> None:
    scores = []
    for name in (*cases.SIMULATED, "france"):
        case, theirs = cases.stored(DATA / "edgewise-reference" / name)
        error = np.abs(cases.rescored(case) - theirs["delta_std"]).max()
        print(f"{name}: largest score error {error:.1e}")
        if name != "france":
            ours = edgewise_mcd(case.graph, case.values, case.covariates).outlier
            truth = theirs["flag_true_params"] > 0
            scores.append([cases.f_score(each, truth) for each in (ours, theirs["flag_final"] > 0)])
            print("  F {:.3f}, the authors' {:.3f}".format(*scores[-1]))
    print("mean F {:.3f}, the authors' {:.3f}".format(*np.mean(scores, axis=0)))
    print("France:", *sorted("/".join(sorted(pair)) for pair in cases.flagged_departments(DATA)))


def non_robust(network: cases.Network) -> tuple[np.ndarray, np.ndarray]:
    """Eq. 8 and 9, over the Laplacian's rank."""
    x, z = network.differences(network.values), network.differences(network.covariates)
    coefficients = np.linalg.lstsq(z, x)[0]
    residual = x - z @ coefficients
    return coefficients, residual.T @ residual / network.leverage.sum()


def least_trimmed_squares(z: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """FAST-LTS from 100 random subsets, then one reweighting."""
    half = (len(y) + z.shape[1] + 1) // 2

    def concentrate(keep: np.ndarray, steps: int) -> tuple[float, np.ndarray, np.ndarray]:
        for _ in range(steps):
            slope = np.linalg.solve(
                z[keep].T @ z[keep] + 1e-9 * np.eye(z.shape[1]), y[keep] @ z[keep]
            )
            squares = (y - z @ slope) ** 2
            keep = np.argpartition(squares, half)[:half]
        return squares[keep].sum(), keep, squares

    tries = [concentrate(rng.choice(len(y), z.shape[1], replace=False), 3) for _ in range(100)]
    best = sorted(tries, key=lambda end: end[0])[:5]
    *_, squares = min((concentrate(keep, 15) for _, keep, _ in best), key=lambda end: end[0])
    keep = squares <= np.median(squares) * chi2.ppf(0.975, 1) / chi2.median(1)
    return np.linalg.lstsq(z[keep], y[keep])[0]


def plain_mcd(network: cases.Network, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The paper's rival, LTS and then MCD, helped by matching its median score to chi-square."""
    x, z = network.differences(network.values), network.differences(network.covariates)
    coefficients = np.column_stack([least_trimmed_squares(z, y, rng) for y in x.T])
    covariance = MinCovDet(random_state=0).fit(x - z @ coefficients).covariance_
    median = np.median(network.scores(coefficients, covariance))
    return coefficients, covariance * median / chi2.median(len(covariance))


def study(rng: np.random.Generator) -> None:
    print("corruption; mean F, then median coefficient error: edgewise, plain MCD, non-robust")
    for corruption in (0, 0.05, 0.1, 0.2, 0.3):
        scores, errors = [], []
        for kind, n, p in itertools.product(cases.GRAPHS, (50, 100, 200, 300), (3, 10)):
            network = cases.simulate(kind, n, p, corruption, rng)
            truth = network.flags(network.coefficients, network.covariance)
            ours = edgewise_mcd(network.graph, network.values, network.covariates)
            fits = (
                (ours.coefficients, ours.covariance),
                plain_mcd(network, rng),
                non_robust(network),
            )
            scores.append([cases.f_score(network.flags(*fit), truth) for fit in fits])
            size = np.linalg.norm(network.coefficients)
            errors.append([np.linalg.norm(fit[0] - network.coefficients) / size for fit in fits])
        print(f"{corruption:.0%}", np.mean(scores, 0).round(3), np.median(errors, 0).round(2))


def small(rng: np.random.Generator) -> None:
    print("stations: clean edges flagged, clean snapshots with a station blamed, fault found alone")
    for n in (12, 30, 100):
        rates = []
        for _ in range(200):
            graph = Graph.from_coordinates(rng.uniform(size=(n, 2)))
            values = cases.draw_field(graph, (np.eye(6) + 1) / 2, rng)
            clean = edgewise_mcd(graph, values)
            values[0, 0] += 10 * values[:, 0].std()
            blamed = np.flatnonzero(edgewise_mcd(graph, values).node_outlier).tolist()
            rates.append([clean.outlier.mean(), clean.node_outlier.any(), blamed == [0]])
        print(n, np.mean(rates, axis=0).round(3))


def main() -> None:
    parts = {part.__name__: part for part in (reference, study, small)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    parts[options.part](np.random.default_rng(options.seed))


if __name__ == "__main__":
    main()
