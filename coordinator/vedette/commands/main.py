"""The `vedette` command. Each command imports what it needs when it runs, so --help is quick."""

import os
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from vedette.commands import actions
from vedette.commands.alarms import alarms
from vedette.commands.console import say
from vedette.commands.discover import discover
from vedette.commands.file_flags import OF_RECORDINGS, OF_TABLES, reads
from vedette.commands.known import known
from vedette.commands.options import Json, option
from vedette.commands.silence import silence
from vedette.commands.sweep.flags import sweep
from vedette.errors import InputError, RunError
from vedette.inputs.tables.hints import FLAGS, Hints
from vedette.runtime.signals import hangups

app = typer.Typer(
    help="Watch a sensor network while reading only a budget of its sensors each tick.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


StoreFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A store or a site.")]
Recording = Annotated[Path, typer.Argument(metavar="READINGS", help="A file or a folder.")]
History = Annotated[Path | None, option("FILE", "A recording of normal running.")]
Learn = Annotated[
    str | None,
    option("N", "Or learn from the first N ticks, or a span such as 2d. [default: a third]"),
]
Sensors = Annotated[Path | None, option("FILE", "A table of places, units and hubs.")]
Quantities = Annotated[list[str] | None, option("NAME", "Watch only this. Repeatable.")]
FalseAlarmEvery = Annotated[str, typer.Option(metavar="N", help="Ticks, or a span such as 7d.")]
Budget = Annotated[
    str, typer.Option(metavar="N", help="Sensors to read each tick: a number or a share.")
]
Hubs = Annotated[int | None, option("N", "How many hubs. [default: as in the sensor table, or 2]")]
ReportEvery = Annotated[
    str | None, option("N", "Let hubs sleep, and report after so many ticks or a span such as 1h.")
]
SiteFile = Annotated[
    Path,
    typer.Argument(
        metavar="SITE.TOML",
        help="The site's config, or the folder that holds it.",
        callback=lambda path: path / "site.toml" if path.is_dir() else path,
    ),
]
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
    serve: Annotated[
        bool, typer.Option("--serve", help="Then go on in real time, with the review page.")
    ] = False,
) -> None:
    """Run the whole system on a simulated factory floor with a fault."""
    from vedette.commands.demo.run import run_demo

    run_demo(out, seed, direct, serve)


@app.command()
@reads(OF_RECORDINGS)
def replay(
    readings: Recording,
    out: Annotated[Path, option("DIR", "A new folder for the store.")],
    budget: Budget = "25%",
    history: History = None,
    learn: Learn = None,
    sensors: Sensors = None,
    quantity: Quantities = None,
    false_alarm_every: FalseAlarmEvery = "1000",
    rule: Annotated[str | None, option("NAME", "evidence (the default) or paper.")] = None,
    sweep_every: Annotated[
        str | None, option("N", "Ticks, a span, or never. [default: 36 sweeps in all]")
    ] = None,
    refit_every: Annotated[
        str | None, option("N", "Ticks, a span, or never. [default: a quarter of the history]")
    ] = None,
    hubs: Hubs = None,
    hub_budget: Annotated[str | None, option("N", "The most that one hub reads in a tick.")] = None,
    report_every: ReportEvery = None,
    seed: Seed = 0,
    direct: Direct = False,
    hints: Hints = FLAGS,
) -> None:
    """Run the whole system on a recording, as fast as it goes."""
    from vedette.commands.replay import run_replay
    from vedette.config.replay import ReplayOptions

    options = ReplayOptions(
        *(readings, history, learn, sensors, quantity or [], false_alarm_every, seed, hints),
        budget=budget,
        hub_budget=hub_budget,
        rule=rule,
        sweep_every=sweep_every,
        refit_every=refit_every,
        report_every=report_every,
        hubs=hubs,
    )
    run_replay(options, out, direct)


@app.command()
@reads(OF_RECORDINGS)
def init(
    readings: Recording,
    out: Annotated[Path, option("DIR", "A new folder for the configs.")],
    budget: Budget = "25%",
    history: History = None,
    learn: Learn = None,
    sensors: Sensors = None,
    quantity: Quantities = None,
    false_alarm_every: FalseAlarmEvery = "1000",
    hubs: Hubs = None,
    hints: Hints = FLAGS,
) -> None:
    """Write a site and hubs that play a recording, to rehearse with before any wiring."""
    from vedette.commands.init import init_site
    from vedette.config.replay import ReplayOptions

    given = (readings, history, learn, sensors, quantity or [], false_alarm_every)
    init_site(ReplayOptions(*given, seed=0, hints=hints, budget=budget, hubs=hubs), out)


@app.command()
@reads(OF_RECORDINGS)
def budget(
    readings: Recording,
    budget: Annotated[
        list[str] | None, option("N", "A budget to try. Repeatable. [default: 5% to 100%]")
    ] = None,
    size: Annotated[
        float | None, option("X", "The step to find, in the readings' unit. [default: 5 × noise]")
    ] = None,
    history: History = None,
    learn: Learn = None,
    sensors: Sensors = None,
    quantity: Quantities = None,
    false_alarm_every: FalseAlarmEvery = "1000",
    hubs: Hubs = None,
    report_every: ReportEvery = None,
    plot: Annotated[Path | None, option("FILE.html", "Also plot delay against budget.")] = None,
    seed: Seed = 0,
    as_json: Json = False,
    hints: Hints = FLAGS,
) -> None:
    """Choose a budget: plant steps in a recording, and see how soon each budget finds them."""
    from vedette.commands.budget import compare_budgets
    from vedette.config.replay import ReplayOptions

    given = (readings, history, learn, sensors, quantity or [], false_alarm_every, seed, hints)
    options = ReplayOptions(*given, report_every=report_every, hubs=hubs)
    compare_budgets(options, budget or [], size, plot, as_json)


@app.command()
def refit(
    folder: StoreFolder, field: Annotated[str | None, option("NAME", "Only this field.")] = None
) -> None:
    """Ask a site to bring its baselines up to date from its recent readings."""
    from vedette.commands.refit import request_refit

    request_refit(folder, field)


@app.command()
def check(site: SiteFile) -> None:
    """Validate a site's config, tables, store and broker."""
    from vedette.commands.site import check_site

    check_site(site)


@app.command()
def run(site: SiteFile) -> None:
    """Run a site until Ctrl-C or SIGTERM. SIGHUP reloads its config."""
    with hangups() as heard:  # first, since the imports and the histories take a while
        from vedette.commands.site import run_live

        run_live(site, heard)


@app.command()
def status(folder: StoreFolder, as_json: Json = False) -> None:
    """Say whether a site is running, and show its fields, hubs and open alarms."""
    from vedette.commands.status import show_status

    show_status(folder, as_json)


for command in (alarms, *actions.COMMANDS, silence, known):
    app.command()(command)


@app.command()
def review(
    folder: StoreFolder,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Any address but loopback needs tokens.")
    ] = "127.0.0.1:8080",
    tokens: Annotated[
        str | None, option("FILE", "Lines of NAME:TOKEN. [default: $VEDETTE_REVIEW_TOKENS]")
    ] = None,
    host: Annotated[list[str] | None, option("NAME", "A name of this server. Repeatable.")] = None,
    certificate: Annotated[str | None, option("FILE", "Serve HTTPS with this PEM file.")] = None,
    key: Annotated[str | None, option("FILE", "The certificate's private key.")] = None,
) -> None:
    """Serve the review page for a store, until Ctrl-C or SIGTERM."""
    from vedette.commands.review import review_store
    from vedette.config.review import ReviewSettings

    settings = ReviewSettings(
        listen=listen, tokens=tokens, hosts=host or [], certificate=certificate, key=key
    )
    review_store(folder, settings)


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


@app.command()
def backup(
    folder: StoreFolder, out: Annotated[Path, option("DIR", "A new folder for the copy.")]
) -> None:
    """Copy a store, also while its site runs. The copy is a store too."""
    from vedette.commands.backup import back_up

    back_up(folder, out)


@app.command()
def notify(site: SiteFile) -> None:
    """Send a test message to each of a site's notification targets."""
    from vedette.commands.notify import send_test_messages

    send_test_messages(site)


app.command()(reads(OF_TABLES)(sweep))
app.command()(reads(OF_RECORDINGS)(discover))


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
