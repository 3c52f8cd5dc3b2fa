"""Schedules a live field's sweeps, which workers carry out one at a time."""

import logging
from typing import Any

from vedette.jobs import Job, Submit
from vedette.store.layout import Store
from vedette.sweeps.task import Sweep, run_sweep

log = logging.getLogger(__name__)


class Sweeper(Job[Sweep]):
    """Sweeps at every multiple of `every` ticks. Those that fall due during one are dropped."""

    def __init__(self, store: Store, field: str, every: int, submit: Submit, last: int) -> None:
        super().__init__(submit)
        self._store, self._field, self._every = store, field, every
        self.last = last  # the newest tick that needs no more sweeping
        self._sweeping = last

    def _wanted(self, tick: int) -> bool:
        return self._latest(tick) > self.last

    def _call(self, tick: int) -> tuple[Any, ...]:
        self._sweeping = self._latest(tick)
        return run_sweep, self._store, self._field, self._sweeping

    def _finished(self, result: Sweep, tick: int) -> Sweep:
        self.last = self._sweeping
        for failure in result.failures:
            log.warning("%s: in the sweep of tick %d, %s", self._field, self.last, failure)
        return result

    def _failed(self, reason: str, tick: int) -> None:
        self.last = self._sweeping
        log.warning("%s: the sweep of tick %d failed: %s", self._field, self.last, reason)

    def _latest(self, next_tick: int) -> int:
        return (next_tick - 1) // self._every * self._every
