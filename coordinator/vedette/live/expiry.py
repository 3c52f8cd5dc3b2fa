"""Schedules a field's retention, which a worker carries out."""

import logging
from concurrent.futures import Future

from vedette.live.jobs import Submit, failure_of
from vedette.live.learner import Learner
from vedette.live.spec import FieldSpec
from vedette.store.description import Description
from vedette.store.layout import Store
from vedette.store.readings import FILE_ROWS
from vedette.store.retention import expire

log = logging.getLogger(__name__)


class Expiry:
    """Runs at a start, and then as often as a new file can have been begun."""

    def __init__(
        self, spec: FieldSpec, store: Store, field: Description, submit: Submit, learner: Learner
    ) -> None:
        self._keep, self._store, self._field = spec.keep_ticks, store, field
        self._submit, self._learner = submit, learner
        self._running: Future[None] | None = None
        self._due_tick = 0

    @property
    def busy(self) -> bool:
        return self._running is not None

    def due(self, tick: int) -> bool:
        return self._keep > 0 and not self.busy and tick >= self._due_tick

    def start(self, tick: int) -> None:
        self._due_tick = tick + FILE_ROWS
        # A change of settings fits the baseline again, from the ticks that it was learnt from.
        spared = self._learner.spans
        self._running = self._submit(expire, self._store, self._field, self._keep, spared)

    def collect(self) -> None:
        if self._running and self._running.done():
            if reason := failure_of(self._running):
                log.warning("%s: old readings could not be deleted: %s", self._field.name, reason)
            self._running = None
