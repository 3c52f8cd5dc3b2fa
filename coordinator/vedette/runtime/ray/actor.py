"""The Ray actor of one field: its loop joined to an MQTT client and the clock."""

import copy
import logging
import logging.handlers
import threading
import time
import traceback
from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from queue import SimpleQueue
from typing import Any

import ray

from vedette.alarms.request import Request
from vedette.config.spec import FieldSpec
from vedette.errors import InputError, RunError
from vedette.live.hubs.troubles import Tally
from vedette.live.loop import FieldLoop
from vedette.live.status import Report
from vedette.runtime.inbox import Inbox
from vedette.runtime.pump import Pump
from vedette.runtime.ray.worker_tuning import give_back_memory, in_background, share_one_heap
from vedette.store.layout import Store
from vedette_edge.mqtt import Broker

log = logging.getLogger(__name__)

RETRY_SECONDS = 2.0
MAX_LOG_RECORDS = 1000


@dataclass(frozen=True)
class News:
    """What has happened since the coordinator last asked."""

    report: Report | None  # None while the field starts
    logs: list[logging.LogRecord]
    failure: InputError | RunError | None


@ray.remote
def _job(function: Callable[..., Any], *arguments: Any) -> Any:
    return in_background(function, *arguments)


def submit(function: Callable[..., Any], *arguments: Any, avoid: Sequence[str] = ()) -> Future[Any]:
    """Run on any node with a free CPU, but for those whose ids are in `avoid`."""
    elsewhere = {"ray.io/node-id": f"!in({','.join(avoid)})"}
    job: Any = _job.options(label_selector=elsewhere) if avoid else _job
    future: Future[Any] = job.remote(function, *arguments).future()
    return future


class _Logs(logging.handlers.QueueHandler):
    """Keeps the newest records until the coordinator asks."""

    def __init__(self) -> None:
        super().__init__(SimpleQueue())
        self._records: deque[logging.LogRecord] = deque(maxlen=MAX_LOG_RECORDS)

    def enqueue(self, record: logging.LogRecord) -> None:
        self._records.append(record)

    def take(self) -> list[logging.LogRecord]:
        return [self._records.popleft() for _ in range(len(self._records))]


class FieldActor:
    """The loop has a thread of its own, so no Ray call is on a tick's path."""

    def __init__(self, site: str, spec: FieldSpec, store: Store, broker: Broker) -> None:
        self._site, self._spec, self._store, self._broker = site, spec, store, broker
        share_one_heap()
        self._tally = Tally(spec.name)
        self._inbox = Inbox(set(spec.sensors.hubs).__contains__, self._tally)
        self._logs = _Logs()
        for package in ("vedette", "vedette_edge"):
            logging.getLogger(package).addHandler(self._logs)
            logging.getLogger(package).setLevel(logging.INFO)
        self._pump: Pump | None = None
        self._failure: InputError | RunError | None = None
        self._avoid: Sequence[str] = ()
        self._commit_thread = ThreadPoolExecutor(1)
        self._asked, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def news(self, avoid: Sequence[str] = ()) -> News:
        """`avoid` lists the nodes that must get none of the field's jobs."""
        self._avoid = avoid
        self._asked.set()
        report = self._pump.report() if self._pump else None
        if report and (dropped := dict(self._tally.counts)):
            report = replace(report, troubles=dict(Counter(report.troubles) + Counter(dropped)))
        return News(report, self._logs.take(), self._failure)

    def request(self, request: Request) -> None:
        self._inbox.ask(request)

    def stop(self) -> News:
        self._stopping.set()
        self._asked.set()
        self._inbox.close()
        self._thread.join()
        return self.news()

    def _run(self) -> None:
        name = self._spec.name
        try:
            if loop := self._open():
                client_id = f"vedette:{self._site}:field:{name}"
                self._pump = Pump(loop, self._inbox, self._broker, client_id)
                self._pump.run()
        except (InputError, RunError) as error:
            self._failure = error
        except OSError as error:
            self._failure = RunError(f"field {name} cannot use {self._store.data}: {error}")
        except Exception:
            self._failure = RunError(f"field {name} hit a bug:\n{traceback.format_exc()}")

    def _open(self) -> FieldLoop | None:
        """Waits for a store that is away or full. None if the actor is stopped first."""
        said = set()
        # Opening takes the field over. An actor that nobody asks any more may have a successor.
        while self._asked.wait() and not self._stopping.is_set():
            try:
                return FieldLoop(
                    self._site, self._spec, self._store, self._submit, time.time(), self._write
                )
            except OSError as error:
                if self._spec.replay:
                    raise
                if (kind := (type(error), error.errno)) not in said:
                    said.add(kind)
                    words = "%s: cannot open the store at %s (%s); trying until it can"
                    log.warning(words, self._spec.name, self._store.data, error)
            self._stopping.wait(RETRY_SECONDS)
            self._asked.clear()
            if self._stopping.is_set():
                break
        return None

    def _write(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        commit = self._commit_thread.submit(function, *arguments)
        commit.add_done_callback(lambda _: self._inbox.ring())
        self._commit_thread.submit(give_back_memory)
        return commit

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """The result is copied. A model that stayed in Ray's small object store would fill it."""
        copied: Future[Any] = Future()

        def hand_over(done: Future[Any]) -> None:
            try:
                copied.set_result(copy.deepcopy(done.result()))
            except Exception as error:
                copied.set_exception(error)

        submit(function, *arguments, avoid=self._avoid).add_done_callback(hand_over)
        return copied
