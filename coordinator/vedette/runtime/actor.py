"""The Ray actor of one field: its loop joined to an MQTT client and the clock."""

import logging
import logging.handlers
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any

import ray

from vedette.alarms.request import Request
from vedette.errors import InputError, RunError
from vedette.live.loop import FieldLoop
from vedette.live.report import Report
from vedette.live.spec import FieldSpec
from vedette.store.layout import Store
from vedette_edge.link import Link
from vedette_edge.mqtt import Broker
from vedette_edge.protocol import Publication


@dataclass(frozen=True)
class News:
    """What has happened since the coordinator last asked."""

    report: Report | None  # None while the field starts
    logs: list[logging.LogRecord]
    failure: InputError | RunError | None


@ray.remote
def _job(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


def submit(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    future: Future[Any] = _job.remote(function, *arguments).future()
    return future


class FieldActor:
    """The loop has a thread of its own, so no Ray call is on a tick's path."""

    def __init__(self, site: str, spec: FieldSpec, store: Store, broker: Broker) -> None:
        self._site, self._spec, self._store, self._broker = site, spec, store, broker
        self._inbox: SimpleQueue[Publication | Request | None] = SimpleQueue()
        self._logs: SimpleQueue[logging.LogRecord] = SimpleQueue()
        for package in ("vedette", "vedette_edge"):
            logging.getLogger(package).addHandler(logging.handlers.QueueHandler(self._logs))
            logging.getLogger(package).setLevel(logging.INFO)
        self._loop: FieldLoop | None = None
        self._failure: InputError | RunError | None = None
        self._stopping = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def news(self) -> News:
        logs = [self._logs.get() for _ in range(self._logs.qsize())]
        return News(self._loop.report() if self._loop else None, logs, self._failure)

    def request(self, request: Request) -> None:
        self._inbox.put(request)

    def stop(self) -> News:
        self._stopping = True
        self._inbox.put(None)
        self._thread.join()
        return self.news()

    def _run(self) -> None:
        name = self._spec.name
        try:
            self._loop = FieldLoop(self._site, self._spec, self._store, submit, time.time())
            self._serve(self._loop)
        except (InputError, RunError) as error:
            self._failure = error
        except OSError as error:
            self._failure = RunError(f"field {name} cannot use {self._store.root}: {error}")
        except Exception:
            self._failure = RunError(f"field {name} hit a bug:\n{traceback.format_exc()}")

    def _serve(self, loop: FieldLoop) -> None:
        client_id = f"vedette:{self._site}:field:{self._spec.name}"
        with Link(self._broker, client_id, loop.subscriptions(), self._inbox.put) as link:
            while not self._stopping:
                for publication in loop.poll(time.time()):
                    link.publish(publication)
                for message in self._messages(until=loop.wake_at(time.time())):
                    if isinstance(message, Request):
                        loop.request(message, time.time())
                    else:
                        loop.receive(message, time.time())
            for publication in loop.stop(time.time()):
                link.publish(publication)

    def _messages(self, until: float) -> list[Publication | Request]:
        """Wait for one message, then take all that are there."""
        try:
            arrived = [self._inbox.get(timeout=max(until - time.time(), 0))]
        except Empty:
            return []
        arrived += [self._inbox.get() for _ in range(self._inbox.qsize())]
        return [message for message in arrived if message]
