"""From the detector's trips to episodes: one for each fault, from its start to its end.

The sensors that a trip names are held: read in their turn, and left out of the evidence. So a
fault that lasts neither takes the budget nor hides another.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vedette_models.arrays import Floats, Indices
from vedette_models.detection.detector import Detector, Step
from vedette_models.formats import EPISODE, SUSPECT

# Times are in turns: the ticks that a rotation takes to read every sensor once.
# A trip this soon after an episode last grew is the same fault spreading. Each time that happens
# the episode looks more like an upset of the whole plant, and gathers for as long again.
GATHER_TURNS = 6
MAX_SPREADS = 20
QUIET_TURNS = 10  # with every sensor released, before an episode clears
MAX_RELAPSES = 8  # each time that a released sensor trips again, the quiet must be as long again
MIN_TURN = 2.0

# A held sensor is released when two sums that grow only on normal readings both reach CALM.
CALM = 8.0
LEVEL_SLACK = (0.5, 2.0)  # half of its departure, within these bounds, is the most that is normal
NOISE_SLACK, NOISE_CAP = 2.0, 16.0  # squared deviations
PRESUMED = 3.0  # the departure of a sensor that has been named but not read since
AVERAGED = 16  # readings in a sensor's running means
BYSTANDER = 4.0  # mean squared deviation below which a released sensor was named by mistake


class Steerable(Detector):
    """A detector with the levers that `Episodes` needs."""

    @property
    def turn(self) -> float:
        """The ticks that a plain rotation takes to read every sensor."""
        return float(self._schedule.turn.max())

    def hold(self, sensors: Indices, held: bool) -> None:
        """A held sensor is read in its turn, and has no part in the evidence or the background."""
        self._schedule.held[sensors] = held
        track = self._track
        track.own[sensors] = track.absorbed[sensors] = 0.0
        track.own_variance[sensors] = self._dynamics.own_share[sensors]

    def departures(self, sensors: Indices, values: Floats) -> tuple[Indices, Floats, Floats]:
        """For held sensors read at the last tick: how far off, in deviations and in their units."""
        read, deviations = self._deviations(sensors, values, self._tick)
        loadings = self._dynamics.loadings[read]
        rest = deviations - loadings @ self._track.scores
        variance = 1 + np.sum(loadings @ self._track.covariance * loadings, axis=1)
        restless = max(self._evidence.restless[0], 1) * np.maximum(self.baseline.spread[read], 1)
        return read, rest / np.sqrt(variance) / restless, self._in_units(read, rest)

    def suspicion(self) -> Floats:
        """For each sensor, from 0 for nothing unusual to 1 for an alarm."""
        count, (start, pattern) = self.baseline.sensor_count, self._patterns[:2]
        if self.rule == "evidence":
            # From what a pattern gathers by merely waiting, to what would alarm by itself.
            calm, alarm = (
                np.log(self.revisit_ticks),
                self.threshold + np.log(len(self._evidence.total)),
            )
            levels = (np.log1p(self._evidence.total) - calm) / max(alarm - calm, 1)
        else:
            levels = self._posterior.inclusion
        found, weights = self._schedule.held.copy(), np.abs(self._patterns.weight)
        np.maximum.at(found, np.repeat(np.arange(count), np.diff(start)), levels[pattern] * weights)
        return found.clip(0, 1)

    def share_a_pattern(self, some: Indices, others: Indices) -> bool:
        start, pattern = self._patterns.start, self._patterns.pattern
        first, second = (
            np.concatenate([pattern[start[s] : start[s + 1]] for s in sensors])
            for sensors in (some, others)
        )
        return bool(np.isin(first, second).any())


@dataclass(frozen=True)
class Episode:
    started: int
    sensors: tuple[int, ...]  # most suspect first
    sizes: tuple[float, ...]
    cleared: bool


@dataclass
class _Suspect:
    sensor: int
    size: float  # in its unit
    departure: float  # in deviations
    square: float = PRESUMED**2  # the mean of its squared departures
    readings: int = 0
    level_calm: float = 0.0
    noise_calm: float = 0.0
    held: bool = True

    def take(self, departure: float, size: float) -> None:
        slack = min(max(abs(self.departure) / 2, LEVEL_SLACK[0]), LEVEL_SLACK[1])
        towards = departure * math.copysign(1, self.departure)
        self.level_calm = max(self.level_calm + min(slack - towards, 2 * slack), 0)
        self.noise_calm = max(self.noise_calm + NOISE_SLACK - min(departure**2, NOISE_CAP), 0)
        self.level_calm, self.noise_calm = min(self.level_calm, CALM), min(self.noise_calm, CALM)
        self.held = min(self.level_calm, self.noise_calm) < CALM
        # Readings that show the fault ending must not shrink the record of how large it was.
        if not self.readings or min(self.level_calm, self.noise_calm) == 0:
            self.readings += 1
            weight = 1 / min(self.readings, AVERAGED)
            self.size += weight * (size - self.size)
            self.departure += weight * (departure - self.departure)
            self.square += weight * (departure**2 - self.square)


@dataclass
class _Open:
    started: int
    grew: int  # the last tick at which it gained a sensor
    busy: int  # the last tick at which it held one
    review: float  # the next tick at which its sizes are told again
    spreads: int = 1
    relapses: int = 0
    suspects: list[_Suspect] = field(default_factory=list)

    def told(self, cleared: bool = False) -> Episode:
        ranked = sorted(self.suspects, key=lambda suspect: -suspect.square)
        sensors, sizes = zip(*((suspect.sensor, suspect.size) for suspect in ranked), strict=True)
        return Episode(self.started, sensors, sizes, cleared)


class Episodes:
    def __init__(self, detector: Steerable, state: list[dict[str, Any]] | None = None) -> None:
        self.detector = detector
        self.statistic = math.nan  # at the last tick
        self._turn = max(detector.turn, MIN_TURN)
        self._open = [_Open(**saved) for saved in state or []]
        for episode, saved in zip(self._open, state or [], strict=True):
            episode.suspects = [_Suspect(**suspect) for suspect in saved["suspects"]]

    def state(self) -> list[dict[str, Any]]:
        """Plain values that JSON can hold. The detector's state is separate."""
        return [
            {key: getattr(episode, key) for key in EPISODE}
            | {"suspects": [{key: getattr(s, key) for key in SUSPECT} for s in episode.suspects]}
            for episode in self._open
        ]

    def update(self, sensors: Indices, values: Floats, tick: int) -> list[Episode]:
        """Close a tick. Returns the episodes that opened, changed or cleared."""
        step = self.detector.update(sensors, values, tick)
        self.statistic = step.statistic if len(sensors) else math.nan
        changed = self._follow(sensors, values, tick) if self._open else []
        if step.alarm:
            self.detector.reset()
            if len(step.sensors):
                changed.append(self._trip(step, tick).told())
        return changed

    def held(self) -> dict[int, float]:
        """The sensors that are still off, and by how much."""
        return {s.sensor: s.size for episode in self._open for s in episode.suspects if s.held}

    def drop(self, started: int) -> None:
        """End an episode at once, and judge its sensors again."""
        (episode,) = (episode for episode in self._open if episode.started == started)
        self._open.remove(episode)
        self.detector.hold(np.array([suspect.sensor for suspect in episode.suspects]), False)

    def _follow(self, sensors: Indices, values: Floats, tick: int) -> list[Episode]:
        held = {s.sensor: s for episode in self._open for s in episode.suspects if s.held}
        watched = np.isin(sensors, list(held))
        found = self.detector.departures(sensors[watched], values[watched])
        for sensor, departure, size in zip(*(part.tolist() for part in found), strict=True):
            held[sensor].take(departure, size)
            if not held[sensor].held:
                self.detector.hold(np.array([sensor]), False)
        changed = []
        for episode in self._open[:]:
            if any(suspect.held for suspect in episode.suspects):
                episode.busy = tick
                episode.suspects = [s for s in episode.suspects if s.held or s.square > BYSTANDER]
            if tick - episode.busy > QUIET_TURNS * self._turn * (1 + episode.relapses):
                self._open.remove(episode)
                changed.append(episode.told(cleared=True))
            elif tick >= episode.review:
                episode.review = tick + 3 * (tick - episode.started)
                changed.append(episode.told())
        return changed

    def _trip(self, step: Step, tick: int) -> _Open:
        episode = self._related(step.sensors, tick)
        if episode is None:
            episode = _Open(tick, grew=tick, busy=tick, review=tick + 4 * self._turn)
            self._open.append(episode)
        if any(not s.held and s.sensor in step.sensors for s in episode.suspects):
            episode.relapses = min(episode.relapses + 1, MAX_RELAPSES)
        episode.grew = episode.busy = tick
        taken = {s.sensor for other in self._open for s in other.suspects if s.held}
        for sensor, size in zip(step.sensors.tolist(), step.sizes.tolist(), strict=True):
            if sensor not in taken:
                episode.suspects = [s for s in episode.suspects if s.sensor != sensor]
                episode.suspects.append(_Suspect(sensor, size, math.copysign(PRESUMED, size)))
        self.detector.hold(step.sensors, True)
        return episode

    def _related(self, named: Indices, tick: int) -> _Open | None:
        for episode in reversed(self._open):
            own = np.array([suspect.sensor for suspect in episode.suspects])
            if self.detector.share_a_pattern(named, own):
                return episode
        for episode in reversed(self._open):
            if tick - episode.grew <= GATHER_TURNS * self._turn * episode.spreads:
                episode.spreads = min(episode.spreads + 1, MAX_SPREADS)
                return episode
        return None
