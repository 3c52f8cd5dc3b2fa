"""Schedules a live field's sweeps, one at a time, and hears their findings."""

import logging
from concurrent.futures import Future

from vedette.alarms.alarm import Alarm
from vedette.live.jobs import Submit, failure_of
from vedette.store.description import Description
from vedette.store.field import Checkpoint
from vedette.store.layout import Store
from vedette.sweeps.persistence import Persistence
from vedette.sweeps.reference import Reference
from vedette.sweeps.task import Sweep, run_sweep

log = logging.getLogger(__name__)


class Sweeper:
    """Sweeps at every multiple of `every` ticks. Those that fall due during one are dropped."""

    def __init__(
        self,
        store: Store,
        field: Description,
        reference: Reference,
        every: int,
        submit: Submit,
        saved: Checkpoint,
    ) -> None:
        self._store, self._field, self._every, self._submit = store, field, every, submit
        self.persistence = Persistence(field, reference, saved)
        self._last: int = saved.values["last"]  # the newest tick that needs no more sweeping
        self._running: Future[Sweep] | None = None
        self._sweeping = 0

    def checkpoint(self) -> Checkpoint:
        kept = self.persistence.checkpoint()
        return Checkpoint(kept.values | {"last": self._last}, kept.arrays)

    @property
    def busy(self) -> bool:
        return self._running is not None

    def due(self, next_tick: int) -> bool:
        return not self.busy and self._latest(next_tick) > self._last

    def start(self, next_tick: int) -> None:
        self._sweeping = self._latest(next_tick)
        self._running = self._submit(run_sweep, self._store, self._field.name, self._sweeping)

    def collect(self, live: list[Alarm]) -> list[Alarm]:
        if self._running is None or not self._running.done():
            return []
        done, self._running, self._last = self._running, None, self._sweeping
        if reason := failure_of(done):
            log.warning("%s: the sweep of tick %d failed: %s", self._field.name, self._last, reason)
            return []
        return self.persistence.take(done.result(), live)

    def _latest(self, next_tick: int) -> int:
        return (next_tick - 1) // self._every * self._every
