"""Empties the outbox. Each target has a thread, so that one that hangs delays no other."""

import hashlib
import logging
import sqlite3
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

from vedette.alarms.database import AlarmDatabase, now_ms
from vedette.alarms.outbox import Backlog, Wishes
from vedette.config.notify import NotifySettings
from vedette.errors import InputError
from vedette.notify.failures import NotDelivered, RefusedForGood
from vedette.notify.message import MOST_LISTED, News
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


@dataclass(frozen=True)
class _Sent:
    """A message that will not be sent again."""

    backlog: Backlog
    ids: list[str]
    refusal: str = ""  # empty if it arrived


class Notifier:
    """Enter it before alarms are copied, even with no URLs: that is what turns the outbox off."""

    def __init__(
        self, database_path: Path, site_name: str, settings: NotifySettings, base_url: str
    ) -> None:
        self._path, self._site = database_path, site_name
        self._settings = settings.loaded(Path(), settings.zone)
        self._link = (settings.link or base_url).rstrip("/")
        self._stop = threading.Event()
        self._threads: list[threading.Thread] = []
        # What each target has had, until the database has taken note. Its disk may be full.
        self._sent: dict[str, _Sent] = {}

    def __enter__(self) -> Self:
        targets: dict[str, Target] = {}
        if self._settings.urls:
            from vedette.notify.target import targets_of  # apprise is slow to import

            targets = {self._key(target.url): target for target in targets_of(self._settings)}
        wishes = {key: Wishes(one.least, self._settings.clears) for key, one in targets.items()}
        with AlarmDatabase(self._path) as database:
            database.outbox.set_targets(list(targets), wishes)
        # A new event, so that a thread that outlasted the last exit still stops.
        self._stop = threading.Event()
        self._threads = [
            threading.Thread(
                target=self._run, args=(key, target, self._stop), name=target.name, daemon=True
            )
            for key, target in targets.items()
        ]
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        deadline = time.monotonic() + STOP_SECONDS
        for thread in self._threads:
            thread.join(max(0.0, deadline - time.monotonic()))

    def _key(self, url: str) -> str:
        """A slow hash, since stores get passed around and a URL may hold a guessable password."""
        return hashlib.scrypt(url.encode(), salt=self._site.encode(), n=2**14, r=8, p=1).hex()[:32]

    def _run(self, key: str, target: "Target", stop: threading.Event) -> None:
        while not stop.is_set():
            try:
                with AlarmDatabase(self._path) as database:
                    while not stop.wait(POLL_SECONDS):
                        self._send_if_due(database, key, target, stop)
            except (sqlite3.Error, InputError) as error:
                log.warning("notifications wait for the alarm database: %s", error)
                stop.wait(REOPEN_SECONDS)

    def _send_if_due(
        self, database: AlarmDatabase, key: str, target: "Target", stop: threading.Event
    ) -> None:
        self._record(database, key)
        database.end_shelving()
        owed, now = database.outbox.backlog(key), now_ms()
        if owed is None or now < due_ms(owed, self._settings, now):
            return
        while not stop.is_set():
            part = database.outbox.backlog(key, target.sender.alarms_a_message)
            if part is None or not self._send(database, key, target, part):
                return
            if part.last >= owed.last:
                return

    def _send(self, database: AlarmDatabase, key: str, target: "Target", backlog: Backlog) -> bool:
        """One message. Returns whether the next may follow."""
        waiting = database.outbox.newest(key, backlog, backlog.alarms)
        if not waiting:
            return False  # shelved in this instant
        ids = [id for id, _ in waiting]
        listed = [(database.get(id), reason) for id, reason in waiting[:MOST_LISTED]]
        clears = sum(reason == "clear" for _, reason in waiting)
        news = News(self._site, self._link, self._settings.zone, listed, len(ids), clears)
        try:
            target.sender.announce(news)
        except RefusedForGood as error:
            refusal = f"{target.name} refused the message ({error}), so it was passed over"
            self._sent[key] = _Sent(backlog, ids, refusal)
            more = f" and {len(ids) - MOST_LISTED:,} more" if len(ids) > MOST_LISTED else ""
            log.error("%s; it told of %s%s", refusal, ", ".join(ids[:MOST_LISTED]), more)
        except NotDelivered as error:
            database.outbox.tried(key, backlog, now_ms(), delivered=False)
            log.warning(
                "cannot notify %s: %s; its alarms are kept for another try", target.name, error
            )
            return False
        else:
            self._sent[key] = _Sent(backlog, ids)
            if backlog.failures:
                log.info("notifications reach %s again", target.name)
        self._record(database, key)
        return True

    def _record(self, database: AlarmDatabase, key: str) -> None:
        if sent := self._sent.get(key):
            if sent.refusal:
                database.outbox.pass_over(key, sent.backlog, now_ms(), sent.ids, sent.refusal)
            else:
                database.outbox.tried(key, sent.backlog, now_ms(), delivered=True, ids=sent.ids)
            self._sent.pop(key, None)
