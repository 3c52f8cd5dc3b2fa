"""Schedules a field's retention, which a worker carries out."""

import logging
from typing import Any

from vedette.config.spec import FieldSpec
from vedette.jobs import Job, Submit
from vedette.live.upkeep.learner import Learner
from vedette.store.description import StoredField
from vedette.store.layout import Store
from vedette.store.readings import FILE_ROWS
from vedette.store.retention import expire

log = logging.getLogger(__name__)


class Expiry(Job[None]):
    """Runs at a start, and then as often as a new file can have been begun."""

    def __init__(
        self, spec: FieldSpec, store: Store, field: StoredField, submit: Submit, learner: Learner
    ) -> None:
        super().__init__(submit)
        self._keep, self._store, self._field, self._learner = spec.keep_ticks, store, field, learner
        self._due_tick = 0

    def _wanted(self, tick: int) -> bool:
        return self._keep > 0 and tick >= self._due_tick

    def _call(self, tick: int) -> tuple[Any, ...]:
        self._due_tick = tick + FILE_ROWS
        # A change of settings fits the baseline again, from the ticks that it was learnt from.
        spared = self._learner.spans
        return expire, self._store, self._field, self._keep, spared

    def _finished(self, result: None, tick: int) -> None:
        pass

    def _failed(self, reason: str, tick: int) -> None:
        log.warning("%s: old readings could not be deleted: %s", self._field.name, reason)
