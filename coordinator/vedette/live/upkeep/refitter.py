"""Schedules the refits that keep a field's baseline up to date."""

import logging
from typing import Any

from vedette.config.spec import FieldSpec
from vedette.jobs import Job, Submit
from vedette.learning.refit import refit_from_store
from vedette.store.arrays import Arrays
from vedette.store.checkpoint import Checkpoint
from vedette.store.description import StoredField
from vedette.store.layout import Store

log = logging.getLogger(__name__)


class Refitter(Job[Arrays]):
    """Starts afresh at `tick` when `saved` is empty."""

    def __init__(
        self,
        spec: FieldSpec,
        store: Store,
        field: StoredField,
        submit: Submit,
        saved: Checkpoint,
        tick: int,
    ) -> None:
        super().__init__(submit)
        self._every, self._store, self._field = spec.refit_ticks, store, field
        self.adjusted: Arrays = saved.part("adjusted").arrays  # what refits have changed
        self.requested: bool = saved.values.get("refit_wanted", False)
        self._refitted: int = saved.values.get("refitted", tick)  # the ticks before it are used
        self._refitting = tick
        self._watched_from: int = saved.values.get("watched_from", tick)

    def checkpoint(self) -> Checkpoint:
        values = {
            "refitted": self._refitted,
            "refit_wanted": self.requested or self.busy,
            "watched_from": self._watched_from,
        }
        return Checkpoint.of(values, adjusted=Checkpoint({}, self.adjusted))

    def _wanted(self, tick: int) -> bool:
        return self.requested or 0 < self._every <= tick - self._refitted

    def _call(self, tick: int) -> tuple[Any, ...]:
        self._refitting, self.requested, ticks = tick, False, range(self._refitted, tick)
        return refit_from_store, self._store, self._field, self.adjusted, ticks, self._watched_from

    def _finished(self, result: Arrays, tick: int) -> Arrays:
        self._refitted, self.adjusted = self._refitting, result
        log.info("%s: the baseline is refitted up to tick %d", self._field.name, self._refitted)
        return result

    def _failed(self, reason: str, tick: int) -> None:
        self._refitted = self._refitting
        log.warning("%s: the refit failed, so the baseline stays: %s", self._field.name, reason)
