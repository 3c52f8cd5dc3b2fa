"""A field's detector at work: its plans, and the `change` alarms that it opens and clears."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from vedette.alarms.alarm import Alarm, new_alarm
from vedette.config.spec import FieldSpec
from vedette.learning.model import Model
from vedette.store.arrays import Arrays
from vedette.store.checkpoint import Checkpoint
from vedette.store.description import StoredField
from vedette_models.detection.episodes import Episode, Episodes


class ChangeJudge:
    def __init__(
        self, spec: FieldSpec, field: StoredField, model: Model, saved: Checkpoint
    ) -> None:
        self._spec, self._field, self._model = spec, field, model
        detector = model.adjusted(saved.part("adjusted").arrays).detector(spec)
        if state := saved.part("detector").arrays:
            detector.restore(state)
        self._episodes = Episodes(detector, saved.values.get("episodes"))
        self._alarms = {a.tick: a for a in map(Alarm.from_record, saved.values.get("open", []))}
        # Health alarms that took over a change alarm, with that one's id and tick.
        self._heirs: dict[str, tuple[str, int]] = saved.values.get("heirs", {})
        self._suspicion: NDArray[np.float64] | None = None  # reports come oftener than ticks
        # A detector that must know the time of day counts ticks from 1970.
        self._first = field.start_ms // field.tick_ms if model.baseline.cycle.size else 0

    def checkpoint(self) -> Checkpoint:
        values = {
            "episodes": self._episodes.state(),
            "open": [alarm.to_record() for alarm in self._alarms.values()],
            "heirs": self._heirs,
        }
        detector = Checkpoint({}, self._episodes.detector.state())
        return Checkpoint.of(values, detector=detector)

    @property
    def revisit_ticks(self) -> int:
        return self._episodes.detector.revisit_ticks

    def plan(self) -> NDArray[np.int64]:
        return self._episodes.detector.plan()

    def observe(
        self, tick: int, sensors: NDArray[np.int64], values: NDArray[np.float64]
    ) -> list[Alarm]:
        changed = self._episodes.update(sensors, values, self._first + tick)
        self._suspicion = None
        return [self._tell(episode, tick) for episode in changed]

    @property
    def evidence(self) -> tuple[float, float]:
        return self._episodes.statistic, self._model.threshold

    def suspicion(self) -> NDArray[np.float64]:
        if (levels := self._suspicion) is None:
            levels = self._suspicion = self._episodes.detector.suspicion()
        return levels

    @property
    def open_alarms(self) -> list[Alarm]:
        return list(self._alarms.values())

    def sizes(self) -> dict[int, float]:
        """How far off each sensor under an alarm is now."""
        return self._episodes.held()

    def drop(self, alarm: Alarm) -> None:
        self._episodes.drop(self._first + alarm.tick)
        del self._alarms[alarm.tick]
        self._suspicion = None

    def give_way_to(self, health: Alarm) -> Alarm:
        """A sensor that jumps and then sticks has one fault, so its alarm only changes kind."""
        for alarm in self.open_alarms:
            fresh = health.id not in self._heirs and health.cleared_ms is None
            if fresh and set(alarm.sensors) == set(health.sensors):
                self.drop(alarm)
                self._heirs[health.id] = (alarm.id, alarm.tick)
        if health.id not in self._heirs:
            return health
        inherited, tick = self._heirs[health.id]
        if health.cleared_ms is not None:
            del self._heirs[health.id]
        return replace(health, id=inherited, tick=tick, time_ms=self._field.time_of(tick))

    def adjust(self, adjusted: Arrays) -> None:
        """Go on with the baseline as a refit has changed it, and keep the evidence."""
        detector = self._model.adjusted(adjusted).detector(self._spec)
        detector.restore(self._episodes.detector.state())
        self._episodes.detector = detector

    def _tell(self, episode: Episode, tick: int) -> Alarm:
        started = episode.started - self._first
        alarm = new_alarm(self._field, "change", started, episode.sensors, episode.sizes)
        alarm = replace(alarm, id=self._alarms.pop(started, alarm).id)
        if episode.cleared:
            return replace(alarm, cleared_ms=self._field.time_of(tick))
        self._alarms[started] = alarm
        return alarm
