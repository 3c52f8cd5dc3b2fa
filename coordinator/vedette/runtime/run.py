"""Runs a site: starts its parts, copies its alarms, and stops everything in order."""

import contextlib
import sqlite3
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from vedette.alarms.alarm import Alarm
from vedette.alarms.database import AlarmDatabase
from vedette.config.edit import Edit
from vedette.config.spec import SiteSpec
from vedette.errors import InputError, RunError
from vedette.explain.worker import Explainer
from vedette.live.presence import present
from vedette.live.silenced import leave_silences
from vedette.live.status import Report
from vedette.runtime.certificates import site_certificates
from vedette.runtime.compiling import compiling
from vedette.runtime.embedded_broker import embedded_broker, require_free_port
from vedette.runtime.guardian import guardian
from vedette.runtime.ray import cluster
from vedette.runtime.relay import Audience, Fields, Relay
from vedette.runtime.reload import Reloader, Restartable
from vedette.runtime.replay_hubs import recorded_hubs
from vedette.runtime.serving import Serving
from vedette.runtime.signals import handling, stop_signals
from vedette.store.layout import Store
from vedette.store.writer import check_fit
from vedette.store.zone import save_site_zone
from vedette_edge.expiry import ExpiryWatch


@dataclass(frozen=True)
class Outcome:
    reports: list[Report]
    alarms: list[Alarm]  # those raised in this run, as they stood at its end
    renamed: list[Alarm]  # of those, the ones that first put the blame on another sensor
    interrupted: bool


def run_site(
    site: SiteSpec,
    audience: Audience,
    recording: NDArray[np.float64] | None = None,
    direct: bool = False,
    serve: bool = False,
    reloader: Reloader | None = None,
) -> Outcome:
    """Run until a signal to stop, or the end of a replay. A `recording` gets hubs to read it."""
    expiry = ExpiryWatch(site_certificates(site))
    expiry.look(time.time())
    with contextlib.ExitStack() as stack:
        stop = threading.Event()
        stack.enter_context(handling(stop_signals(), stop.set))
        store = stack.enter_context(_own_store(site))
        database = stack.enter_context(contextlib.closing(AlarmDatabase(store.alarms)))
        database.intake.match_store(store)
        if site.broker is None and site.embedded_port:
            require_free_port(site.embedded_port, site.embedded_access.host)
        serving = stack.enter_context(contextlib.closing(Serving(store)))
        if serve:
            audience.stage(f"Review page: {serving.start(site)}")
        checks: list[Callable[[], None]] = []
        start: Callable[[], Fields]
        # The nodes of a cluster have caches of their own.
        with compiling(() if site.ray else site.fields, audience.stage, stop):
            if direct and recording is not None:
                from vedette.runtime.direct import DirectFields

                start = partial(DirectFields, site, store, recording)
            else:
                start = _start_network(site, store, recording, audience, stack, checks)
        leave_silences(store, database, [field.name for field in site.fields])
        fields = start()
        if serve:
            stack.enter_context(Explainer(store, fields.submit))
        relay = Relay(store, database, fields, audience)
        actors = fields if isinstance(fields, Restartable) else None
        try:
            while not (stop.is_set() or _finished(site, fields)):
                fields.step()
                relay.step()
                if reloader and actors and (edit := reloader.poll(site, fields.submit)):
                    site = edit.site
                    serving.renew(site)
                    _restart_fields(edit, store, database, actors, relay)
                    expiry = ExpiryWatch(site_certificates(site))
                    reloader.announce(edit)
                expiry.look(time.time())
                for check in checks:
                    check()
        finally:
            fields.stop()
        relay.finish()
        alarms = [database.get(alarm_id).alarm for alarm_id in relay.raised]
        renamed = [alarm for alarm in alarms if alarm.sensors[:1] != relay.raised[alarm.id]]
        return Outcome(list(fields.reports.values()), alarms, renamed, not _finished(site, fields))


def _restart_fields(
    edit: Edit, store: Store, database: AlarmDatabase, fields: Restartable, relay: Relay
) -> None:
    fields.stop_fields(edit.changed + edit.removed)
    relay.step()  # for the last alarms of the fields that are removed
    # A store that is away, or a full disk, is reported by the fields and the relay.
    with contextlib.suppress(OSError, sqlite3.OperationalError):
        save_site_zone(store, edit.site.fields[0].timezone)
        leave_silences(store, database, [spec.name for spec in edit.to_start])
    fields.start_fields(edit.site)


def _start_network(
    site: SiteSpec,
    store: Store,
    recording: NDArray[np.float64] | None,
    audience: Audience,
    stack: contextlib.ExitStack,
    checks: list[Callable[[], None]],
) -> Callable[[], Fields]:
    """Returns what starts the fields."""
    scratch = Path(tempfile.mkdtemp(prefix="vedette-"))
    stack.enter_context(guardian(scratch))
    if broker := site.broker:
        audience.stage(f"Broker: {broker}")
    else:
        port, access = site.embedded_port, site.embedded_access
        own = stack.enter_context(embedded_broker(scratch / "broker", port, access, bool(site.ray)))
        audience.stage(f"Broker: {own.hubs_url} (embedded {own.program})")
        broker = own
    if recording is not None:
        checks.append(stack.enter_context(recorded_hubs(site, recording, broker, scratch)).check)
    audience.stage(f"Joining Ray at {site.ray}" if site.ray else "Starting a private Ray")
    stack.enter_context(cluster.connect(site.ray))
    from vedette.runtime.ray.supervisor import (
        RayFields,  # imports Ray, whose settings are now in place
    )

    return partial(RayFields, site, store, broker)


def _finished(site: SiteSpec, fields: Fields) -> bool:
    reports = fields.reports.values()
    return len(reports) == len(site.fields) and all(report.finished for report in reports)


@contextlib.contextmanager
def _own_store(site: SiteSpec) -> Iterator[Store]:
    store = site.store.prepared()
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(store.lock.lock())
        except BlockingIOError:
            raise RunError(
                f"{store.data} is in use by another Vedette; stop that one first"
            ) from None
        except OSError as error:
            reason = error.strerror or error
            raise InputError(f"cannot write in {store.data} ({reason}); allow it") from None
        for field in site.fields:
            check_fit(store, field.name, field.tick_ms)
        stack.enter_context(present(store))
        save_site_zone(store, site.fields[0].timezone)  # every field has the site's
        yield store
