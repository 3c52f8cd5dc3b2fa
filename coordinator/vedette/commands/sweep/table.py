"""`vedette sweep FILE`: prints a table's stations, most suspect first."""

from pathlib import Path

import numpy as np

from vedette.commands.console import say
from vedette.commands.sweep.printing import print_json, print_tables
from vedette.errors import InputError, blame
from vedette.inputs.stations import read_stations
from vedette.sweeps.table import TableOptions, rank_stations
from vedette.wording import list_some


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
    with blame(str(path)):
        ranking, graph_notes = rank_stations(stations, options)
    for note in (*stations.notes, *graph_notes, f"method: {ranking.method}", *ranking.notes):
        say(note)
    if unscored := [stations.names[row] for row in np.flatnonzero(np.isnan(ranking.score))]:
        say(f"no score, for lack of a value or of neighbours: {list_some(unscored)}")
    if page:
        from vedette.commands.sweep.map import write_map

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
