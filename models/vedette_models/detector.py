"""Online change detection on a budget: plan, read, update."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from vedette_models import paper_rule
from vedette_models.arrays import AnyArray, Floats, Indices, Sparse
from vedette_models.baseline import Baseline
from vedette_models.calibration import threshold_for
from vedette_models.patterns import sensor_patterns, unit_columns
from vedette_models.schedule import Schedule, new_schedule, revisit_ticks
from vedette_models.suspects import find_suspects
from vedette_models.variational import Posterior, index_patterns, quiet_posterior

RULES = ("paper",)
LARGEST_DEVIATION = 1e9  # readings are clipped to this many noise deviations, so nothing overflows

# Calibration is bounded by a count of operations, not by a clock, so that it is repeatable.
CALIBRATION_WORK = 3e8  # a few seconds
CALIBRATION_RUNS = 1000  # false alarms to see, which gives the run length to about 3%
CALIBRATION_PASSES = 40  # over a history; further passes only find the same episodes again
MIN_CALIBRATION_TICKS = 200


@dataclass(frozen=True, eq=False)
class Step:
    """The verdict on one tick. Without an alarm, `sensors` and `sizes` are only a guess."""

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
        rule: how to decide when to alarm and what to read next.
        seed: fixes the calibration and the plans.
        threshold: alarm above this, instead of calibrating for `arl0`.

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
        rule: str = "paper",
        seed: int = 0,
        threshold: float | None = None,
    ) -> None:
        _check_settings(budget, arl0, rule, seed, threshold)
        self.baseline = baseline
        self.budget = int(budget)
        self.rule = rule
        self._loadings = baseline.loadings.copy()  # Ray hands over read-only arrays
        self._patterns = index_patterns(_scaled_patterns(patterns, baseline))
        self._rng, calibration_rng = np.random.default_rng(seed).spawn(2)
        self.threshold = float(
            self._calibrate(arl0, calibration_rng) if threshold is None else threshold
        )
        self._posterior, self._schedule = self._fresh(self._rng)

    @property
    def revisit_ticks(self) -> int:
        """Every sensor that the baseline knows is planned at least once in this many ticks."""
        return revisit_ticks(self._schedule)

    def plan(self) -> Indices:
        """The sensors to read next, in ascending order. It changes only with the evidence."""
        return np.sort(self._schedule.plan)

    def update(self, sensors: ArrayLike, values: ArrayLike) -> Step:
        """Close a tick with whatever came, even nothing. NaN or infinity means no answer."""
        read, deviations = self._answers(sensors, values)
        statistic = paper_rule.tick(
            self._patterns,
            self._posterior,
            self._schedule,
            self._loadings,
            read,
            deviations,
            self._rng,
        )
        named, sizes = find_suspects(
            self._patterns, self._posterior, self._loadings, read, deviations
        )
        sizes *= self.baseline.noise_sd[named]
        named.flags.writeable = sizes.flags.writeable = False
        return Step(len(read) > 0 and statistic > self.threshold, statistic, named, sizes)

    def reset(self) -> None:
        """Forget the evidence, and keep the threshold."""
        self._posterior, _ = self._fresh(self._rng)  # the schedule keeps its promise to revisit

    def state(self) -> dict[str, AnyArray]:
        """A copy of the evidence, the plan and the random state, as plain numeric arrays."""
        words = self._rng.bit_generator.state["state"]
        halves = [*divmod(words["state"], 2**64), *divmod(words["inc"], 2**64)]
        state = {name: array.copy() for name, array in self._live_arrays().items()}
        return state | {"random": np.array(halves, dtype=np.uint64)}

    def restore(self, state: Mapping[str, AnyArray]) -> None:
        """Continue exactly from the `state` of a detector built with the same arguments."""
        for name, own in self.state().items():
            if name not in state or np.shape(state[name]) != own.shape:
                raise ValueError(
                    f"the saved {name!r} is missing or has another shape; "
                    "restore needs the same baseline, budget and patterns"
                )
            if not np.isfinite(state[name]).all():
                raise ValueError(f"the saved {name!r} is not finite")
        if not np.isin(state["plan"], self._schedule.candidates).all():
            raise ValueError("the saved plan names sensors that this baseline does not know")
        for name, array in self._live_arrays().items():
            array[:] = state[name]
        halves = [int(half) for half in state["random"]]
        words = {"state": halves[0] << 64 | halves[1], "inc": halves[2] << 64 | halves[3]}
        self._rng.bit_generator.state = {**self._rng.bit_generator.state, "state": words}

    def _live_arrays(self) -> dict[str, AnyArray]:
        schedule = self._schedule
        return {**self._posterior._asdict(), "waited": schedule.waited, "plan": schedule.plan}

    def _fresh(self, rng: np.random.Generator) -> tuple[Posterior, Schedule]:
        schedule = new_schedule(self.baseline.known, self.budget, rng)
        share = len(schedule.plan) / len(schedule.candidates)
        return quiet_posterior(self._patterns, share), schedule

    def _answers(self, sensors: ArrayLike, values: ArrayLike) -> tuple[Indices, Floats]:
        """The usable answers in ascending order of sensor, as noise deviations from normal."""
        read, readings = np.asarray(sensors), np.asarray(values, dtype=np.float64)
        if read.ndim != 1 or readings.shape != read.shape:
            raise ValueError(
                f"sensors has shape {read.shape} and values {readings.shape}; "
                "expected two lists of one length"
            )
        if len(read) and read.dtype.kind not in "iu":
            raise ValueError(f"sensors has type {read.dtype}; expected integer indices")
        order = read.argsort()
        read, readings = read[order].astype(np.int64), readings[order]
        if len(read) and (read[0] < 0 or read[-1] >= self.baseline.sensor_count):
            raise ValueError(f"sensors must be from 0 to {self.baseline.sensor_count - 1}")
        if (read[1:] == read[:-1]).any():
            raise ValueError("sensors holds a repeat; a sensor has at most one reading a tick")
        change = readings - self.baseline.mean[read]
        usable = np.isfinite(change)
        noise_sd = self.baseline.noise_sd[read[usable]]
        limit = LARGEST_DEVIATION * noise_sd
        return read[usable], change[usable].clip(-limit, limit) / noise_sd

    def _calibrate(self, arl0: float, rng: np.random.Generator) -> float:
        posterior, schedule = self._fresh(rng)
        ticks = self._calibration_ticks(arl0)
        series, done = [], 0
        for block in self.baseline.normal_blocks(rng):
            readings = block.readings[: ticks - done]
            series.append(
                paper_rule.replay(
                    self._patterns, posterior, schedule, block.loadings, readings, rng
                )
            )
            done += len(readings)
            if done == ticks:
                break
        return threshold_for(np.concatenate(series), arl0, self.baseline.held_out_ticks or ticks)

    def _calibration_ticks(self, arl0: float) -> int:
        patterns, baseline = self._patterns, self.baseline
        work = (  # operations in a tick, roughly
            500
            + 10 * (baseline.sensor_count + len(patterns.overlap_start))
            + len(patterns.overlap)
            + len(patterns.weight)
            + min(self.budget, baseline.sensor_count) * (baseline.rank + 3) ** 2 / 2
        )
        ticks = min(CALIBRATION_RUNS * arl0, CALIBRATION_WORK / work)
        if baseline.held_out:
            ticks = min(ticks, CALIBRATION_PASSES * baseline.held_out_ticks)
        return int(max(ticks, baseline.held_out_ticks, MIN_CALIBRATION_TICKS))


def _check_settings(
    budget: object, arl0: object, rule: object, seed: object, threshold: object
) -> None:
    if not isinstance(budget, Integral) or int(budget) < 1:
        raise ValueError(f"budget is {budget!r}; expected a whole number of sensors, 1 or more")
    if not isinstance(arl0, Real) or not 1 < float(arl0) < np.inf:
        raise ValueError(f"arl0 is {arl0!r}; expected a finite number of ticks above 1")
    if rule not in RULES:
        raise ValueError(f"rule is {rule!r}; expected one of: {', '.join(RULES)}")
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise ValueError(f"seed is {seed!r}; expected a whole number, 0 or more")
    if threshold is not None and (not isinstance(threshold, Real) or np.isnan(float(threshold))):
        raise ValueError(f"threshold is {threshold!r}; expected a number, or None to calibrate")


def _scaled_patterns(patterns: ArrayLike | Sparse | None, baseline: Baseline) -> Sparse:
    """Unit-norm patterns in noise deviations, over the sensors that the baseline knows."""
    if patterns is None:
        patterns = sensor_patterns(baseline.sensor_count)
    shape = np.shape(patterns)
    if len(shape) != 2 or shape[0] != baseline.sensor_count:
        raise ValueError(
            f"patterns has shape {shape}; expected {baseline.sensor_count} sensors x k"
        )
    matrix = sparse.csr_array(patterns, dtype=np.float64)
    if not np.isfinite(matrix.data).all():
        raise ValueError("patterns must be finite")
    unit = 1.0 if baseline.held_out else baseline.noise_sd
    matrix = unit_columns(sparse.diags_array(baseline.known / unit) @ matrix)
    if not matrix.nnz:
        raise ValueError("patterns is zero at every sensor that the baseline knows")
    return matrix
