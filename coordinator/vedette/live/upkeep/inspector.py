"""Schedules a live field's raw sweeps, which keep its list of sensors to inspect."""

import logging
from typing import Any

from vedette.config.spec import FieldSpec
from vedette.jobs import Job, Submit
from vedette.learning.model import Model
from vedette.spans import DAY_MS
from vedette.store.journal import Record
from vedette.store.layout import Store
from vedette.sweeps.inspection import inspect_field
from vedette.sweeps.task import Sweep
from vedette_models.signals import LEVEL

log = logging.getLogger(__name__)

MIN_SWEEPS_APART = 10  # so that raw sweeps are a small part of what sweeping costs


class Inspector(Job[None]):
    """Runs as soon as a baseline is fitted, when `saved` is empty, and then about once a day."""

    def __init__(
        self, spec: FieldSpec, store: Store, model: Model, submit: Submit, saved: Record, tick: int
    ) -> None:
        super().__init__(submit)
        self._spec, self._store, self._levels = spec, store, model.signals.kinds == LEVEL
        usual = min(DAY_MS // spec.tick_ms, spec.history_ticks)
        self._every = max(usual, MIN_SWEEPS_APART * spec.sweep_ticks)
        self.due_tick: int = saved.get("inspect_at", tick + self._every) if saved else tick

    def _wanted(self, tick: int) -> bool:
        return tick >= self.due_tick

    def _call(self, tick: int) -> tuple[Any, ...]:
        return inspect_field, self._store, self._spec.name, self._levels, self._spec.history, tick

    def _finished(self, result: Sweep, tick: int) -> None:
        self.due_tick = tick + self._every
        for failure in result.failures:
            log.warning("%s: in the raw sweep, %s", self._spec.name, failure)

    def _failed(self, reason: str, tick: int) -> None:
        self.due_tick = tick + self._every
        log.warning("%s: the raw sweep failed: %s", self._spec.name, reason)
