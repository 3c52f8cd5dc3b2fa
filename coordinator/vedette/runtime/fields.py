"""The coordinator's hold on its field actors."""

import logging
import time
from typing import Any

import ray
from ray.exceptions import RayError

from vedette.errors import RunError
from vedette.live.report import Report
from vedette.live.spec import SiteSpec
from vedette.runtime.actor import FieldActor, News
from vedette.store.layout import Store
from vedette_edge.mqtt import Broker

log = logging.getLogger(__name__)

STOP_SECONDS = 30.0
POLL_SECONDS = 0.2


class RayFields:
    def __init__(self, site: SiteSpec, store: Store, broker: Broker) -> None:
        # With a CPU each, fields that mostly wait would leave none for the workers.
        actor = ray.remote(FieldActor).options(
            num_cpus=0, max_restarts=-1, max_task_retries=-1, scheduling_strategy="SPREAD"
        )
        self._specs = {field.name: ray.put(field) for field in site.fields}
        self._actors: dict[str, Any] = {
            name: actor.remote(site.name, [spec], store, broker)
            for name, spec in self._specs.items()
        }
        self._asked = {handle.news.remote(): name for name, handle in self._actors.items()}
        self.reports: dict[str, Report] = {}

    def step(self) -> None:
        """Wait a moment, and hear from every field that can answer."""
        time.sleep(POLL_SECONDS)
        ready, _ = ray.wait(list(self._asked), num_returns=len(self._asked), timeout=0)
        for answer in ready:
            name = self._asked.pop(answer)
            try:
                self._take(ray.get(answer))
            except RayError as error:
                reason = str(error).partition("\n")[0]
                raise RunError(f"Ray lost field {name} ({reason}); start the site again") from None
            self._asked[self._actors[name].news.remote()] = name

    def stop(self) -> None:
        deadline = time.monotonic() + STOP_SECONDS
        answers = self._asked | {a.stop.remote(): name for name, a in self._actors.items()}
        for answer, name in answers.items():
            try:
                self._take(ray.get(answer, timeout=max(deadline - time.monotonic(), 0.1)))
            except RayError:
                log.warning("%s did not flush; its hubs keep what it had not stored", name)

    def _take(self, news: News) -> None:
        for record in news.logs:
            logger = logging.getLogger(record.name)
            if logger.isEnabledFor(record.levelno):
                logger.handle(record)
        if news.report:
            self.reports[news.report.name] = news.report
        if news.failure:
            raise news.failure
