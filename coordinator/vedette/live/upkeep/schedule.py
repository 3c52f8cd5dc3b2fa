"""All of a field's jobs: when each starts, and what they have brought back."""

from dataclasses import dataclass
from typing import Any

from vedette.config.spec import FieldSpec
from vedette.jobs import Job, Submit
from vedette.learning.model import Fitted
from vedette.live.upkeep.expiry import Expiry
from vedette.live.upkeep.inspector import Inspector
from vedette.live.upkeep.learner import Learner
from vedette.live.upkeep.refitter import Refitter
from vedette.live.upkeep.sweeper import Sweeper
from vedette.store.arrays import Arrays
from vedette.store.checkpoint import Checkpoint
from vedette.store.description import StoredField
from vedette.store.layout import Store
from vedette.sweeps.task import Sweep


@dataclass(frozen=True)
class Results:
    """What jobs have finished since they were last collected."""

    fitted: Fitted | None = None
    adjusted: Arrays | None = None  # by a refit
    sweep: Sweep | None = None


class Upkeep:
    def __init__(
        self, spec: FieldSpec, store: Store, field: StoredField, submit: Submit, saved: Checkpoint
    ) -> None:
        self._spec, self._store, self._field, self._submit = spec, store, field, submit
        self.learner = Learner(spec, store, field, submit, saved.values.get("learner", {}))
        self._expiry = Expiry(spec, store, field, submit, self.learner)
        self._refitter: Refitter | None = None
        self._sweeper: Sweeper | None = None
        self._inspector: Inspector | None = None
        self._jobs: list[Job[Any]] = [self.learner, self._expiry]
        if self.learner.fitted:
            self._follow(self.learner.fitted, saved, saved.values["next_tick"])

    def checkpoint(self) -> Checkpoint:
        sweeper = None
        if self._sweeper and self._inspector:
            values = {"last": self._sweeper.last, "inspect_at": self._inspector.due_tick}
            sweeper = Checkpoint(values, {})
        return Checkpoint.of(
            {"learner": self.learner.state()},
            detection=self._refitter.checkpoint() if self._refitter else None,
            sweeper=sweeper,
        )

    def request_refit(self) -> None:
        if self._refitter:  # a baseline that is still to be fitted needs no refit
            self._refitter.requested = True

    @property
    def busy(self) -> bool:
        return any(job.busy for job in self._jobs)

    def due(self, tick: int) -> bool:
        """Whether there is work to hand off, once the ticks before `tick` are in the store."""
        return any(job.due(tick) for job in self._jobs)

    def start(self, tick: int) -> None:
        for job in self._jobs:
            if job.due(tick):
                job.start(tick)

    def collect(self, tick: int) -> Results:
        if self._spec.replay and any(job.running for job in self._jobs):
            return Results()  # otherwise a race between two jobs would decide the alarms
        self._expiry.collect(tick)
        if self._inspector:
            self._inspector.collect(tick)
        if fitted := self.learner.collect(tick):
            self._follow(fitted, Checkpoint({}, {}), tick)
        return Results(
            fitted,
            self._refitter.collect(tick) if self._refitter else None,
            self._sweeper.collect(tick) if self._sweeper else None,
        )

    def _follow(self, fitted: Fitted, saved: Checkpoint, tick: int) -> None:
        """Refit and sweep by this model from now on. Runs under an earlier one are forgotten."""
        spec, store, submit = self._spec, self._store, self._submit
        self._refitter = Refitter(spec, store, self._field, submit, saved.part("detection"), tick)
        if spec.sweep_ticks and fitted.reference:
            values = saved.part("sweeper").values
            last = values.get("last", tick)
            self._sweeper = Sweeper(store, spec.name, spec.sweep_ticks, submit, last)
            self._inspector = Inspector(spec, store, fitted.model, submit, values, tick)
        jobs = self.learner, self._refitter, self._sweeper, self._inspector, self._expiry
        self._jobs = [job for job in jobs if job]
