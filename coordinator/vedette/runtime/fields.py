"""The coordinator's hold on its field actors."""

import logging
import time
from collections import Counter
from typing import Any

import ray
from ray.exceptions import RayError

from vedette.alarms.request import Request
from vedette.errors import RunError
from vedette.live.report import Report
from vedette.live.spec import FieldSpec, SiteSpec
from vedette.runtime.actor import FieldActor, News
from vedette.store.layout import Store
from vedette_edge.mqtt import Broker

log = logging.getLogger(__name__)

STOP_SECONDS = 30.0
POLL_SECONDS = 0.2
MAX_DEATHS = 10


class RayFields:
    """Starts an actor for each field, and another whenever one dies."""

    def __init__(self, site: SiteSpec, store: Store, broker: Broker) -> None:
        self._site, self._store, self._broker = site, store, broker
        self._actors: dict[str, Any] = {}
        self._asked: dict[Any, FieldSpec] = {}
        self._deaths: Counter[str] = Counter()  # since the field last reported
        self.reports: dict[str, Report] = {}
        for field in site.fields:
            self._start(field)

    def step(self) -> None:
        """Wait a moment, and hear from every field that can answer."""
        time.sleep(POLL_SECONDS)
        ready, _ = ray.wait(list(self._asked), num_returns=len(self._asked), timeout=0)
        for answer in ready:
            field = self._asked.pop(answer)
            try:
                self._take(ray.get(answer))
            except RayError as error:
                self._restart(field, error)
            else:
                self._asked[self._actors[field.name].news.remote()] = field

    def forward(self, request: Request) -> None:
        self._actors[request.field].request.remote(request)

    def stop(self) -> None:
        deadline = time.monotonic() + STOP_SECONDS
        last = {self._actors[field.name].stop.remote(): field for field in self._asked.values()}
        for answer, field in (self._asked | last).items():
            try:
                self._take(ray.get(answer, timeout=max(deadline - time.monotonic(), 0.1)))
            except RayError:
                if answer in last:
                    log.warning("%s did not flush; its hubs keep what it had not", field.name)

    def _start(self, field: FieldSpec) -> None:
        # With a CPU each, fields that mostly wait would leave none for the workers.
        actor = ray.remote(FieldActor).options(num_cpus=0, scheduling_strategy="SPREAD")
        self._actors[field.name] = actor.remote(self._site.name, field, self._store, self._broker)
        self._asked[self._actors[field.name].news.remote()] = field

    def _restart(self, field: FieldSpec, error: RayError) -> None:
        self._deaths[field.name] += 1
        if self._deaths[field.name] > MAX_DEATHS:
            raise RunError(f"Ray cannot keep field {field.name} running: {error}")
        log.warning("%s: its actor died, and is started again from the store", field.name)
        ray.kill(self._actors[field.name])
        self._start(field)

    def _take(self, news: News) -> None:
        for record in news.logs:
            logger = logging.getLogger(record.name)
            if logger.isEnabledFor(record.levelno):
                logger.handle(record)
        if news.report:
            self.reports[news.report.name] = news.report
            del self._deaths[news.report.name]
        if news.failure:
            raise news.failure
