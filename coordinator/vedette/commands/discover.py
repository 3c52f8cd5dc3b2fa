"""The flags of `vedette discover`. Loaded for --help, so the work is imported when it runs."""

from pathlib import Path
from typing import Annotated

import typer

from vedette.commands.options import Json, option
from vedette.inputs.tables.hints import FLAGS, Hints


def discover(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A recording.")],
    target: Annotated[
        str | None, option("TERM", "What to explain, such as y or y''. [default: the last column]")
    ] = None,
    inputs: Annotated[
        list[str] | None,
        option(
            "NAME", "A column, such as x, x' or x[-1]. Repeatable. [default: the rest]", "--input"
        ),
    ] = None,
    degree: Annotated[
        int, typer.Option(metavar="N", min=0, max=20, help="Products of up to N inputs.")
    ] = 2,
    derivatives: Annotated[
        int, typer.Option(metavar="N", min=0, max=3, help="Each input's first N derivatives too.")
    ] = 0,
    lags: Annotated[
        int, typer.Option(metavar="N", min=0, max=300, help="Each column's last N values too.")
    ] = 0,
    sign: Annotated[bool, typer.Option("--sign", help="Each input's sign too.")] = False,
    absolute: Annotated[bool, typer.Option("--abs", help="Each input's size too.")] = False,
    term: Annotated[
        list[str] | None, option("TERM", "One more, such as x'*abs(x'). Repeatable.")
    ] = None,
    smooth: Annotated[
        int | None, option("N", "Samples to take derivatives over. [default: chosen]", min=5)
    ] = None,
    step: Annotated[
        float | None, option("X", "The time between rows. [default: from the time column, or 1]")
    ] = None,
    slab: Annotated[
        str, typer.Option(metavar="NAME", help="The coefficients' prior: independent or g.")
    ] = "independent",
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Seeds the sampler.")] = 0,
    as_json: Json = False,
    hints: Hints = FLAGS,
) -> None:
    """Find the equation behind a signal."""
    from vedette.commands.discover_file import discover_file
    from vedette.explain.library import DiscoverOptions

    options = DiscoverOptions(
        target=target,
        inputs=inputs or [],
        degree=degree,
        derivatives=derivatives,
        lags=lags,
        functions=["sign"] * sign + ["abs"] * absolute,
        terms=term or [],
        window=smooth,
        step=step,
        slab=slab,
        seed=seed,
        hints=hints,
    )
    discover_file(path, options, as_json)
