"""`vedette check` and `vedette run`."""

import logging
import secrets
from pathlib import Path

from vedette.commands.console import plural, show, start_logging
from vedette.commands.running import Terminal, summarise
from vedette.errors import RunError
from vedette.inputs.site import read_site
from vedette.inputs.spans import format_span
from vedette.live.spec import FieldSpec, SiteSpec
from vedette.runtime.broker import require_free_port
from vedette.runtime.site import run_site
from vedette.store.field import check_fit
from vedette_edge.link import try_login
from vedette_edge.protocol import Topic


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
    show(_check_broker(site))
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
        normal = f"history of {plural(len(field.history.values), 'tick')}"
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
    # A broker drops the client whose id is used again, so this one is no field's.
    client_id = f"vedette:{site.name}:check:{secrets.token_hex(4)}"
    if trouble := try_login(site.broker, client_id, [str(Topic(site.name, "+", "status"))]):
        raise RunError(trouble)
    return f"Broker: {site.broker} accepts the login."
