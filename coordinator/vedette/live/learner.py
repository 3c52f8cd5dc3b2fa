"""Gets a field its model: from the store after a restart, else by learning and fitting."""

import logging
from concurrent.futures import Future

from vedette.errors import InputError
from vedette.live.jobs import Submit
from vedette.live.model import Model, Unfit, fingerprint, fit_field
from vedette.live.spec import FieldSpec
from vedette.store.description import Description
from vedette.store.files import Record
from vedette.store.layout import Store
from vedette.sweeps.healthy import save_limits
from vedette.sweeps.reference import Reference

log = logging.getLogger(__name__)


class Learner:
    def __init__(
        self, spec: FieldSpec, store: Store, field: Description, submit: Submit, saved: Record
    ) -> None:
        self._spec, self._store, self._field, self._submit = spec, store, field, submit
        self._fingerprint = fingerprint(spec)
        # A live field starts to learn when its first hub answers, however late that is.
        self._first_tick: int | None = saved.get("first_tick", 0 if spec.replay else None)
        self._fit: Future[tuple[Model, Reference | None] | Unfit] | None = None
        self.model: Model | None = None
        if saved.get("fitted") == self._fingerprint:
            self.model = Model.load(store, spec.name)
        elif saved.get("fitted"):
            log.info("%s: the settings have changed, so the baseline is fitted again", spec.name)

    def state(self) -> Record:
        return {"first_tick": self._first_tick, "fitted": self.model and self._fingerprint}

    def learning(self, tick: int) -> bool:
        """Whether every sensor is to be read at this tick."""
        if self.model or self._spec.history is not None:
            return False
        return self._first_tick is None or tick < self._first_tick + self._spec.learn_ticks

    def note_readings(self, tick: int) -> None:
        if self._first_tick is None:
            self._first_tick = tick

    @property
    def busy(self) -> bool:
        return self._fit is not None

    def due(self, tick: int) -> bool:
        return not (self.model or self.busy or self.learning(tick))

    def start(self, _tick: int) -> None:
        first = self._first_tick or 0
        learnt = range(first, first + self._spec.learn_ticks)
        self._fit = self._submit(fit_field, self._spec, self._store, self._field, learnt)

    def collect(self) -> Model | None:
        """The model, at the moment that it becomes ready."""
        if self._fit is None or not self._fit.done():
            return None
        result, name = self._fit.result(), self._spec.name
        if not isinstance(result, Unfit):
            model, reference = result
            model.save(self._store, name)
            save_limits(self._store, name, model.habits.limits)
            if reference:
                reference.save(self._store, name)
            self.model = model
        elif self._spec.replay or self._spec.history is not None:
            raise InputError(f"field {name}: {result.reason}; give it a longer history")
        else:
            log.warning("%s: %s; learning starts again", name, result.reason)
            self._first_tick = None
        self._fit = None
        return self.model
