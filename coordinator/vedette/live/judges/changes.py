"""A field's detector at work: its plans, and the `change` alarms that it opens and clears."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from vedette.alarms.alarm import Alarm, new_alarm
from vedette.config.spec import FieldSpec
from vedette.learning.model import Model
from vedette.store.arrays import Arrays
from vedette.store.checkpoint import Checkpoint
from vedette.store.description import StoredField
from vedette_models.detection.episode import Episode
from vedette_models.detection.episodes import Episodes
from vedette_models.signals import TOTAL, Converter


class ChangeJudge:
    def __init__(
        self, spec: FieldSpec, field: StoredField, model: Model, saved: Checkpoint
    ) -> None:
        self._spec, self._field, self._model = spec, field, model
        self._adjusted = saved.part("adjusted").arrays
        detector = model.adjusted(self._adjusted).detector(spec)
        if state := saved.part("detector").arrays:
            detector.restore(state)
        self.plan_size = len(detector.plan())  # the budget, unless hubs' own budgets allow less
        first = field.start_ms // field.tick_ms
        self._episodes = Episodes(
            detector, spec.false_alarm_ticks, saved.values.get("episodes"), first
        )
        if not state:
            self._episodes.measure_again()
        self._converter = Converter(model.signals, saved.part("converter").arrays)
        self._alarms = {a.tick: a for a in map(Alarm.from_record, saved.values.get("open", []))}
        # Health alarms that took over a change alarm, with that one's id and tick.
        self._heirs: dict[str, tuple[str, int]] = saved.values.get("heirs", {})
        self._suspicion: NDArray[np.float64] | None = None  # reports come oftener than ticks

    def checkpoint(self) -> Checkpoint:
        values = {
            "episodes": self._episodes.state(),
            "open": [alarm.to_record() for alarm in self._alarms.values()],
            "heirs": self._heirs,
        }
        detector = Checkpoint({}, self._episodes.detector.state())
        return Checkpoint.of(
            values, detector=detector, converter=Checkpoint({}, self._converter.state())
        )

    def copy(self) -> "ChangeJudge":
        adjusted = Checkpoint.of({}, adjusted=Checkpoint({}, self._adjusted))
        return ChangeJudge(
            self._spec, self._field, self._model, deepcopy(self.checkpoint()) | adjusted
        )

    @property
    def revisit_ticks(self) -> int:
        return self._episodes.detector.revisit_ticks

    def plan(self) -> NDArray[np.int64]:
        return self._episodes.detector.plan()

    def observe(
        self,
        tick: int,
        sensors: NDArray[np.int64],
        values: NDArray[np.float64],
        offsets: NDArray[np.float64],
    ) -> list[Alarm]:
        """`offsets` are the levels that people have accepted, for all of the field's sensors."""
        judged = self._converter.convert(tick, sensors, values) - offsets[sensors]
        changed = self._episodes.update(sensors, judged, tick)
        self._suspicion = None
        # An episode that is due to be measured again is no news if its sensors were not read.
        before = self.open_alarms
        told = [self._tell(episode, tick) for episode in changed]
        return [alarm for alarm in told if alarm not in before]

    def pass_over(self, tick: int, sensors: NDArray[np.int64], values: NDArray[np.float64]) -> None:
        """Follow silenced totals, or their next rates would be averages over the silence."""
        totals = (self._model.signals.kinds[sensors] == TOTAL) & np.isfinite(values)
        self._converter.convert(tick, sensors[totals], values[totals])

    @property
    def evidence(self) -> tuple[float, float]:
        return self._episodes.statistic, self._episodes.detector.threshold

    def suspicion(self) -> NDArray[np.float64]:
        if (levels := self._suspicion) is None:
            levels = self._suspicion = self._episodes.detector.suspicion()
        return levels

    @property
    def open_alarms(self) -> list[Alarm]:
        return list(self._alarms.values())

    def sizes(self) -> dict[int, float]:
        """How far off each sensor under an alarm is now."""
        return self._episodes.off()

    def drop(self, alarm: Alarm) -> None:
        self._episodes.drop(alarm.tick)
        del self._alarms[alarm.tick]
        self._suspicion = None

    def give_way_to(self, health: Alarm) -> Alarm:
        """A sensor that jumps and then sticks has one fault, so its alarm only changes kind."""
        for alarm in self.open_alarms:
            fresh = health.id not in self._heirs and health.cleared_ms is None
            if fresh and self._one_fault(alarm, health):
                self.drop(alarm)
                self._heirs[health.id] = (alarm.id, alarm.tick)
        told = self.as_told(health)
        if health.cleared_ms is not None:
            self._heirs.pop(health.id, None)
        return told

    def as_told(self, health: Alarm) -> Alarm:
        """A health alarm under the id and tick of the alarm that it took over, if it did."""
        if health.id not in self._heirs:
            return health
        inherited, tick = self._heirs[health.id]
        return replace(health, id=inherited, tick=tick, time_ms=self._field.time_of(tick))

    def rename(self, alarm: Alarm, known_id: str) -> None:
        """Go on with an alarm that has just opened, of any kind, under another id."""
        if alarm.kind == "change":
            self._alarms[alarm.tick] = replace(self._alarms[alarm.tick], id=known_id)
        else:
            self._heirs[alarm.id] = (known_id, alarm.tick)

    def _one_fault(self, change: Alarm, health: Alarm) -> bool:
        """A change that stands, or that is over, must not swallow the news of a later fault."""
        if change.standing or set(change.sensors) != set(health.sensors):
            return False
        return change.sensors[0] in {self._field.sensors.ids[sensor] for sensor in self.sizes()}

    def adjust(self, adjusted: Arrays) -> None:
        """Go on with the baseline as a refit has changed it, and keep the evidence."""
        self._adjusted = adjusted
        self._episodes.carry_on(self._model.adjusted(adjusted).detector(self._spec))

    def hear_verdict(self, alarm: Alarm, real: bool) -> None:
        column = {sensor: index for index, sensor in enumerate(self._field.sensors.ids)}
        sensors = np.array([column[sensor] for sensor in alarm.sensors])
        self._episodes.hear_verdict(real, sensors, np.array(alarm.sizes, float), alarm.whole_field)

    def _tell(self, episode: Episode, tick: int) -> Alarm:
        started = episode.started
        signals = self._model.signals
        sizes = signals.wrapped(list(episode.sensors), np.array(episode.sizes))
        alarm = new_alarm(self._field, "change", started, episode.sensors, sizes.tolist())
        rates = signals.kinds[list(episode.sensors)] == TOTAL
        alarm = replace(
            alarm,
            id=self._alarms.pop(started, alarm).id,
            units=tuple(
                f"{unit}/tick" if rate else unit
                for unit, rate in zip(alarm.units, rates, strict=True)
            ),
            standing=episode.standing,
            whole_field=episode.whole_field,
        )
        if episode.cleared:
            return replace(alarm, cleared_ms=self._field.time_of(tick))
        self._alarms[started] = alarm
        return alarm
