"""Empties the outbox. Each target has a thread, so that one that hangs delays no other."""

import hashlib
import logging
import sqlite3
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, Self

from vedette.alarms.database import AlarmDatabase, now_ms
from vedette.alarms.outbox import Backlog
from vedette.config.notify import NotifySettings
from vedette.errors import InputError
from vedette.notify.message import MOST_LISTED, compose
from vedette.spans import parse_span

if TYPE_CHECKING:
    from vedette.notify.target import Target

log = logging.getLogger(__name__)

POLL_SECONDS = 0.2
REOPEN_SECONDS = 5.0  # after the database has failed
STOP_SECONDS = 10.0  # for a send in progress: apprise waits 4 s to connect and 4 s for an answer
MAX_RETRY_MS = 600_000


def due_ms(backlog: Backlog, settings: NotifySettings, now: int) -> int:
    """When to send. A stored time in the future means the clock was set back, and is ignored."""
    pause = parse_span(settings.at_most_every)
    if backlog.failures:
        first = parse_span(settings.retry)
        pause = min(first << min(backlog.failures - 1, 32), max(first, MAX_RETRY_MS))
    waits = [(backlog.queued_ms, parse_span(settings.group)), (backlog.tried_ms, pause)]
    return max((at + wait for at, wait in waits if at is not None and at <= now), default=now)


class Notifier:
    """Enter it before alarms are copied, even with no URLs: that is what turns the outbox off."""

    def __init__(
        self, database_path: Path, site_name: str, settings: NotifySettings, base_url: str
    ) -> None:
        self._path, self._site = database_path, site_name
        self._settings = settings.loaded(Path())
        self._link = (settings.link or base_url).rstrip("/")
        self._stop = threading.Event()
        self._threads: list[threading.Thread] = []
        # What each target has had, until the database has taken note. Its disk may be full.
        self._delivered: dict[str, Backlog] = {}

    def __enter__(self) -> Self:
        keys = {self._key(url): url for url in self._settings.urls}
        with AlarmDatabase(self._path) as database:
            database.outbox.set_targets(list(keys))
        for number, (key, url) in enumerate(keys.items(), 1):
            from vedette.notify.target import Target  # apprise is slow to import

            target = Target(url)
            name = f"target {number} ({target.service})"
            thread = threading.Thread(target=self._run, args=(key, target), name=name, daemon=True)
            thread.start()
            self._threads.append(thread)
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        deadline = time.monotonic() + STOP_SECONDS
        for thread in self._threads:
            thread.join(max(0.0, deadline - time.monotonic()))

    def _key(self, url: str) -> str:
        """A slow hash, since stores get passed around and a URL may hold a guessable password."""
        return hashlib.scrypt(url.encode(), salt=self._site.encode(), n=2**14, r=8, p=1).hex()[:32]

    def _run(self, key: str, target: "Target") -> None:
        while not self._stop.is_set():
            try:
                with AlarmDatabase(self._path) as database:
                    while not self._stop.wait(POLL_SECONDS):
                        self._send_if_due(database, key, target)
            except (sqlite3.Error, InputError) as error:
                log.warning("notifications wait for the alarm database: %s", error)
                self._stop.wait(REOPEN_SECONDS)

    def _send_if_due(self, database: AlarmDatabase, key: str, target: "Target") -> None:
        from vedette.notify.target import NotDelivered

        self._record_delivery(database, key)
        database.end_shelving()
        backlog, now = database.outbox.backlog(key), now_ms()
        if backlog is None or now < due_ms(backlog, self._settings, now):
            return
        news = [
            (database.get(id), reason)
            for id, reason in database.outbox.newest(key, backlog, MOST_LISTED)
        ]
        if not news:
            return  # shelved in this instant
        name = threading.current_thread().name
        try:
            target.send(compose(self._site, self._link, news, backlog.alarms))
        except NotDelivered as error:
            database.outbox.tried(key, backlog, now_ms(), delivered=False)
            log.warning("cannot notify %s: %s; its alarms are kept for another try", name, error)
        else:
            self._delivered[key] = backlog
            self._record_delivery(database, key)
            if backlog.failures:
                log.info("notifications reach %s again", name)

    def _record_delivery(self, database: AlarmDatabase, key: str) -> None:
        if backlog := self._delivered.get(key):
            database.outbox.tried(key, backlog, now_ms(), delivered=True)
            del self._delivered[key]
