"""The judgement of a field: which sensors to read next, and which alarms to raise."""

import logging
from collections.abc import Collection
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from vedette.alarms.alarm import Alarm, new_alarm
from vedette.live.health import Health
from vedette.live.jobs import Submit
from vedette.live.learner import Learner
from vedette.live.roster import Roster
from vedette.live.spec import FieldSpec
from vedette.store.description import Description
from vedette.store.field import Checkpoint
from vedette.store.layout import Store
from vedette.sweeps.reference import Reference
from vedette.sweeps.sweeper import Sweeper
from vedette_models import Detector, Step

log = logging.getLogger(__name__)

# A fault that lasts trips the detector again and again. Once its main sensor has been read this
# many times without a repeat, it is over.
QUIET_READINGS = 20


class Watch:
    def __init__(
        self,
        spec: FieldSpec,
        store: Store,
        field: Description,
        roster: Roster,
        submit: Submit,
        saved: Checkpoint,
    ) -> None:
        self._spec, self._store, self._field, self._submit = spec, store, field, submit
        self._learner = Learner(spec, store, field, submit, saved.values.get("learner", {}))
        self._health = Health(spec, field, roster, saved.part("health"))
        self._detector: Detector | None = None
        self._sweeper: Sweeper | None = None
        if self._learner.model:
            self._detector = self._learner.model.detector(spec)
            self._detector.restore(saved.part("detector").arrays)
            habits = self._learner.model.habits
            self._health.adopt(habits, self._detector.revisit_ticks, restored=True)
            self._start_sweeper(saved.part("sweeper"), saved.values["next_tick"])
        # Each alarm that has not cleared, with the count of those readings.
        self._open = {Alarm.from_record(a): n for a, n in saved.values.get("open", [])}

    def checkpoint(self) -> Checkpoint:
        values = {
            "learner": self._learner.state(),
            "open": [(alarm.to_record(), quiet) for alarm, quiet in self._open.items()],
        }
        return Checkpoint.of(
            values,
            health=self._health.checkpoint(),
            detector=Checkpoint({}, self._detector.state()) if self._detector else None,
            sweeper=self._sweeper.checkpoint() if self._sweeper else None,
        )

    def phase(self, tick: int) -> str:
        if self._detector:
            return "watching"
        return "learning" if self._learner.learning(tick) else "fitting"

    def budget(self, tick: int) -> int:
        return len(self._spec.sensors) if self._learner.learning(tick) else self._spec.budget

    def plan(self, tick: int) -> NDArray[np.int64]:
        if self._sweeper and self._spec.sweep_reads_all and tick % self._spec.sweep_ticks == 0:
            return np.arange(len(self._spec.sensors))
        if self._detector:
            return self._health.amend(tick, self._detector.plan())
        budget = self.budget(tick)
        return (tick * budget + np.arange(budget)) % len(self._spec.sensors)

    def observe(
        self,
        tick: int,
        planned: NDArray[np.int64],
        sensors: NDArray[np.int64],
        values: NDArray[np.float64],
        absent: Collection[str],
    ) -> list[Alarm]:
        """Take one tick's readings, and return the alarms that opened or changed."""
        if len(sensors):
            self._learner.note_readings(tick)
        healthy, changed = self._health.check(tick, planned, sensors, values, absent)
        sensors, values = sensors[healthy], values[healthy]
        if self._detector is None:
            return changed
        changed += self._clear_quiet_alarms(tick, sensors)
        # The threshold holds for the detector's own plans, not for a sweep's full read.
        own = np.isin(sensors, self._detector.plan()) if len(planned) > self._spec.budget else ...
        step = self._detector.update(sensors[own], values[own])
        if step.alarm:
            changed += self._raise(tick, step)
            self._detector.reset()
        return changed

    @property
    def busy(self) -> bool:
        return self._learner.busy or bool(self._sweeper and self._sweeper.busy)

    def work_due(self, tick: int) -> bool:
        """Whether there is work to hand off, once the ticks before `tick` are in the store."""
        return self._learner.due(tick) or bool(self._sweeper and self._sweeper.due(tick))

    def start_work(self, tick: int) -> None:
        if self._learner.due(tick):
            self._learner.start()
        if self._sweeper and self._sweeper.due(tick):
            self._sweeper.start(tick)

    def collect_work(self, tick: int) -> list[Alarm]:
        if model := self._learner.collect():
            self._detector = model.detector(self._spec)
            self._health.adopt(model.habits, self._detector.revisit_ticks, restored=False)
            self._start_sweeper(Checkpoint({}, {}), tick)
            log.info("%s: the baseline is ready; watching from tick %d", self._spec.name, tick)
        return self._sweeper.collect() if self._sweeper else []

    def _start_sweeper(self, saved: Checkpoint, tick: int) -> None:
        every, reference = self._spec.sweep_ticks, Reference.load(self._store, self._spec.name)
        if every and reference:
            saved = Checkpoint({"last": tick} | saved.values, saved.arrays)
            self._sweeper = Sweeper(self._store, self._field, reference, every, self._submit, saved)

    def _raise(self, tick: int, step: Step) -> list[Alarm]:
        new = new_alarm(self._field, "change", tick, step.sensors.tolist(), step.sizes.tolist())
        for alarm in self._open:
            if set(new.sensors) & set(alarm.sensors):
                self._open[alarm] = 0
                return []
        self._open[new] = 0
        return [new]

    def _clear_quiet_alarms(self, tick: int, sensors: NDArray[np.int64]) -> list[Alarm]:
        read = {self._spec.sensors.ids[index] for index in sensors} if self._open else set()
        for alarm in self._open:
            self._open[alarm] += alarm.sensors[0] in read
        over = [alarm for alarm, quiet in self._open.items() if quiet > QUIET_READINGS]
        for alarm in over:
            del self._open[alarm]
        return [replace(alarm, cleared_ms=self._field.time_of(tick)) for alarm in over]
