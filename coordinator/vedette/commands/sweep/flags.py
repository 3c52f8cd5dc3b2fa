"""The flags of `vedette sweep`. Loaded for --help, so the work is imported when it runs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from vedette.commands.options import Json, option
from vedette.errors import InputError
from vedette.inputs.tables.hints import FLAGS, Hints

METHODS = ("gibbs", "edgewise", "glg")
MODELS, CORRELATIONS = ("glg", "gaussian", "student"), ("exponential", "matern")


def sweep(
    path: Annotated[
        Path, typer.Argument(metavar="DIR-or-FILE", help="A store or site, or a row per station.")
    ],
    method: Annotated[str | None, option("NAME", "gibbs, edgewise, or for a table, glg.")] = None,
    as_json: Json = False,
    quantity: Annotated[
        list[str] | None, option("NAME", "Table: sweep only this column. Repeatable.")
    ] = None,
    covariate: Annotated[
        list[str] | None, option("NAME", "Table: allow for this column. Repeatable.")
    ] = None,
    composition: Annotated[
        bool, typer.Option("--composition", help="Table: the values are parts of a whole.")
    ] = False,
    edges: Annotated[Path | None, option("FILE", "Table: pairs of neighbours.")] = None,
    neighbours: Annotated[
        int | None, option("K", "Table: or join each station to its K nearest. [default: 7]", min=1)
    ] = None,
    seed: Annotated[
        int | None, option("N", "Table: seeds the sampler. [default: 0]", min=0)
    ] = None,
    cut: Annotated[
        float | None, option("P", "Table: flag stations over this probability, such as 0.5.")
    ] = None,
    model: Annotated[
        str | None, option("NAME", "glg: or use a gaussian or a student process.")
    ] = None,
    correlation: Annotated[
        str | None, option("NAME", "glg: exponential (the default) or matern.")
    ] = None,
    no_nugget: Annotated[
        bool, typer.Option("--no-nugget", help="glg: values have no noise of their own.")
    ] = False,
    page: Annotated[Path | None, option("FILE.html", "Table: also draw a map.", "--map")] = None,
    raw: Annotated[
        bool, typer.Option("--raw", help="Store: compare the values, not their departures.")
    ] = False,
    field: Annotated[str | None, option("NAME", "Store: only this field.")] = None,
    start: Annotated[str | None, option("TIME", "Store: sweep from this time.", "--from")] = None,
    end: Annotated[str | None, option("TIME", "Store: sweep up to this time.", "--to")] = None,
    every: Annotated[str | None, option("N", "Store: ticks, or a span such as 1h.")] = None,
    direct: Annotated[
        bool, typer.Option("--direct", help="Store: run in one process, with no Ray.")
    ] = False,
    hints: Hints = FLAGS,
) -> None:
    """Find the stations that disagree with their neighbours."""
    _choose("--method", method, METHODS)
    _choose("--model", model, MODELS)
    _choose("--correlation", correlation, CORRELATIONS)
    if cut is not None and not 0 < cut < 1:
        raise InputError(f"--cut: {cut:g} is not a probability; give a number between 0 and 1")
    others: dict[str, object]
    if method == "glg":
        others = {"--composition": composition, "--edges": edges, "--neighbours": neighbours}
        _refuse(others, "is not for --method glg")
    else:
        others = {"--model": model, "--correlation": correlation, "--no-nugget": no_nugget}
        _refuse(others, "is only for --method glg")
    if not path.exists():
        raise InputError(f"{path} does not exist; give a store's folder or a table of stations")
    if path.is_dir() or path.suffix == ".toml":
        table_flags = {
            "--method glg": method == "glg",
            "--quantity": quantity,
            "--covariate": covariate,
            "--composition": composition,
            "--edges": edges,
            "--neighbours": neighbours,
            "--seed": seed,
            "--cut": cut,
            "--map": page,
            "a flag for reading a file": hints != FLAGS,
        }
        _refuse(
            table_flags, f"is for a table, and {path} is a {'folder' if path.is_dir() else 'site'}"
        )
        from vedette.commands.sweep.store import sweep_store

        sweep_store(path, method, as_json, field, start, end, every, direct, raw)
        return
    store_flags = {
        "--raw": raw,
        "--field": field,
        "--from": start,
        "--to": end,
        "--every": every,
        "--direct": direct,
    }
    _refuse(store_flags, f"is for a store, and {path} is a file")
    from vedette.commands.sweep.table import sweep_table
    from vedette.sweeps.table import TableOptions
    from vedette.sweeps.table_spatial import Process

    options = TableOptions(
        method=method,
        quantities=quantity or [],
        covariates=covariate or [],
        composition=composition,
        edges=edges,
        neighbours=neighbours,
        seed=seed or 0,
        cut=cut,
        hints=hints,
        process=Process(model or MODELS[0], correlation or CORRELATIONS[0], not no_nugget),
    )
    sweep_table(path, options, as_json, page)


def _choose(flag: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value not in (None, *choices):
        raise InputError(f"{flag}: {value!r} is not a {flag[2:]}; give {' or '.join(choices)}")


def _refuse(flags: Mapping[str, object], reason: str) -> None:
    for flag, value in flags.items():
        if value is not None and value is not False:
            raise InputError(f"{flag} {reason}; leave the flag out")
