"""The edgewise paper's simulated networks (its section 4), and the authors' stored cases."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.stats import chi2

from vedette_models import Graph, edgewise_mcd
from vedette_models.edgewise.estimate import Estimate
from vedette_models.edgewise.resistance import effective_resistances

GRAPHS = ("knn", "erdos", "scalefree")
COVARIATES = 7
SIMULATED = (
    "knn_n100_p3_c10",
    "erdos_n200_p3_c00",
    "scalefree_n200_p10_c30",
    "scalefree_n50_p3_c05",
)


@dataclass(frozen=True)
class Network:
    graph: Graph
    values: np.ndarray
    covariates: np.ndarray
    coefficients: np.ndarray
    covariance: np.ndarray

    def differences(self, table: np.ndarray) -> np.ndarray:
        """The paper's weighted edge differences."""
        i, j = self.graph.edges.T
        return (table[i] - table[j]) * np.sqrt(self.graph.weight)[:, None]

    @cached_property
    def leverage(self) -> np.ndarray:
        """Weight × resistance, by a dense pseudo-inverse."""
        i, j = self.graph.edges.T
        inverse = np.linalg.pinv(self.graph.laplacian().toarray(), 1e-12, hermitian=True)
        return self.graph.weight * (inverse[i, i] + inverse[j, j] - 2 * inverse[i, j])

    def scores(self, coefficients: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        residual = self.differences(self.values - self.covariates @ coefficients)
        return (residual @ np.linalg.inv(covariance) * residual).sum(axis=1) / self.leverage

    def flags(self, coefficients: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """The paper's rule under any estimates."""
        return self.scores(coefficients, covariance) > chi2.ppf(0.975, len(covariance))


def f_score(found: np.ndarray, truth: np.ndarray) -> float:
    total = found.sum() + truth.sum()
    return 2 * (found & truth).sum() / total if total else 1.0


def random_graph(kind: str, n: int, rng: np.random.Generator) -> Graph:
    if kind == "knn":
        xy = rng.uniform(size=(n, 2))
        pairs = np.c_[np.repeat(np.arange(n), 5), KDTree(xy).query(xy, 6)[1][:, 1:].ravel()]
    elif kind == "erdos":
        pairs = np.argwhere(np.triu(rng.uniform(size=(n, n)) < 0.05, 1))
    else:
        pairs = [(0, 1)]
        for new in range(2, n):
            degree = np.bincount(np.ravel(pairs))
            pairs += [(old, new) for old in rng.choice(new, 2, False, degree / degree.sum())]
    i, j = np.unique(np.sort(pairs, axis=1), axis=0).T
    return Graph.from_edges(n, i, j, rng.uniform(size=len(i)))


def draw_field(graph: Graph, covariance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Stations x quantities from the paper's model, with mean zero."""
    spectrum, modes = np.linalg.eigh(graph.laplacian().toarray())
    live = spectrum > 1e-10
    noise = rng.normal(size=(graph.n, len(covariance))) @ np.linalg.cholesky(covariance).T
    return (modes[:, live] / np.sqrt(spectrum[live])) @ modes[:, live].T @ noise


def simulate(kind: str, n: int, p: int, corruption: float, rng: np.random.Generator) -> Network:
    """Swap the most extreme stations, and spoil their covariates, on that share of edges."""
    graph = random_graph(kind, n, rng)
    axes = np.linalg.qr(rng.normal(size=(p, p))).Q
    variances = rng.uniform(1, 50, p)
    covariance = (axes * variances) @ axes.T
    covariates = rng.uniform(-1, 1, (n, COVARIATES))
    coefficients = rng.normal(size=(COVARIATES, p))
    values = covariates @ coefficients + draw_field(graph, covariance, rng)
    order = np.argsort(values @ axes[:, variances.argmax()])
    spoilt = np.zeros(n, dtype=bool)
    for low, high in zip(order[: n // 2], order[::-1], strict=False):
        spoilt[[low, high]] = True
        if spoilt[graph.edges].any(axis=1).mean() > corruption:
            break
        values[[low, high]] = values[[high, low]]
        covariates[[low, high]] = rng.uniform(-10, 10, (2, COVARIATES))
    return Network(graph, values, covariates, coefficients, covariance)


def stored(folder: Path) -> tuple[Network, np.ndarray]:
    """One of the authors' cases with their estimates, and their results by edge."""

    def read(name: str) -> np.ndarray:
        return np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1, ndmin=2)

    i, j, weight = read("edges").T
    values = read("X")
    graph = Graph.from_edges(len(values), i.astype(int), j.astype(int), weight)
    results = np.genfromtxt(folder / "edge_results.csv", delimiter=",", names=True)
    return Network(graph, values, read("Z"), read("theta"), read("Sigma")), results


def rescored(case: Network) -> np.ndarray:
    """Vedette's scores under the case's own estimates."""
    i, j = case.graph.edges.T
    table = np.hstack([case.covariates, case.values])
    distances = Estimate(case.coefficients, case.covariance).distances(table[i] - table[j])
    return distances / effective_resistances(case.graph)


def flagged_departments(data: Path) -> set[frozenset[str]]:
    """The borders flagged in the French vote shares, given the paper's covariates."""
    case, _ = stored(data / "edgewise-reference/france")
    nodes = pd.read_csv(data / "france/nodes.csv")
    votes = nodes[["left", "right", "others"]]
    result = edgewise_mcd(case.graph, votes, case.covariates, compositional=True)
    return {frozenset(nodes["name"][edge]) for edge in result.edges[result.outlier]}
