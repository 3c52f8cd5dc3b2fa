"""Tries a site's store, certificates, broker and cluster for `vedette check`, changing nothing."""

import contextlib
import tempfile
import time
from pathlib import Path

from vedette.config.site_file import read_site
from vedette.config.spec import SiteSpec
from vedette.errors import RunError
from vedette.runtime.certificates import site_certificates
from vedette.runtime.embedded_broker import embedded_broker, require_free_port
from vedette.runtime.login import login_trouble
from vedette.runtime.ray import cluster
from vedette.store.writer import check_fit
from vedette.wording import plural


def read_whole_site(path: Path) -> SiteSpec:
    """`read_site`, and a check of the URLs to notify."""
    site = read_site(path)
    if site.notify.urls:
        from vedette.notify.target import check_urls  # apprise is slow to import

        check_urls(site.notify, path)
    return site


def check_store(site: SiteSpec) -> None:
    store = site.store
    store.check_parts()
    if store.exists():
        store.check_format()
        for field in site.fields:
            check_fit(store, field.name, field.tick_ms)


def check_certificates(site: SiteSpec) -> list[str]:
    warnings = (certificate.warning(time.time()) for certificate in site_certificates(site))
    return [f"Warning: {warning}." for warning in warnings if warning]


def check_broker(site: SiteSpec) -> str:
    if site.broker is None:
        try:
            require_free_port(site.embedded_port or 0, site.embedded_access.host)
        except RunError as error:
            return f"Unless this site is running now: {error}."
        return f"Broker: embedded, on port {site.embedded_port}."
    if trouble := login_trouble(site.name, site.broker):
        raise RunError(trouble)
    return f"Broker: {site.broker} accepts the login."


def check_cluster(site: SiteSpec) -> str:
    with contextlib.ExitStack() as stack:
        stack.enter_context(cluster.connect(site.ray))
        from vedette.runtime.ray.probe import Node, examine, for_nodes  # imports Ray

        broker = site.broker
        if broker is None:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            with contextlib.suppress(RunError):  # the site is running, and has tried its nodes
                port, access = site.embedded_port, site.embedded_access
                own = embedded_broker(scratch, port, access, cluster=True)
                broker = for_nodes(site, stack.enter_context(own))
        verdicts = examine(Node.living(), site, site.store.data, broker)
    if problems := [line for verdict in verdicts.values() for line in verdict.problems]:
        raise RunError("\n".join(problems))
    reached = "the store and the broker" if broker else "the store"
    return f"Ray: {plural(len(verdicts), 'node')}, and each can reach {reached}."
