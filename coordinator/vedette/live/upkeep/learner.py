"""Gets a field its model: from the store after a restart, else by learning and fitting."""

import logging
from typing import Any

from vedette.config.spec import FieldSpec
from vedette.errors import InputError, RunError
from vedette.jobs import Job, Submit
from vedette.learning.fit import Unfit, fingerprint, fit_field
from vedette.learning.model import Fitted
from vedette.live.upkeep.newcomers import Newcomers
from vedette.store.description import StoredField
from vedette.store.journal import Record
from vedette.store.layout import Store

log = logging.getLogger(__name__)

RETRY_MS = 30_000
# Learning starts again after an outage this many times as long as itself.
MAX_OUTAGE = 3


class Learner(Job[Fitted]):
    def __init__(
        self, spec: FieldSpec, store: Store, field: StoredField, submit: Submit, saved: Record
    ) -> None:
        super().__init__(submit)
        self._spec, self._store, self._field = spec, store, field
        self._settings = fingerprint(spec)
        # The ticks that it learns from, and how many of those had readings.
        self._span = range(*saved.get("span", (0, 0)))
        self._learnt: int = saved.get("learnt", 0)
        self._upgrade_failed = False
        self._fitting, self._retry_tick = "", 0
        self.fitted: Fitted | None = None
        self.newcomers = Newcomers(
            spec, saved.get("newcomers", {}), learning=not (self._learnt or spec.history)
        )
        self._fitted: str | None = None
        if saved.get("fitted") == self._fingerprint:
            self._fitted = self._fingerprint
            self.fitted = Fitted.load(store, spec.name).for_watching()
        elif saved.get("fitted"):
            log.info("%s: the settings have changed, so the baseline is fitted again", spec.name)

    def state(self) -> Record:
        return {
            "span": (self._span.start, self._span.stop),
            "learnt": self._learnt,
            "fitted": self._fitted,
            "newcomers": self.newcomers.state(),
        }

    @property
    def spans(self) -> list[range]:
        """The stored ticks that a fit learns from."""
        return [self._span, *self.newcomers.spans]

    @property
    def _fingerprint(self) -> str:
        return f"{self._settings}+{len(self.newcomers.spans)}"

    @property
    def learning(self) -> bool:
        """Whether every sensor is to be read."""
        return not (self.fitted or self._spec.history) and self._learnt < self._spec.learn_ticks

    @property
    def upgrading(self) -> bool:
        """Whether only the model's version calls for a fit. The old model watches meanwhile."""
        if not self.fitted or self._fitted != self._fingerprint or self._upgrade_failed:
            return False
        model, spec = self.fitted.model, self._spec
        lacks_bands = spec.report_ticks > 0 and not len(model.steps)
        return lacks_bands or (model.outdated and spec.refit_ticks > 0)

    def note_tick(self, tick: int, answered: bool) -> None:
        """A live field counts only ticks with readings, so downtime does not pass for learning."""
        if self.learning and (answered or self._spec.replay):
            if not self._learnt or tick - self._span.stop > MAX_OUTAGE * self._spec.learn_ticks:
                self._span, self._learnt = range(tick, tick), 0
            self._span, self._learnt = range(self._span.start, tick + 1), self._learnt + 1

    def _wanted(self, tick: int) -> bool:
        stale = self._fitted != self._fingerprint or self.upgrading
        return stale and not self.learning and tick >= self._retry_tick

    def _call(self, tick: int) -> tuple[Any, ...]:
        self._fitting, spans = self._fingerprint, (self._span, self.newcomers.spans[:])
        return fit_field, self._spec, self._store, self._field, *spans

    def _finished(self, result: Fitted | Unfit, tick: int) -> Fitted | None:
        name = self._spec.name
        if isinstance(result, Fitted):
            self.fitted, self._fitted = result.for_watching(), self._fitting
            return result
        if self.upgrading:
            log.warning("%s: %s, so the old baseline stays", name, result.reason)
            self._upgrade_failed = True
            return None
        if self._spec.replay or self._spec.history:
            raise InputError(f"field {name}: {result.reason}; give it a longer history")
        log.warning("%s: %s; learning starts again", name, result.reason)
        self._learnt, self._retry_tick = 0, tick + self._spec.learn_ticks
        return None

    def _failed(self, reason: str, tick: int) -> None:
        if self._spec.replay:
            raise RunError(f"field {self._spec.name}: the fit failed: {reason}")
        log.warning("%s: the fit failed, and will be tried again: %s", self._spec.name, reason)
        self._retry_tick = tick + RETRY_MS // self._spec.tick_ms
