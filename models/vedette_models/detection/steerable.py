"""A detector with the levers that `Episodes` needs."""

from typing import NamedTuple

import numpy as np

from vedette_models.arrays import Floats, Indices
from vedette_models.baseline.rarity import NORMAL_QUANTILES, PEERS
from vedette_models.detection.calibration import FOLLOWED
from vedette_models.detection.detector import Detector
from vedette_models.detection.novelty import BURST_WEIGHT
from vedette_models.detection.spike_slab import Patterns
from vedette_models.detection.suspects import Suspects
from vedette_models.detection.tick import forget
from vedette_models.jit import kernel


class Departures(NamedTuple):
    """How far some readings are from normal. One entry for each."""

    far: Floats  # in noise deviations
    scale: Floats  # how far such a reading is as a rule
    size: Floats  # `far`, in the sensor's unit


class Steerable(Detector):
    _caution = FOLLOWED

    @property
    def turn(self) -> float:
        """The ticks that a plain rotation takes to read every sensor."""
        return float(self._schedule.turn.max())

    def judge(
        self, sensors: Indices, values: Floats, tick: int, first: int
    ) -> tuple[Indices, Floats, float, Suspects | None]:
        """As `update`, for a field's own `tick`, which counts from tick `first`.

        Returns the usable readings, in noise deviations, and then the verdict.
        """
        self._origin, tick = first, first + tick
        read, deviations = self._deviations(sensors, values, tick)
        return read, deviations, *self._judge(read, deviations, tick)

    def after_alarm(self) -> None:
        """As `reset`, but the sums keep a little, so that one fault does not hide another."""
        forget(self._plain, 1.0)

    def sizes(self, suspects: Suspects) -> Floats:
        return self._in_units(suspects.sensors, suspects.normal, suspects.changes)

    def hold(self, sensor: int) -> None:
        """A held sensor is read in its turn, and has no part in the evidence or the background."""
        self._schedule.held[sensor] = 1
        for sums in (self._novelty.bursts, self._novelty.burst, self._novelty.lasting):
            sums[sensor : sensor + 1] = 0  # there are no rows without quantiles

    def release(self, sensor: int, offset: float = 0.0, extra_noise: float = 0.0) -> None:
        """Judge a sensor again: from `offset` off its normal, and with so much more variance."""
        track = self._track
        self._schedule.held[sensor] = 0
        self._offset[sensor], track.extra_noise[sensor] = offset, extra_noise
        track.own[sensor] = track.absorbed[sensor] = 0.0
        track.own_variance[sensor] = self._dynamics.own_share[sensor]
        track.level[sensor] = self._dynamics.loadings[sensor] @ track.scores
        self._recent.sensors[self._recent.sensors == sensor] = -1

    def set_level(self, sensor: int, offset: float) -> None:
        self._offset[sensor] = offset

    def tolerate(self, sensors: Indices, factor: float) -> None:
        """Take these sensors' surprises to be so much smaller."""
        if len(tolerance := self._novelty.tolerance):
            tolerance[sensors] = np.maximum(tolerance[sensors] * factor, 1)

    @property
    def leeway(self) -> Floats:
        """What each kind of evidence is divided by. It may be changed in place."""
        return self._novelty.leeway

    @property
    def strongest(self) -> int:
        """The kind of evidence that gave the last statistic."""
        return int(self._novelty.evidence.argmax())

    def accept(self, sensors: Indices, sizes: Floats) -> None:
        """Tolerate enough that changes of these sizes, in the sensors' units, are ordinary."""
        if len(quantiles := self._novelty.quantiles):
            usual = quantiles[sensors, PEERS, (sizes < 0).astype(np.int64), 0] / 2
            needed = sizes / self._in_units(sensors, np.zeros(len(sensors)), np.sign(sizes) * usual)
            self._novelty.tolerance[sensors] = np.fmax(self._novelty.tolerance[sensors], needed)

    def take_over(self, earlier: "Steerable") -> Floats:
        """Go on from a detector with an older baseline. Returns how far each normal has moved.

        What the filter knows is moved by as much, or the refit itself would look like a change.
        """
        self.restore(earlier.state())
        everyone, track = np.arange(self.baseline.sensor_count), self._track
        normal = self.baseline.readings(everyone, np.zeros(len(everyone)), self._tick)
        moved = np.nan_to_num(earlier.baseline.deviations(normal[None], self._tick)[0])
        background = earlier._dynamics.loadings @ track.scores - moved
        track.scores[:] = np.linalg.lstsq(self._dynamics.loadings, background)[0]
        track.level[:] -= moved
        self._recent.values[:] -= moved[self._recent.sensors]
        return np.asarray(moved)

    def departures(
        self, sensors: Indices, deviations: Floats, levels: Floats | None = None
    ) -> Departures:
        """Of readings of the last tick: from the background, or from `levels` off the routine."""
        loadings = self._dynamics.loadings[sensors]
        if levels is None:
            normal, doubt = loadings @ self._track.scores, loadings @ self._track.covariance
        else:  # the background may be anywhere that it normally goes
            normal, doubt = levels, loadings
        scale = np.sqrt(1 + np.sum(doubt * loadings, axis=1))
        far = deviations - normal
        if len(self._novelty.quantiles):
            usual = self._novelty.quantiles[sensors, PEERS, (far < 0).astype(np.int64), 0]
            scale *= np.maximum(usual / NORMAL_QUANTILES[0] * self._noise(sensors), 1)
        else:
            restless = self._evidence.restless[self.baseline.groups[sensors]]
            scale *= restless.clip(min=1) * self.baseline.spread[sensors].clip(min=1)
        return Departures(far, scale, self._in_units(sensors, normal - self._offset[sensors], far))

    def suspicion(self) -> Floats:
        """For each sensor, from 0 for nothing unusual to 1 for an alarm."""
        if self.rule == "evidence":
            # From what a pattern gathers by merely waiting, to what would alarm by itself.
            calm, alarm = (
                np.log(self.revisit_ticks),
                self.threshold + np.log(len(self._evidence.total)),
            )
            levels = (np.log1p(self._evidence.total) - calm) / max(alarm - calm, 1)
        else:
            levels = self._posterior.inclusion
        found = _highest(self._patterns, levels, self._schedule.held.copy())
        if len((rare := self._novelty).burst) and self.rule == "evidence":
            sums = np.maximum(BURST_WEIGHT * rare.burst, np.abs(rare.lasting) / 2)
            found = np.maximum(found, sums / self.threshold)
        return found.clip(0, 1)

    def share_a_pattern(self, some: Indices, others: Indices) -> bool:
        start, pattern = self._patterns.start, self._patterns.pattern
        first, second = (
            np.concatenate([pattern[start[s] : start[s + 1]] for s in sensors])
            for sensors in (some, others)
        )
        return bool(np.isin(first, second).any())


@kernel
def _highest(patterns: Patterns, levels: Floats, found: Floats) -> Floats:
    """Raise each sensor's entry in `found` to its patterns' `levels`, times its parts in them."""
    start, pattern, weight = patterns.start, patterns.pattern, patterns.weight
    for s in range(len(found)):
        for entry in range(start[s], start[s + 1]):
            found[s] = max(found[s], levels[pattern[entry]] * abs(weight[entry]))
    return found
