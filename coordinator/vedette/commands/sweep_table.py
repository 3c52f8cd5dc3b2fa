"""`vedette sweep FILE`: scores a table's stations against their neighbours, in this process."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vedette.commands.console import say
from vedette.commands.sweep_ranking import EdgeScores, Ranking, print_json, print_tables
from vedette.commands.sweep_spatial import Process, rank_by_process
from vedette.errors import InputError
from vedette.inputs.edge_list import read_edge_list
from vedette.inputs.hints import Hints
from vedette.inputs.settings import blame
from vedette.inputs.stations import Stations, read_stations
from vedette.inputs.table import list_some, quote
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
    process: Process
    hints: Hints


def sweep_table(path: Path, options: TableOptions, as_json: bool, page: Path | None) -> None:
    _check_flags(options, page)
    stations = read_stations(
        path,
        options.quantities,
        options.covariates,
        composition=options.composition,
        need_places=options.edges is None,
        hints=options.hints,
    )
    if page and np.isnan(stations.coordinates).all():
        raise InputError(f"--map: {path} has no coordinates; add columns x and y, or lat and lon")
    one_plain_value = len(stations.quantities) == 1 and not options.covariates
    method = options.method or ("gibbs" if one_plain_value else "edgewise")
    graph_notes: tuple[str, ...]
    with blame(str(path)):
        if method == "glg":
            ranking, graph_notes = rank_by_process(stations, options.process, options.seed), ()
        else:
            graph, graph_notes = _graph(stations, options)
            ranking = (_gibbs if method == "gibbs" else _edgewise)(graph, stations, options)
    for note in (*stations.notes, *graph_notes, f"method: {method}", *ranking.notes):
        say(note)
    if unscored := [stations.names[row] for row in np.flatnonzero(np.isnan(ranking.score))]:
        say(f"no score, for lack of a value or of neighbours: {list_some(unscored)}")
    if page:
        from vedette.commands.sweep_map import write_map

        write_map(page, path.name, stations, ranking)
        say(f"map: {page}")
    (print_json if as_json else print_tables)(stations, ranking)


def _check_flags(options: TableOptions, page: Path | None) -> None:
    if options.edges and options.neighbours:
        raise InputError("--edges and --neighbours both say who is a neighbour; give only one")
    if options.method == "gibbs" and (options.covariates or options.composition):
        flag = "--covariate" if options.covariates else "--composition"
        raise InputError(f"gibbs cannot use {flag}; leave it out, or give --method edgewise")
    if page and (page.suffix.lower() not in (".html", ".htm") or page.is_dir()):
        raise InputError(f"--map: {page} is not a web page; give a file name that ends in .html")
    if page and not page.parent.is_dir():
        raise InputError(f"--map: there is no folder {page.parent}; make it, or give another")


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
    return Ranking(
        method="gibbs",
        score_name="probability",
        order=np.lexsort((-size, -score)),
        score=score,
        flagged=np.any([fit.outlier for fit in fits], axis=0),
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
        flagged=fit.node_outlier,
        edges=EdgeScores(fit.edges[worst], fit.score[worst], fit.outlier[worst]),
    )
