"""Gets a field its model: from the store after a restart, else by learning and fitting."""

import logging
from concurrent.futures import Future

from vedette.errors import InputError, RunError
from vedette.live.jobs import Submit, failure_of
from vedette.live.model import Model, Unfit, fingerprint, fit_field
from vedette.live.newcomers import Newcomers
from vedette.live.spec import FieldSpec
from vedette.store.description import Description
from vedette.store.journal import Record
from vedette.store.layout import Store
from vedette.sweeps.healthy import save_limits
from vedette.sweeps.reference import Reference

log = logging.getLogger(__name__)

RETRY_MS = 30_000
# Learning starts again after an outage this many times as long as itself.
MAX_OUTAGE = 3


class Learner:
    def __init__(
        self, spec: FieldSpec, store: Store, field: Description, submit: Submit, saved: Record
    ) -> None:
        self._spec, self._store, self._field, self._submit = spec, store, field, submit
        self._settings = fingerprint(spec)
        # The ticks that it learns from, and how many of those had readings.
        self._span = range(*saved.get("span", (0, 0)))
        self._learnt: int = saved.get("learnt", 0)
        self._fit: Future[tuple[Model, Reference | None] | Unfit] | None = None
        self._fitting, self._retry_tick = "", 0
        self.model: Model | None = None
        self.newcomers = Newcomers(
            spec, saved.get("newcomers", {}), learning=not (self._learnt or spec.history)
        )
        self._fitted: str | None = None
        if saved.get("fitted") == self._fingerprint:
            self._fitted = self._fingerprint
            self.model = Model.load(store, spec.name)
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
        return not (self.model or self._spec.history) and self._learnt < self._spec.learn_ticks

    def note_tick(self, tick: int, answered: bool) -> None:
        """A live field counts only ticks with readings, so downtime does not pass for learning."""
        if self.learning and (answered or self._spec.replay):
            if not self._learnt or tick - self._span.stop > MAX_OUTAGE * self._spec.learn_ticks:
                self._span, self._learnt = range(tick, tick), 0
            self._span, self._learnt = range(self._span.start, tick + 1), self._learnt + 1

    @property
    def busy(self) -> bool:
        return self._fit is not None

    def due(self, tick: int) -> bool:
        stale = self._fitted != self._fingerprint
        return stale and not (self.busy or self.learning) and tick >= self._retry_tick

    def start(self, _tick: int) -> None:
        self._fitting, spans = self._fingerprint, (self._span, self.newcomers.spans[:])
        self._fit = self._submit(fit_field, self._spec, self._store, self._field, *spans)

    def collect(self, tick: int) -> Model | None:
        """The model, at the moment that it becomes ready."""
        if self._fit is None or not self._fit.done():
            return None
        done, self._fit, name = self._fit, None, self._spec.name
        if reason := failure_of(done):
            if self._spec.replay:
                raise RunError(f"field {name}: the fit failed: {reason}")
            log.warning("%s: the fit failed, and will be tried again: %s", name, reason)
            self._retry_tick = tick + RETRY_MS // self._spec.tick_ms
        elif not isinstance(result := done.result(), Unfit):
            model, reference = result
            model.save(self._store, name)
            save_limits(self._store, name, model.habits.limits)
            if reference:
                reference.save(self._store, name)
            self.model, self._fitted = model, self._fitting
            return model
        elif self._spec.replay or self._spec.history:
            raise InputError(f"field {name}: {result.reason}; give it a longer history")
        else:
            log.warning("%s: %s; learning starts again", name, result.reason)
            self._learnt, self._retry_tick = 0, tick + self._spec.learn_ticks
        return None
