"""`vedette check` and `vedette run`."""

import contextlib
import logging
import tempfile
from pathlib import Path

from vedette.commands.console import show, start_logging
from vedette.commands.running import Terminal, summarise
from vedette.errors import RunError
from vedette.inputs.site import read_site
from vedette.inputs.spans import format_span, plural
from vedette.live.spec import FieldSpec, SiteSpec
from vedette.runtime import cluster
from vedette.runtime.broker import embedded_broker, require_free_port
from vedette.runtime.login import login_trouble
from vedette.runtime.site import run_site
from vedette.store.field import check_fit


def check_site(path: Path) -> None:
    """Changes nothing, so it is safe beside a running site."""
    site = read_site(path)
    store = site.store
    store.check_parts()
    if store.exists():
        store.check_format()
        for field in site.fields:
            check_fit(store, field.name, field.tick_ms)
    for field in site.fields:
        show(_describe(field))
        for note in field.history.notes if field.history else ():
            show(f"  {note}")
    show(_check_broker(site))
    if site.ray:
        show(_check_cluster(site))
    show(f"{path} is in order.")


def run_live(path: Path) -> None:
    site = read_site(path)
    start_logging(logging.INFO)
    terminal = Terminal()
    for field in site.fields:
        terminal.stage(_describe(field))
    summarise(run_site(site, terminal, serve=True))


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


def _check_broker(site: SiteSpec) -> str:
    if site.broker is None:
        try:
            require_free_port(site.embedded_port or 0, site.embedded_access.host)
        except RunError as error:
            return f"Unless this site is running now: {error}."
        return f"Broker: embedded, on port {site.embedded_port}."
    if trouble := login_trouble(site.name, site.broker):
        raise RunError(trouble)
    return f"Broker: {site.broker} accepts the login."


def _check_cluster(site: SiteSpec) -> str:
    with contextlib.ExitStack() as stack:
        stack.enter_context(cluster.connect(site.ray))
        from vedette.runtime.probe import Node, examine, for_nodes  # imports Ray

        broker = site.broker
        if broker is None:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            with contextlib.suppress(RunError):  # the site is running, and has tried its nodes
                own = embedded_broker(scratch, site.embedded_port, site.embedded_access)
                broker = for_nodes(site, stack.enter_context(own))
        verdicts = examine(Node.living(), site, site.store.data, broker)
    if problems := [line for verdict in verdicts.values() for line in verdict.problems]:
        raise RunError("\n".join(problems))
    reached = "the store and the broker" if broker else "the store"
    return f"Ray: {plural(len(verdicts), 'node')}, and each can reach {reached}."
