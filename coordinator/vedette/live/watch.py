"""The judgement of a field: which sensors to read next, and which alarms to raise."""

import logging
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from vedette.alarms.alarm import Alarm, alarm_id
from vedette.live.jobs import Submit
from vedette.live.learner import Learner
from vedette.live.spec import FieldSpec
from vedette.store.description import Description
from vedette.store.field import Checkpoint
from vedette.store.layout import Store
from vedette_models import Detector, Step

log = logging.getLogger(__name__)

# A fault that lasts trips the detector again and again. Once its main sensor has been read this
# many times without a repeat, it is over.
QUIET_READINGS = 20


class Watch:
    def __init__(
        self, spec: FieldSpec, store: Store, field: Description, submit: Submit, saved: Checkpoint
    ) -> None:
        self._spec, self._field = spec, field
        self._learner = Learner(spec, store, submit, saved.values.get("learner", {}))
        self._detector: Detector | None = None
        if self._learner.model:
            self._detector = self._learner.model.detector(spec)
            self._detector.restore(dict(saved.arrays))
        # Each alarm that has not cleared, with the count of those readings.
        self._open = {Alarm.from_record(a): n for a, n in saved.values.get("open", [])}

    def checkpoint(self) -> Checkpoint:
        values = {
            "learner": self._learner.state(),
            "open": [(alarm.to_record(), quiet) for alarm, quiet in self._open.items()],
        }
        return Checkpoint(values, self._detector.state() if self._detector else {})

    def phase(self, tick: int) -> str:
        if self._detector:
            return "watching"
        return "learning" if self._learner.learning(tick) else "fitting"

    def budget(self, tick: int) -> int:
        return len(self._spec.sensors) if self._learner.learning(tick) else self._spec.budget

    def plan(self, tick: int) -> NDArray[np.int64]:
        if self._detector:
            return self._detector.plan()
        budget = self.budget(tick)
        return (tick * budget + np.arange(budget)) % len(self._spec.sensors)

    def observe(
        self, tick: int, sensors: NDArray[np.int64], values: NDArray[np.float64]
    ) -> list[Alarm]:
        """Take one tick's readings, and return the alarms that opened or changed."""
        if len(sensors):
            self._learner.note_readings(tick)
        if self._detector is None:
            return []
        changed = self._clear_quiet_alarms(tick, sensors)
        step = self._detector.update(sensors, values)
        if step.alarm:
            changed += self._raise(tick, step)
            self._detector.reset()
        return changed

    @property
    def busy(self) -> bool:
        return self._learner.busy

    def work_due(self, tick: int) -> bool:
        """Whether there is work to hand off, once the ticks before `tick` are in the store."""
        return self._learner.due(tick)

    def start_work(self, tick: int) -> None:
        self._learner.start()

    def collect_work(self, tick: int) -> list[Alarm]:
        if model := self._learner.collect():
            self._detector = model.detector(self._spec)
            log.info("%s: the baseline is ready; watching from tick %d", self._spec.name, tick)
        return []

    def _raise(self, tick: int, step: Step) -> list[Alarm]:
        table, name, time_ms = self._spec.sensors, self._spec.name, self._field.time_of(tick)
        sensors = tuple(table.ids[index] for index in step.sensors)
        for alarm in self._open:
            if set(sensors) & set(alarm.sensors):
                self._open[alarm] = 0
                return []
        alarm = Alarm(
            id=alarm_id(name, "change", time_ms, "".join(sensors[:1])),
            field=name,
            kind="change",
            tick=tick,
            time_ms=time_ms,
            sensors=sensors,
            sizes=tuple(float(size) for size in step.sizes),
            units=tuple(table.units[index] for index in step.sensors),
        )
        self._open[alarm] = 0
        return [alarm]

    def _clear_quiet_alarms(self, tick: int, sensors: NDArray[np.int64]) -> list[Alarm]:
        read = {self._spec.sensors.ids[index] for index in sensors} if self._open else set()
        for alarm in self._open:
            self._open[alarm] += alarm.sensors[0] in read
        over = [alarm for alarm, quiet in self._open.items() if quiet > QUIET_READINGS]
        for alarm in over:
            del self._open[alarm]
        return [replace(alarm, cleared_ms=self._field.time_of(tick)) for alarm in over]
