"""A field's judgement run on an array, as a site runs it, but with no hubs and no store."""

import copy
from dataclasses import replace
from typing import Self

import numpy as np

from vedette.config.spec import FieldSpec
from vedette.learning.model import Model
from vedette.learning.normal_readings import leave_out
from vedette.learning.refit import refitted
from vedette.store.arrays import Arrays
from vedette_models.arrays import Floats, Indices
from vedette_models.detection.episode import Episode
from vedette_models.detection.episodes import Episodes
from vedette_models.health import Monitor
from vedette_models.signals import Converter


class DryRun:
    """Health, kinds of signal, the detector and its episodes; and refits, if `step` is told to.

    Its tick 0 is tick `first`, counted from 1970.
    """

    def __init__(self, spec: FieldSpec, model: Model, first: int) -> None:
        self._spec, self._model, self._first = spec, model, first
        limits = model.habits.limits.within(spec.sensors.low, spec.sensors.high)
        self._monitor = Monitor(replace(model.habits, limits=limits))
        self._converter = Converter(model.signals)
        self._episodes = Episodes(model.detector(spec), spec.false_alarm_ticks, first=first)
        self._adjusted: Arrays = {}
        self._judged: list[tuple[Indices, Floats]] = []  # at each tick, for refits
        self._cleared: dict[int, int] = {}
        self.tick = 0  # the next
        self.episodes: dict[int, Episode] = {}  # as last told, by the tick at which each began

    @property
    def leeway(self) -> Floats:
        return self._episodes.detector.leeway

    def plan(self) -> Indices:
        return self._episodes.detector.plan()

    def step(self, row: Floats, refit_ticks: int = 0) -> list[Episode]:
        """Read the plan from a tick's `row`, and return the episodes that opened or changed."""
        plan, tick = self.plan(), self.tick
        read = plan[~np.isnan(row[plan])]
        read = read[self._monitor.update(tick, read, row[read], read[:0]).healthy]
        values = self._converter.convert(tick, read, row[read])
        changed = self._episodes.update(read, values, tick)
        self.episodes |= {episode.started: episode for episode in changed}
        self._cleared |= {episode.started: tick for episode in changed if episode.cleared}
        self.tick += 1
        if refit_ticks:
            self._judged.append((read, values))
            if self.tick % refit_ticks == 0:
                self._refit(range(self.tick - refit_ticks, self.tick))
        return changed

    def in_alarm(self, sensor: int, tick: int) -> bool:
        """Whether an alarm that names the sensor had begun before a past tick, and not cleared."""
        return any(
            sensor in episode.sensors and started < tick < self._cleared.get(started, self.tick)
            for started, episode in self.episodes.items()
        )

    def fork(self) -> Self:
        """A copy that goes its own way from here."""
        twin, detector = copy.copy(self), self._model.adjusted(self._adjusted).detector(self._spec)
        detector.restore(self._episodes.detector.state())
        twin._episodes = Episodes(
            detector, self._spec.false_alarm_ticks, self._episodes.state(), self._first
        )
        twin._monitor = Monitor(self._monitor.habits, self._monitor.state())
        twin._converter = Converter(self._model.signals, self._converter.state())
        twin.episodes, twin._cleared, twin._judged = {}, {}, []
        return twin

    def _refit(self, ticks: range) -> None:
        self._adjusted = refitted(self._model, self._adjusted, self._normal, ticks, 0, self._first)
        self._episodes.carry_on(self._model.adjusted(self._adjusted).detector(self._spec))

    def _normal(self, ticks: range) -> Floats:
        readings = np.full((len(ticks), len(self._spec.sensors)), np.nan)
        for row, (read, values) in zip(
            readings, self._judged[ticks.start : ticks.stop], strict=True
        ):
            row[read] = values
        for started, episode in self.episodes.items():
            if not (episode.whole_field and episode.standing):
                alarmed = range(started, self._cleared.get(started, self.tick))
                leave_out(
                    readings, ticks, alarmed, None if episode.whole_field else [*episode.sensors]
                )
        return readings
