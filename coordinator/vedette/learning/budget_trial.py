"""Measures what a budget finds: plants steps in a recording, and runs the field's judgement."""

from dataclasses import dataclass, replace

import numpy as np

from vedette.config.spec import FieldSpec
from vedette.learning.dry_run import DryRun
from vedette.learning.fit import Unfit, calibrated, fit_model
from vedette.learning.link_trial import LinkUse, SleepingRun
from vedette.learning.signals import kinds_of
from vedette.store.history import History
from vedette_models.arrays import Floats
from vedette_models.health import clean_history
from vedette_models.signals import LEVEL

STEP_DEVIATIONS = 5.0
RUNS = 60
PATIENCE_TICKS = 150  # for a planted step to be named; the same at every budget
RUN_IN_TICKS = 40  # before the first step


@dataclass(frozen=True)
class Row:
    budget: int
    share: float
    median_delay: float | None  # in ticks; None when too many steps were missed to say
    slow_delay: float | None  # nine steps in ten were found within this
    found: float
    false_alarms: int
    bytes_per_tick: float  # over all hubs' links, in both directions
    wake_ups: int  # summed over hubs: the ticks in which the link was used
    hidden: float = 0.0  # the share of steps that were missed in a sensor with an alarm already


@dataclass(frozen=True)
class Planted:
    tick: int  # from the end of the history
    sensor: int
    size: float  # in its unit


class BudgetStudy:
    """Fits a field once, and then measures what each budget finds in the rest of a recording."""

    def __init__(self, field: FieldSpec, values: Floats, start_ms: int) -> None:
        self._history = field.history or History(values[: field.learn_ticks], start_ms)
        fitted = fit_model(field, self._history)
        if isinstance(fitted, Unfit):
            raise ValueError(f"{fitted.reason}; give a longer history")
        self._field, self.model = field, fitted.model
        self._readings = values[field.learn_ticks :]
        self._start = start_ms // field.tick_ms + field.learn_ticks
        # Steps go into levels, where the recording is neither missing nor frozen.
        found = kinds_of(field.sensors, self._history.values)
        sound = np.isfinite(clean_history(values, found.groups, kinds=found.kinds))
        self._usable = (
            sound[field.learn_ticks :] & (found.kinds == LEVEL) & self.model.baseline.known
        )
        self.patience = min(PATIENCE_TICKS + field.report_ticks, len(self._readings) // 2)
        self._usable[: min(RUN_IN_TICKS, self.patience // 2)] = False
        self._usable[len(self._readings) - self.patience :] = False

    def measure(self, budget: int, size: float | None) -> Row:
        link = LinkUse(self._field)
        (run, refit_ticks), steps = self.start(budget), self.steps(size, RUNS)
        delays, false_alarms = self.delays((run, refit_ticks), steps, link)
        alarmed = [run.in_alarm(step.sensor, step.tick) for step in steps]
        hidden = float(np.mean(np.isinf(delays) & alarmed))
        median, slow = (
            float(delay) if np.isfinite(delay) else None
            for delay in np.quantile(delays, [0.5, 0.9], method="higher")
        )
        share, found = budget / len(self._field.sensors), float(np.isfinite(delays).mean())
        per_tick = link.bytes / len(self._readings)
        return Row(
            budget, share, median, slow, found, false_alarms, per_tick, link.wake_ups, hidden
        )

    def start(self, budget: int) -> tuple[DryRun, int]:
        """A run at this budget, with its own threshold, and the ticks between its refits."""
        spec, history = replace(self._field, budget=budget), self._history
        model = self.model
        if budget != self._field.budget:
            model = calibrated(model, spec, history.values, history.start_ms // spec.tick_ms)
        run = SleepingRun if spec.report_ticks else DryRun
        return run(spec, model, self._start), spec.usual_refit_ticks

    def steps(self, size: float | None, count: int) -> list[Planted]:
        """Up or down, at random. They are the same at any budget, so that budgets compare."""
        if not self._usable.any():
            raise ValueError("no readings of a level are left after the history")
        random, baseline = np.random.default_rng(self._field.seed), self.model.baseline
        steps = []
        for sensor in random.choice(np.flatnonzero(self._usable.any(axis=0)), count):
            tick = int(random.choice(np.flatnonzero(self._usable[:, sensor])))
            sign = random.choice([-1.0, 1.0])
            levels = np.array([0, sign * STEP_DEVIATIONS])
            before, after = baseline.readings(np.full(2, sensor), levels, self._start + tick)
            steps.append(Planted(tick, int(sensor), sign * size if size else after - before))
        return steps

    def delays(
        self, start: tuple[DryRun, int], steps: list[Planted], link: LinkUse | None = None
    ) -> tuple[Floats, int]:
        """Ticks until an alarm names each step's sensor, and the false alarms with no step.

        A step that is named in its first tick has a delay of 1; one that is missed, of infinity.
        """
        (run, refit_ticks), delays = start, np.full(len(steps), np.inf)
        for tick, row in enumerate(self._readings):
            for index in (index for index, step in enumerate(steps) if step.tick == tick):
                delays[index] = self._delay(run, steps[index])
            plan = run.plan()
            run.step(row, refit_ticks)
            if link:
                link.add(run, plan, row)
        return delays, len(run.episodes)

    def _delay(self, run: DryRun, step: Planted) -> float:
        # An alarm that named the sensor before the step does not count as finding it.
        earlier = {e.started for e in run.episodes.values() if step.sensor in e.sensors}
        rows, fork = self._readings[step.tick : step.tick + self.patience].copy(), run.fork()
        rows[:, step.sensor] += step.size
        for delay, row in enumerate(rows, 1):
            if any(step.sensor in e.sensors and e.started not in earlier for e in fork.step(row)):
                return delay
        return np.inf
