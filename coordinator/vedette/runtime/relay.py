"""Carries alarms and reports from a site's fields, and requests to them."""

import contextlib
import logging
import sqlite3
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any, Protocol

from vedette.alarms.alarm import Alarm
from vedette.alarms.database import AlarmDatabase
from vedette.alarms.request import Request
from vedette.live.status import Report, write_status
from vedette.store.layout import Store

log = logging.getLogger(__name__)

RETRY_SECONDS = 2.0


class Fields(Protocol):
    """A site's running fields: Ray actors, or in a direct replay a loop in this process."""

    @property
    def reports(self) -> dict[str, Report]: ...

    def step(self) -> None: ...

    def forward(self, request: Request) -> None: ...

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]: ...

    def stop(self) -> None: ...


class Audience(Protocol):
    def stage(self, text: str) -> None: ...

    def progress(self, reports: list[Report]) -> None: ...

    def alarm(self, alarm: Alarm) -> None: ...


class Relay:
    """A full disk or an absent store only delays it: the events wait in the store."""

    def __init__(
        self, store: Store, database: AlarmDatabase, fields: Fields, audience: Audience
    ) -> None:
        self._store, self._database = store, database
        self._fields, self._audience = fields, audience
        self._status_due = self._retry_at = 0.0
        self._trouble = ""
        self.raised: dict[str, tuple[str, ...]] = {}  # by id, the sensor that it first blamed most

    def step(self) -> None:
        if time.monotonic() > self._retry_at:
            with self._patiently():
                self._copy_alarms(patient=True)
                self._forward_requests()
        reports = list(self._fields.reports.values())
        self._audience.progress(reports)
        if time.monotonic() > self._status_due:
            rest = RETRY_SECONDS
            with contextlib.suppress(OSError):
                rest = write_status(self._store, reports, running=True)
            self._status_due = time.monotonic() + rest

    def finish(self) -> None:
        """Once the fields have stopped."""
        self._copy_alarms(patient=False)
        reports = list(self._fields.reports.values())
        self._audience.progress(reports)
        with contextlib.suppress(OSError):
            write_status(self._store, reports, running=False)

    def _copy_alarms(self, patient: bool) -> None:
        intake = self._database.intake
        for report in self._fields.reports.values():
            if report.event_pages > intake.pages_copied(report.name):
                for alarm in intake.copy_events(self._store, report.name, patient):
                    self.raised[alarm.id] = alarm.sensors[:1]
                    self._audience.alarm(alarm)

    def _forward_requests(self) -> None:
        for report in self._fields.reports.values():
            for request in self._database.requests(report.name, after=report.last_request):
                self._fields.forward(request)

    @contextlib.contextmanager
    def _patiently(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.OperationalError) as error:
            if str(error) != self._trouble:
                log.warning("new alarms wait until they can be copied: %s", error)
            self._trouble, self._retry_at = str(error), time.monotonic() + RETRY_SECONDS
        else:
            self._trouble = ""
