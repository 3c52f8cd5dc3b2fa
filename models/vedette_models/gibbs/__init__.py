"""Graph Gibbs: outlying stations in one snapshot.

After Kim and Kim, "Bayesian Node-Level Outlier Detection for Graph Signals" (arXiv:2604.14517). A
snapshot is a smooth signal on a graph, plus sparse outliers, plus noise. `graph_gibbs` checks its
input and builds the posterior in `model`, which a Gibbs sampler draws from: `dense` for small
graphs and `sparse` for large ones. Both sample the same posterior.
"""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from vedette_models.arrays import Floats, Mask
from vedette_models.convergence import check_run, split_rhat
from vedette_models.errors import TooLittleData
from vedette_models.gibbs.dense import DenseSampler
from vedette_models.gibbs.model import Draw, Model
from vedette_models.gibbs.sparse import SparseSampler
from vedette_models.graph import Graph

# The dense sampler mixes better, but its sweeps are quadratic in the stations.
MAX_DENSE = 500
# With fewer stations, threads mostly wait for each other in Python.
MIN_THREADED = 5000
# Of two stations that disagree, nothing says which is wrong.
MIN_COMPONENT = 3
# Two unknown deviations with flat priors leave little or nothing to judge fewer stations by.
MIN_STATIONS = 5


@dataclass(frozen=True, eq=False)
class GibbsResult:
    probability: Floats  # that each station is an outlier; 0 if it could not be judged
    outlier: Mask  # probability > cut
    signal: Floats  # the smooth signal's posterior mean, in the values' unit; never NaN
    rhat: float  # near 1 when the chains agree; above 1.1, ask for more sweeps
    cut: float


def graph_gibbs(
    graph: Graph,
    values: ArrayLike,
    seed: int = 0,
    *,
    cut: float | None = None,
    priors: Literal["wide", "paper"] = "wide",
    sweeps: int = 200,
    chains: int = 4,
) -> GibbsResult:
    """The probability that each station's value is out of line with its neighbours'.

    NaN is a station without an observation. Such a station is not judged, nor is one whose
    component has fewer than three observations. Each chain keeps `sweeps` sweeps, after half as
    many to settle. The default `cut` rises with the number of stations, so that a clean snapshot
    seldom has any outlier; the paper cuts at 0.5.

    >>> xy = np.random.default_rng(0).random((60, 2))
    >>> values = xy[:, 0] + np.random.default_rng(1).normal(0, 0.05, 60)
    >>> values[17] += 1
    >>> np.flatnonzero(graph_gibbs(Graph.from_coordinates(xy), values).outlier).tolist()
    [17]
    """
    values = _checked_values(graph, values)
    _check_options(cut, priors, sweeps, chains)
    observed = ~np.isnan(values)
    component = graph.components()
    counts = np.bincount(component, observed)[component]
    inside = counts >= MIN_COMPONENT
    judged = int(np.sum(inside & observed))
    if judged < MIN_STATIONS:
        raise TooLittleData(
            f"too few stations: {observed.sum()} have a value, and {judged} of those are connected "
            f"to two others that do; graph Gibbs needs at least {MIN_STATIONS}"
        )

    # These stand for the stations that are not sampled.
    probability, rhat = np.zeros(graph.n), 1.0
    means = np.bincount(component, np.nan_to_num(values))[component] / np.maximum(counts, 1)
    signal = np.where(observed, values, np.where(counts > 0, means, np.nanmedian(values)))
    if np.ptp(values[inside & observed]) > 0:
        model = Model.build(graph.subgraph(inside), values[inside], wide=priors == "wide")
        sampler = DenseSampler(model) if model.graph.n <= MAX_DENSE else SparseSampler(model)
        runs = [sampler.chain(rng) for rng in np.random.default_rng(seed).spawn(chains)]
        probability[inside], smooth, rhat = _summarise(runs, sweeps, model.graph.n)
        signal[inside] = model.centre + model.scale * smooth
    cut = _default_cut(judged) if cut is None else cut
    return GibbsResult(probability, probability > cut, signal, rhat, cut)


def _checked_values(graph: Graph, given: ArrayLike) -> Floats:
    values = np.asarray(given, dtype=float)
    if values.shape != (graph.n,):
        raise ValueError(f"values has shape {values.shape}; expected {graph.n}, one per station")
    if np.isinf(values).any():
        raise ValueError(f"values[{np.isinf(values).argmax()}] is infinite; use NaN for no value")
    return values


def _check_options(cut: float | None, priors: str, sweeps: int, chains: int) -> None:
    if cut is not None and not 0 < cut < 1:
        raise ValueError(f"cut is {cut}; expected a probability between 0 and 1")
    if priors not in ("wide", "paper"):
        raise ValueError(f'priors is {priors!r}; expected "wide" or "paper"')
    check_run(sweeps, chains)


def _default_cut(stations: int) -> float:
    """A clean station reaches odds x with a chance of order 1 / x, so the odds grow with n."""
    odds = max(9, stations / 4)
    return odds / (1 + odds)


def _summarise(runs: list[Iterator[Draw]], sweeps: int, n: int) -> tuple[Floats, Floats, float]:
    """Mean probability, mean signal, and the worst R-hat of three summaries of the state."""
    settle = sweeps // 2

    def follow(run: Iterator[Draw]) -> tuple[Floats, Floats, Floats]:
        probability, signal, trace = np.zeros(n), np.zeros(n), np.empty((sweeps, 3))
        for sweep, draw in enumerate(islice(run, settle, settle + sweeps)):
            probability += draw.probability
            signal += draw.signal
            trace[sweep] = draw.noise, draw.roughness, draw.probability.sum()
        return probability / sweeps, signal / sweeps, trace

    if n >= MIN_THREADED and (cpus := os.cpu_count() or 1) > 1:
        with ThreadPoolExecutor(cpus) as threads:
            chains = list(threads.map(follow, runs))
    else:
        chains = [follow(run) for run in runs]
    probabilities, signals, traces = map(np.array, zip(*chains, strict=True))
    return probabilities.mean(axis=0), signals.mean(axis=0), split_rhat(traces)
