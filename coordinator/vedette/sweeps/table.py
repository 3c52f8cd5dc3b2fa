"""Scores the stations of a table against their neighbours, for `vedette sweep FILE`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vedette.inputs.edge_list import read_edge_list
from vedette.inputs.stations import Stations
from vedette.inputs.tables.hints import Hints
from vedette.sweeps.ranking import EdgeScores, Ranking, tiers
from vedette.sweeps.table_spatial import Process, rank_by_process
from vedette.wording import quote
from vedette_models import Graph, edgewise_mcd, graph_gibbs
from vedette_models.convergence import MAX_RHAT
from vedette_models.gibbs import MIN_COMPONENT

DEFAULT_NEIGHBOURS = 7


@dataclass(frozen=True)
class TableOptions:
    method: str | None
    quantities: list[str]
    covariates: list[str]
    composition: bool
    edges: Path | None
    neighbours: int | None
    seed: int
    cut: float | None  # None: the method's own
    process: Process
    hints: Hints


def rank_stations(stations: Stations, options: TableOptions) -> tuple[Ranking, tuple[str, ...]]:
    """The ranking, and notes on who was taken to be whose neighbour."""
    one_plain_value = len(stations.quantities) == 1 and not options.covariates
    method = options.method or ("gibbs" if one_plain_value else "edgewise")
    if method == "glg":
        return rank_by_process(stations, options.process, options.seed, options.cut), ()
    graph, notes = _graph(stations, options)
    return (_gibbs if method == "gibbs" else _edgewise)(graph, stations, options), notes


def _graph(stations: Stations, options: TableOptions) -> tuple[Graph, tuple[str, ...]]:
    if len(stations) < 2:
        raise ValueError("one station has no neighbours to compare with; give more stations")
    if options.edges:
        edges = read_edge_list(options.edges, stations)
        first, second = edges.ends.T
        return Graph.from_edges(len(stations), first, second, edges.weights), edges.notes
    nearest = min(options.neighbours or DEFAULT_NEIGHBOURS, len(stations) - 1)
    graph = Graph.from_coordinates(stations.coordinates, nearest, geographic=stations.geographic)
    axes = "latitude and longitude" if stations.geographic else "x and y"
    return graph, (f"edges: each station to its {nearest} nearest, by {axes}",)


def _gibbs(graph: Graph, stations: Stations, options: TableOptions) -> Ranking:
    """Each quantity is swept alone, and a station scores as its most suspect one."""
    fits, judged, notes = [], [], []
    component = graph.components()
    for quantity, values in zip(stations.quantities, stations.values.T, strict=True):
        try:
            fit = graph_gibbs(graph, values, seed=options.seed)
        except ValueError as error:
            raise ValueError(f"column {quote(quantity)}: {error}") from None
        fits.append(fit)
        # The model gives 0 to a station that it cannot judge, which would read as a clean bill.
        observed = ~np.isnan(values)
        judged.append(observed & (np.bincount(component, observed)[component] >= MIN_COMPONENT))
        if fit.rhat > MAX_RHAT:
            notes.append(
                f"warning: gibbs has not converged for {quote(quantity)} (R-hat {fit.rhat:.2f}); "
                "compare another --seed, or use --method edgewise"
            )
    expected = np.column_stack([fit.signal for fit in fits])
    probability = np.column_stack([fit.probability for fit in fits])
    score = np.fmax.reduce(np.where(np.column_stack(judged), probability, np.nan), axis=1)
    # Gross outliers all have probability 1, so the size of the departure orders them.
    departure = np.abs(stations.values - expected)
    usual = np.nanmean(departure, axis=0)
    size = np.fmax.reduce(departure / np.where(usual > 0, usual, 1), axis=1)
    certain = np.any([fit.outlier for fit in fits], axis=0)
    return Ranking(
        method="gibbs",
        score_name="probability",
        order=np.lexsort((-size, -score)),
        score=score,
        flagged=score > options.cut if options.cut else certain,
        tier=tiers(score, certain),
        expected=expected,
        rhat=float(np.max([fit.rhat for fit in fits])),
        notes=tuple(notes),
    )


def _edgewise(graph: Graph, stations: Stations, options: TableOptions) -> Ranking:
    fit = edgewise_mcd(
        graph, stations.values, stations.covariates, compositional=options.composition
    )
    worst = np.argsort(-fit.score, kind="stable")
    return Ranking(
        method="edgewise",
        score_name="score",
        order=np.argsort(-fit.node_score, kind="stable"),
        score=fit.node_score,
        flagged=fit.node_confidence > options.cut if options.cut else fit.node_outlier,
        tier=tiers(fit.node_confidence, fit.node_outlier),
        edges=EdgeScores(fit.edges[worst], fit.score[worst], fit.outlier[worst]),
    )
