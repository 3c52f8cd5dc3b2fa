"""The Ray actor that runs one or more fields, and the jobs that they hand to Ray."""

import logging
import logging.handlers
import math
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any

import ray

from vedette.alarms.request import Request
from vedette.config.spec import FieldSpec
from vedette.errors import InputError, RunError
from vedette.live.status import Report
from vedette.runtime.ray.field_thread import FieldThread
from vedette.runtime.ray.job_queue import JobQueue
from vedette.runtime.ray.worker_tuning import in_background, share_one_heap
from vedette.store.layout import Store
from vedette_edge.mqtt import Broker

MAX_LOG_RECORDS = 1000
# An actor that does not report is replaced, so its reports must not wait long for slow loops.
REPORT_WAIT_SECONDS = 0.5


@dataclass(frozen=True)
class News:
    """What has happened since the coordinator last asked."""

    reports: list[Report]  # of the fields that have started
    logs: list[logging.LogRecord]
    failure: InputError | RunError | None
    ranks: list[float]  # of the unfinished jobs; see `job_queue`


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
    """Each field has a thread of its own, so no Ray call is on a tick's path."""

    def __init__(self, site: str, specs: list[FieldSpec], store: Store, broker: Broker) -> None:
        share_one_heap()
        self._logs = _Logs()
        for package in ("vedette", "vedette_edge"):
            logging.getLogger(package).addHandler(self._logs)
            logging.getLogger(package).setLevel(logging.INFO)
        self._avoid: Sequence[str] = ()
        self._jobs = JobQueue(self._submit)
        self._fields = {
            spec.name: FieldThread(site, spec, store, broker, self._jobs.submit) for spec in specs
        }

    def news(self, avoid: Sequence[str] = (), last_admitted: float = math.inf) -> News:
        """`avoid` lists the nodes that must get none of the fields' jobs."""
        self._avoid, fields = avoid, self._fields.values()
        self._jobs.admit(last_admitted)
        reports = [field.report(REPORT_WAIT_SECONDS / len(fields)) for field in fields]
        failure = next((field.failure for field in fields if field.failure), None)
        started = [report for report in reports if report]
        return News(started, self._logs.take(), failure, self._jobs.ranks())

    def request(self, request: Request) -> None:
        self._fields[request.field].request(request)

    def stop(self) -> News:
        for field in self._fields.values():
            field.stop()
        for field in self._fields.values():
            field.join()
        return self.news(last_admitted=-math.inf)

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return submit(function, *arguments, avoid=self._avoid)
