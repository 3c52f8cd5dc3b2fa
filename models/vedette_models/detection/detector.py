"""Online change detection on a budget: plan, read, update."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vedette_models.arrays import AnyArray, Floats, Indices, Sparse
from vedette_models.baseline.kalman import new_track
from vedette_models.baseline.log_scale import on_log_scale
from vedette_models.baseline.model import LARGEST_DEVIATION, Baseline
from vedette_models.detection import evidence_rule
from vedette_models.detection.arguments import check_settings, hub_limits, scaled_patterns
from vedette_models.detection.calibration import FIXED, calibrate
from vedette_models.detection.diffuse import THIN
from vedette_models.detection.novelty import no_novelty
from vedette_models.detection.planner import new_schedule, revisit_ticks
from vedette_models.detection.recent import nothing_recent, remember
from vedette_models.detection.spike_slab import (
    PAPER,
    Posterior,
    index_patterns,
    quiet_posterior,
    reads_behind,
)
from vedette_models.detection.suspects import Suspects, find_suspects, name_suspects, support
from vedette_models.detection.tick import Parts, forget, run_tick
from vedette_models.formats import DETECTOR
from vedette_models.jit import kernel
from vedette_models.routine import add_routine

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

    _caution = FIXED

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
        self._dynamics, self._calendar = baseline.dynamics(), baseline.calendar
        self._logged = not np.isnan(baseline.log_offset).all()
        self._patterns = patterns = index_patterns(scaled_patterns(patterns, baseline))
        self._rng, calibration_rng = np.random.default_rng(seed).spawn(2)
        limits = hub_limits(hubs, hub_budgets, baseline.sensor_count, self.budget)
        self._schedule = new_schedule(patterns, *limits, self.budget, self._rng)
        hypotheses = evidence_rule.new_hypotheses(patterns, baseline, self.revisit_ticks, self._rng)
        self._track, weighs = new_track(self._dynamics), rule == "evidence"
        self._evidence = evidence_rule.no_evidence(
            len(hypotheses.unit) * weighs, len(baseline.restless)
        )
        self._novelty = no_novelty(baseline)
        share = len(self._schedule.plan) / baseline.sensor_count
        self._quiet = quiet_posterior(patterns, THIN if weighs else PAPER, share)
        self._posterior = Posterior(*(part.copy() for part in self._quiet))
        # A known model's background has no memory, so earlier ticks would tell nothing of a size.
        self._recent = nothing_recent(len(self._schedule.plan) * bool(baseline.held_out))
        self._offset = np.zeros(baseline.sensor_count)  # each sensor's level after a lasting fault
        self._tick, self._origin = baseline.next_tick - 1, 0
        judging = (patterns, hypotheses, self._evidence, self._novelty, self._schedule)
        self._parts = Parts(*judging, self._dynamics, self._track, self._posterior)
        self._plain = self._parts.plain()
        if threshold is None:
            schedule = new_schedule(patterns, *limits, self.budget, calibration_rng)
            parts = self._parts._replace(schedule=schedule)
            threshold = calibrate(baseline, parts, rule, arl0, calibration_rng, self._caution)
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
        statistic, suspects = self._judge(read, deviations, tick)
        if suspects is None:
            return Step(False, statistic, _NOBODY, _NOTHING)
        sizes = self._in_units(suspects.sensors, suspects.normal, suspects.changes)
        return Step(True, statistic, suspects.sensors, sizes)

    def reset(self) -> None:
        """Forget the evidence, and keep the threshold."""
        for part, quiet in zip(self._posterior, self._quiet, strict=True):
            part[:] = quiet
        forget(self._plain, 0.0)

    def state(self) -> dict[str, AnyArray]:
        """A copy of the evidence, the plan and the random state, as plain numeric arrays."""
        words = self._rng.bit_generator.state["state"]
        halves = [*divmod(words["state"], 2**64), *divmod(words["inc"], 2**64)]
        state = {name: array.copy() for name, array in DETECTOR.pack(self).items()}
        return state | {"random": np.array(halves, dtype=np.uint64), "now": np.array(self._tick)}

    def restore(self, state: Mapping[str, AnyArray]) -> None:
        """Continue exactly from the `state` of a detector built with the same arguments."""
        current, saved = self.state(), DETECTOR.upgraded(state)
        if "gram" in saved:
            saved["reads"] = reads_behind(self._patterns, saved.pop("gram"))
        missing = [name for name in current if name in saved and not np.size(saved[name])]
        state = DETECTOR.stamped(saved | {name: current[name] for name in missing})
        for name, own in current.items():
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

    def _judge(self, read: Indices, deviations: Floats, tick: int) -> tuple[float, Suspects | None]:
        """Returns the statistic and, if that passed the threshold, whom it blames."""
        self._tick, schedule, loadings = tick, self._schedule, self._dynamics.loadings
        deviations, noise = deviations - self._offset[read], self._noise(read)
        if self._recent.values.size:
            remember(*self._recent, tick, read, deviations)
        rng = self._rng if self.rule == "paper" else None
        statistic = run_tick(
            self._plain, read, deviations, noise, tick, self._origin, self.threshold, rng
        )
        if statistic <= self.threshold or not (judged := schedule.held[read] == 0).any():
            return statistic, None
        answers = read[judged], deviations[judged]
        if self._recent.values.size:
            return statistic, name_suspects(self._parts, self._recent, *answers, tick)
        named, changes = find_suspects(
            self._patterns, self._posterior, loadings, *answers, schedule.held, support(self._parts)
        )
        normal = loadings[named] @ self._track.scores
        return statistic, Suspects(named, changes, normal, np.ones(len(named), bool))

    def _noise(self, sensors: Indices) -> Floats:
        """How restless these sensors usually are at this hour, against their mean."""
        noise = np.ones(len(sensors))
        if self.baseline.noise_routine.size:
            add_routine(self.baseline.noise_routine, self._day(self._tick), sensors, 1.0, noise)
        return noise

    def _day(self, tick: int) -> float:
        return float(self._calendar.days(tick))

    def _in_units(self, sensors: Indices, normal: Floats, changes: Floats) -> Floats:
        before = self.baseline.readings(sensors, normal + self._offset[sensors], self._tick)
        after = normal + self._offset[sensors] + changes
        return self.baseline.readings(sensors, after, self._tick) - before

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
        read, deviations = _standardise(read, readings, self._mean, self._noise_sd)
        if self.baseline.routine.size:
            add_routine(self.baseline.routine, self._day(tick), read, -1.0, deviations)
        return read, deviations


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
    sensors: Indices, values: Floats, mean: Floats, noise_sd: Floats
) -> tuple[Indices, Floats]:
    """Overwrites `sensors` and `values`, and returns the parts of them that it filled."""
    count = 0
    for i, s in enumerate(sensors):
        if np.isfinite(values[i]) and np.isfinite(mean[s]):
            deviation = (values[i] - mean[s]) / noise_sd[s]
            sensors[count] = s
            values[count] = min(max(deviation, -LARGEST_DEVIATION), LARGEST_DEVIATION)
            count += 1
    return sensors[:count], values[:count]
