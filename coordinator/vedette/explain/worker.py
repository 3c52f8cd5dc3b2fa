"""Carries out the explanations that wait in the alarm database, one at a time."""

import concurrent.futures
import logging
import sqlite3
import threading
from typing import Any, Self

from vedette.alarms.alarm import Alarm
from vedette.alarms.database import AlarmDatabase
from vedette.errors import InputError
from vedette.jobs import Submit, failure_of
from vedette.store.layout import Store

log = logging.getLogger(__name__)

POLL_SECONDS = 0.2
REOPEN_SECONDS = 5.0  # after the database has failed


def explain(store: Store, alarm: Alarm, method: str) -> dict[str, Any] | str:
    """The result, or why there can be none. Runs on a Ray worker when the site is running."""
    from vedette.explain.equation import what_changed  # these load numba
    from vedette.explain.spatial import second_opinion

    if not alarm.sensors:
        return "This alarm names no sensor."
    return (second_opinion if method == "spatial" else what_changed)(store, alarm)


class Explainer:
    """One that is cut short still waits, and the next start takes it up."""

    def __init__(self, store: Store, submit: Submit) -> None:
        self._store, self._submit = store, submit
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="explainer", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join(5 * POLL_SECONDS)

    def _run(self) -> None:
        while not self._stop.is_set():
            try:
                with AlarmDatabase(self._store.alarms) as database:
                    while not self._stop.wait(POLL_SECONDS):
                        self._take_one(database)
            except (sqlite3.Error, InputError) as error:
                log.warning("explanations wait for the alarm database: %s", error)
                self._stop.wait(REOPEN_SECONDS)

    def _take_one(self, database: AlarmDatabase) -> None:
        if not (asked := database.explanations.oldest_waiting()):
            return
        alarm = database.get(asked.id).alarm
        try:
            job = self._submit(explain, self._store, alarm, asked.method)
            while not concurrent.futures.wait([job], POLL_SECONDS).done:
                if self._stop.is_set():
                    return
            reason = failure_of(job)
            database.explanations.settle(asked, f"It failed: {reason}" if reason else job.result())
        except sqlite3.Error:
            raise
        except Exception as error:  # or this thread would end, and later requests wait for ever
            database.explanations.settle(asked, f"It failed: {error}")
