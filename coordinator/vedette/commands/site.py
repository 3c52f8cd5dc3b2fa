"""`vedette check` and `vedette run`."""

import logging
from pathlib import Path

from vedette.commands.console import show, start_logging
from vedette.commands.running import Terminal, summarise
from vedette.config.spec import FieldSpec
from vedette.learning.signals import describe_kinds
from vedette.runtime.checks import (
    check_broker,
    check_certificates,
    check_cluster,
    check_store,
    read_whole_site,
)
from vedette.runtime.reload import Reloader
from vedette.runtime.run import run_site
from vedette.runtime.signals import Hangups
from vedette.spans import format_span
from vedette.sweeps.reference import MIN_STATIONS, StationGrid
from vedette.wording import plural


def check_site(path: Path) -> None:
    """Changes nothing, so it is safe beside a running site."""
    site = read_whole_site(path)
    check_store(site)
    for field in site.fields:
        show(_describe(field))
        if field.sweep_ticks and not StationGrid.of(field.sensors).quantities:
            show(f"  No sweeps will run, as they need {MIN_STATIONS} sensors of one quantity.")
        if history := field.history:
            for note in (*history.notes, *describe_kinds(field.sensors, history.values)):
                show(f"  {note}")
    for warning in check_certificates(site):
        show(warning)
    show(check_broker(site))
    if site.ray:
        show(check_cluster(site))
    show(f"{path} is in order.")


def run_live(path: Path, hangups: Hangups) -> None:
    site = read_whole_site(path)
    start_logging(logging.INFO)
    terminal = Terminal()
    for field in site.fields:
        terminal.stage(_describe(field))
    summarise(run_site(site, terminal, serve=True, reloader=Reloader(path, hangups)))


def _describe(field: FieldSpec) -> str:
    hubs = set(field.sensors.hubs)
    where = "whichever hubs have them" if "" in hubs else plural(len(hubs), "hub")
    if field.history is None:
        normal = f"learns for {format_span(field.learn_ticks * field.tick_ms)} first"
    else:
        normal = f"history of {plural(field.history.ticks, 'tick')}"
    caveat = field.caveat(field.history_ticks)
    return (
        f"Field {field.name}: {plural(len(field.sensors), 'sensor')} on {where}; "
        f"reads {field.budget:,} every {format_span(field.tick_ms)}; {normal}."
    ) + (f"\n  {caveat}" if caveat else "")
