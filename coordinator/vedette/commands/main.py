"""The `vedette` command. Each command imports what it needs when it runs, so --help is quick."""

import os
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from vedette.commands.console import say
from vedette.commands.options import Json, option
from vedette.commands.sweep import sweep
from vedette.errors import InputError, RunError

app = typer.Typer(
    help="Watch a sensor network while reading only a budget of its sensors each tick.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


StoreFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A store.")]
SiteFile = Annotated[Path, typer.Argument(metavar="SITE.TOML", help="The site's config.")]
Seed = Annotated[int, typer.Option(metavar="N", min=0, help="Seeds all that is random.")]
Direct = Annotated[bool, typer.Option("--direct", help="Run in one process: no broker, no Ray.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"vedette {version('vedette')}")
        raise typer.Exit


@app.callback()
def _root(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    out: Annotated[Path | None, option("DIR", "Keep the store in this folder.")] = None,
    seed: Seed = 0,
    direct: Direct = False,
) -> None:
    """Run the whole system on a simulated factory floor with a fault."""
    from vedette.commands.demo import run_demo

    run_demo(out, seed, direct)


@app.command()
def replay(
    readings: Annotated[Path, typer.Argument(metavar="READINGS", help="A recording.")],
    out: Annotated[Path, option("DIR", "A new folder for the store.")],
    budget: Annotated[
        str, typer.Option(metavar="N", help="Sensors to read each tick: a number or a share.")
    ] = "25%",
    history: Annotated[Path | None, option("FILE", "A recording of normal running.")] = None,
    learn: Annotated[
        str | None,
        option("N", "Or learn from the first N ticks, or a span such as 2d. [default: a third]"),
    ] = None,
    sensors: Annotated[Path | None, option("FILE", "A table of places, units and hubs.")] = None,
    quantity: Annotated[list[str] | None, option("NAME", "Watch only this. Repeatable.")] = None,
    false_alarm_every: Annotated[
        str, typer.Option(metavar="N", help="Ticks, or a span such as 7d.")
    ] = "1000",
    rule: Annotated[str | None, option("NAME", "The detection rule: paper.")] = None,
    sweep_every: Annotated[
        str | None, option("N", "Ticks, a span, or never. [default: 36 sweeps in all]")
    ] = None,
    hubs: Annotated[
        int | None, option("N", "How many hubs. [default: as in the sensor table, or 2]")
    ] = None,
    seed: Seed = 0,
    direct: Direct = False,
) -> None:
    """Run the whole system on a recording, as fast as it goes."""
    from vedette.commands.replay import ReplayOptions, run_replay

    options = ReplayOptions(
        readings=readings,
        budget=budget,
        history=history,
        learn=learn,
        sensors=sensors,
        quantities=quantity or [],
        false_alarm_every=false_alarm_every,
        rule=rule,
        sweep_every=sweep_every,
        hubs=hubs,
        seed=seed,
    )
    run_replay(options, out, direct)


@app.command()
def check(site: SiteFile) -> None:
    """Validate a site's config, tables, store and broker."""
    from vedette.commands.site import check_site

    check_site(site)


@app.command()
def run(site: SiteFile) -> None:
    """Run a site until Ctrl-C or SIGTERM."""
    from vedette.commands.site import run_live

    run_live(site)


@app.command()
def alarms(
    folder: StoreFolder,
    as_json: Json = False,
) -> None:
    """List a store's alarms, oldest first."""
    from vedette.commands.alarms import list_alarms

    list_alarms(folder, as_json)


@app.command()
def export(
    folder: StoreFolder,
    field: Annotated[str | None, option("NAME", "Only this field.")] = None,
    unplaced: Annotated[
        bool, typer.Option("--unplaced", help="Print the readings that were set aside instead.")
    ] = False,
) -> None:
    """Print every stored reading as CSV: time,sensor,value."""
    from vedette.commands.export import export_store

    export_store(folder, field, unplaced)


app.command()(sweep)


def main() -> None:
    # Ray's workers use one thread each. The same here gives the same rounding, so the same alarms.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    try:
        app()
    except InputError as error:
        say(f"vedette: {error}")
        sys.exit(2)
    except (RunError, OSError) as error:
        say(f"vedette: {error}")
        sys.exit(1)
