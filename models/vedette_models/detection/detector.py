"""Online change detection on a budget: plan, read, update."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vedette_models.arrays import AnyArray, Floats, Indices, Sparse
from vedette_models.baseline.cycle import waves
from vedette_models.baseline.kalman import Dynamics, Track, follow, new_track
from vedette_models.baseline.log_scale import on_log_scale
from vedette_models.baseline.model import LARGEST_DEVIATION, Baseline
from vedette_models.baseline.projection import background_basis
from vedette_models.detection import evidence_rule, paper_rule
from vedette_models.detection.arguments import check_settings, hub_limits, scaled_patterns
from vedette_models.detection.calibration import evidence_threshold, paper_threshold
from vedette_models.detection.planner import Schedule, new_schedule, note_answers, revisit_ticks
from vedette_models.detection.spike_slab import (
    Patterns,
    Posterior,
    absorb,
    index_patterns,
    quiet_posterior,
)
from vedette_models.detection.suspects import find_suspects
from vedette_models.formats import DETECTOR
from vedette_models.jit import kernel

_NOBODY, _NOTHING = np.zeros(0, dtype=np.int64), np.zeros(0)


@dataclass(frozen=True, eq=False)
class Step:
    """The verdict on one tick. Without an alarm, `sensors` and `sizes` are empty."""

    alarm: bool
    statistic: float
    sensors: Indices  # most suspect first
    sizes: Floats  # the change at each of `sensors`, in its own unit


class Detector:
    """Watches a field while reading at most `budget` sensors a tick.

    Args:
        baseline: what normal looks like.
        budget: how many sensors a plan may hold.
        patterns: sensors x k, dense or sparse; None means one per sensor. Only a column's shape
            matters. It is in the readings' units for a known model, and in each sensor's noise
            deviations for a fitted baseline, whose sensors need not share a unit.
        arl0: the mean number of normal ticks until a false alarm.
        rule: how to decide when to alarm and what to read next: "evidence" or "paper".
        seed: fixes the calibration and the plans.
        threshold: alarm above this, instead of calibrating for `arl0`.
        hubs: each sensor's hub, as a place in `hub_budgets`.
        hub_budgets: how many of each hub's sensors a plan may hold.

    >>> rng = np.random.default_rng(0)
    >>> baseline = Baseline(background=np.ones((30, 1)), background_sd=0.3, noise_sd=0.05)
    >>> detector = Detector(baseline, budget=10, arl0=200)
    >>> for _ in range(20):
    ...     field = rng.normal(0, 0.3) + rng.normal(0, 0.05, size=30)
    ...     field[7] += 2.0
    ...     sensors = detector.plan()
    ...     step = detector.update(sensors, field[sensors])
    ...     if step.alarm:
    ...         break
    >>> step.sensors, step.sizes.round()
    (array([7]), array([2.]))
    """

    def __init__(
        self,
        baseline: Baseline,
        budget: int = 10,
        patterns: ArrayLike | Sparse | None = None,
        arl0: float = 200,
        rule: str = "evidence",
        seed: int = 0,
        threshold: float | None = None,
        *,
        hubs: ArrayLike | None = None,
        hub_budgets: ArrayLike | None = None,
    ) -> None:
        check_settings(budget, arl0, rule, seed, threshold)
        self.baseline, self.budget, self.rule = baseline, int(budget), rule
        self._mean, self._noise_sd = baseline.mean.copy(), baseline.noise_sd.copy()
        self._cycle, self._dynamics = baseline.cycle.copy(), baseline.dynamics()
        self._logged = not np.isnan(baseline.log_offset).all()
        self._patterns = patterns = index_patterns(scaled_patterns(patterns, baseline))
        self._rng, calibration_rng = np.random.default_rng(seed).spawn(2)
        limits = hub_limits(hubs, hub_budgets, baseline.sensor_count, self.budget)
        self._schedule = new_schedule(patterns, *limits, self.budget, self._rng)
        self._hypotheses = evidence_rule.new_hypotheses(
            patterns, baseline, self.revisit_ticks, self._rng
        )
        self._track = new_track(self._dynamics)
        self._evidence = evidence_rule.no_evidence(
            len(self._hypotheses.unit) * (rule == "evidence")
        )
        share = len(self._schedule.plan) / baseline.sensor_count
        self._quiet = quiet_posterior(patterns, share)
        self._posterior = Posterior(*(part.copy() for part in self._quiet))
        self._tick = baseline.next_tick - 1
        # Plain tuples enter a kernel in a third of the time that named ones take.
        parts = (patterns, self._hypotheses, self._evidence, self._posterior, self._schedule)
        self._parts = tuple(tuple(part) for part in (*parts, self._dynamics, self._track))
        if threshold is None:
            schedule = new_schedule(patterns, *limits, self.budget, calibration_rng)
            field = (baseline, patterns, schedule)
            if rule == "evidence":
                threshold = evidence_threshold(*field, self._hypotheses, arl0, calibration_rng)
            else:
                threshold = paper_threshold(*field, self._quiet, arl0, calibration_rng)
        self.threshold = float(threshold)

    @property
    def revisit_ticks(self) -> int:
        """Every sensor whose hub has a budget is planned at least once in this many ticks."""
        return revisit_ticks(self._schedule)

    def plan(self) -> Indices:
        """The sensors to read next, in ascending order. It changes only with the evidence."""
        plan = self._schedule.plan.copy()
        plan.sort()
        return plan

    def update(self, sensors: ArrayLike, values: ArrayLike, tick: int | None = None) -> Step:
        """Close a tick with whatever came, even nothing. NaN or infinity means no answer.

        Give `tick` if ticks may have been skipped; by default it is the one after the last.
        """
        tick = self._tick + 1 if tick is None else int(tick)
        read, deviations = self._deviations(sensors, values, tick)
        self._tick = tick
        patterns, posterior, schedule = self._patterns, self._posterior, self._schedule
        if self.rule == "evidence":
            statistic, judged = _evidence_tick(self._parts, read, deviations, tick)
        else:
            note_answers(schedule, read)
            judged = schedule.held[read] == 0
            answers = read[judged], deviations[judged]
            follow(self._dynamics, self._track, *answers, self._tick)
            statistic = paper_rule.tick(
                patterns, posterior, schedule, self._dynamics.loadings, *answers, self._rng
            )
        if statistic <= self.threshold or not judged.any():
            return Step(False, statistic, _NOBODY, _NOTHING)
        support = self._evidence.total if self.rule == "evidence" else None
        named, sizes = find_suspects(
            patterns, posterior, self._dynamics.loadings, read[judged], deviations[judged], support
        )
        return Step(True, statistic, named, self._in_units(named, sizes))

    def reset(self) -> None:
        """Forget the evidence, and keep the threshold."""
        for part, quiet in zip(self._posterior, self._quiet, strict=True):
            part[:] = quiet
        for part in (self._evidence.ratios, self._evidence.total, self._evidence.waited):
            part[:] = 0

    def state(self) -> dict[str, AnyArray]:
        """A copy of the evidence, the plan and the random state, as plain numeric arrays."""
        words = self._rng.bit_generator.state["state"]
        halves = [*divmod(words["state"], 2**64), *divmod(words["inc"], 2**64)]
        state = {name: array.copy() for name, array in DETECTOR.pack(self).items()}
        return state | {"random": np.array(halves, dtype=np.uint64), "now": np.array(self._tick)}

    def restore(self, state: Mapping[str, AnyArray]) -> None:
        """Continue exactly from the `state` of a detector built with the same arguments."""
        state = DETECTOR.stamped(DETECTOR.upgraded(state))
        for name, own in self.state().items():
            if name not in state or np.shape(state[name]) != own.shape:
                raise ValueError(
                    f"the saved {name!r} is missing or has another shape; "
                    "restore needs the same baseline, budget and patterns"
                )
            if not np.isfinite(state[name]).all():
                raise ValueError(f"the saved {name!r} is not finite")
        if not np.isin(state["plan"], np.arange(self.baseline.sensor_count)).all():
            raise ValueError("the saved plan names sensors that this baseline does not have")
        for name, array in DETECTOR.pack(self).items():
            array[...] = state[name]
        self._tick = int(state["now"])
        halves = [int(half) for half in state["random"]]
        words = {"state": halves[0] << 64 | halves[1], "inc": halves[2] << 64 | halves[3]}
        self._rng.bit_generator.state = {**self._rng.bit_generator.state, "state": words}

    def _in_units(self, sensors: Indices, changes: Floats) -> Floats:
        normal = self._dynamics.loadings[sensors] @ self._track.scores
        readings = self.baseline.readings
        return readings(sensors, normal + changes, self._tick) - readings(
            sensors, normal, self._tick
        )

    def _deviations(
        self, sensors: ArrayLike, values: ArrayLike, tick: int
    ) -> tuple[Indices, Floats]:
        """The usable answers in ascending order of sensor, as noise deviations from normal."""
        read, readings = np.asarray(sensors), np.array(values, dtype=np.float64)
        if read.ndim != 1 or readings.shape != read.shape:
            raise ValueError(
                f"sensors has shape {read.shape} and values {readings.shape}; "
                "expected two lists of one length"
            )
        if len(read) and read.dtype.kind not in "iu":
            raise ValueError(f"sensors has type {read.dtype}; expected integer indices")
        read = read.astype(np.int64)
        if not _in_order(read, len(self._mean)):
            order = read.argsort()
            read, readings = read[order], readings[order]
            if read[0] < 0 or read[-1] >= len(self._mean):
                raise ValueError(f"sensors must be from 0 to {len(self._mean) - 1}")
            if not _in_order(read, len(self._mean)):
                raise ValueError("sensors holds a repeat; a sensor has at most one reading a tick")
        if self._logged:
            finite = np.where(np.isfinite(readings), readings, np.nan)
            readings = on_log_scale(finite, self.baseline.log_offset[read])
        daily = self._cycle.shape[1] > 0
        phase = waves(np.array(tick / self.baseline.period)) if daily else _NOTHING
        return _standardise(read, readings, self._mean, self._noise_sd, self._cycle, phase)


@kernel
def _in_order(sensors: Indices, count: int) -> bool:
    """Whether they ascend, from 0 or more to below `count`, as a plan's do."""
    last = -1
    for s in sensors:
        if s <= last:
            return False
        last = s
    return last < count


@kernel
def _standardise(
    sensors: Indices, values: Floats, mean: Floats, noise_sd: Floats, cycle: Floats, phase: Floats
) -> tuple[Indices, Floats]:
    """Overwrites `sensors` and `values`, and returns the parts of them that it filled."""
    count = 0
    for i, s in enumerate(sensors):
        if np.isfinite(values[i]) and np.isfinite(mean[s]):
            deviation = (values[i] - mean[s]) / noise_sd[s]
            for term in range(len(phase)):
                deviation -= cycle[s, term] * phase[term]
            sensors[count] = s
            values[count] = min(max(deviation, -LARGEST_DEVIATION), LARGEST_DEVIATION)
            count += 1
    return sensors[:count], values[:count]


@kernel
def _evidence_tick(
    parts: tuple[tuple[Any, ...], ...], sensors: Indices, values: Floats, tick: int
) -> tuple[float, AnyArray]:
    """A whole tick in one call. Returns the statistic, and which readings had a part in it."""
    patterns, hypotheses = Patterns(*parts[0]), evidence_rule.Hypotheses(*parts[1])
    weighed, posterior = evidence_rule.Evidence(*parts[2]), Posterior(*parts[3])
    schedule, dynamics, track = Schedule(*parts[4]), Dynamics(*parts[5]), Track(*parts[6])
    note_answers(schedule, sensors)
    judged, count = np.zeros(len(sensors), dtype=np.bool_), 0
    read, deviations = sensors.copy(), values.copy()
    for i, s in enumerate(sensors):
        if not schedule.held[s]:
            judged[i], read[count], deviations[count] = True, s, values[i]
            count += 1
    read, deviations = read[:count], deviations[:count]
    surprise = follow(dynamics, track, read, deviations, tick)
    if count:
        absorb(patterns, posterior, background_basis(dynamics.loadings, read), read, deviations)
    return evidence_rule.tick(patterns, hypotheses, weighed, schedule, surprise, read, tick), judged
