"""Adopts an alarm's levels as the new normal, when a person asks for that."""

from collections.abc import Sequence

import numpy as np

from vedette.alarms.alarm import Alarm
from vedette.config.spec import FieldSpec
from vedette.live.judges.changes import ChangeJudge
from vedette.store.journal import Record
from vedette.store.shifts import Shift
from vedette.sweeps.confirmation import Confirmation

Judge = Confirmation | ChangeJudge


class NewNormals:
    def __init__(self, spec: FieldSpec, saved: Record) -> None:
        self._ids = spec.sensors.ids
        self._history = spec.history.digest if spec.history else ""
        self._shifts: list[Shift] = []
        self.offsets = np.zeros(len(spec.sensors))  # to take off each sensor's readings
        self.same_history = saved.get("history") == self._history
        if self.same_history:  # a new history has its own normal
            for shift in saved["shifts"]:
                self._add(Shift(*shift))

    def state(self) -> Record:
        return {"history": self._history, "shifts": self._shifts}

    def adopt(self, alarm_id: str, judges: Sequence[Judge], tick: int) -> list[Alarm]:
        """Returns the alarms that this ends: that one, and the same fault's other.

        Where judges disagree on how far off a sensor is, the last one wins.
        """
        alarms = [(judge, alarm) for judge in judges for alarm in judge.open_alarms]
        named = {sensor for _, alarm in alarms if alarm.id == alarm_id for sensor in alarm.sensors}
        ended = [(judge, alarm) for judge, alarm in alarms if alarm.sensors[0] in named]
        named.update(sensor for _, alarm in ended for sensor in alarm.sensors)
        sizes = {sensor: size for judge in judges for sensor, size in judge.sizes().items()}
        for sensor, size in sizes.items():
            if self._ids[sensor] in named:
                self._add(Shift(tick, sensor, size))
        for judge in judges:
            if isinstance(judge, Confirmation):
                judge.forget([index for index, sensor in enumerate(self._ids) if sensor in named])
        for judge, alarm in ended:
            judge.drop(alarm)
        return [alarm for _, alarm in ended]

    def _add(self, shift: Shift) -> None:
        self._shifts.append(shift)
        self.offsets[shift.sensor] += shift.size
