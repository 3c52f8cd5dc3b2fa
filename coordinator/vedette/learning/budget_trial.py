"""Tries a model on a recording, with and without planted steps."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from vedette.config.spec import FieldSpec
from vedette.learning.fit import Unfit, calibrated, fit_model
from vedette.learning.model import Model
from vedette.store.history import History
from vedette_models.detection.episodes import Episode, Episodes, Steerable
from vedette_models.health import clean_history

STEP_DEVIATIONS = 5.0
RUNS = 60

# A planted step is given this many turns of the field to be found, after a run-in of a few.
PATIENCE_TURNS, RUN_IN_TURNS = 25, 5


@dataclass(frozen=True)
class Trial:
    detector: Callable[[], Steerable]  # makes a fresh one
    readings: NDArray[np.float64]  # ticks x sensors, taken to be normal
    start: int  # the first tick, as the baseline counts them

    def false_alarms(self) -> int:
        return len({episode.started for _, episode in self._episodes(self.readings, 0)})

    def delays(self, sizes: NDArray[np.float64], runs: int, seed: int) -> NDArray[np.float64]:
        """Ticks until an alarm names a sensor that stepped by its entry in `sizes`, either way.

        A step that is named in its first tick has a delay of 1; one that is missed, of infinity.
        """
        detector, random = self.detector(), np.random.default_rng(seed)
        before = min(int(RUN_IN_TURNS * detector.turn) + 20, len(self.readings) // 4)
        after = min(int(PATIENCE_TURNS * detector.turn) + 50, len(self.readings) // 2)
        usable = np.isfinite(self.readings[before:-after]) & detector.baseline.known
        if not usable.any():
            raise ValueError("no readings are left after the history")
        found = []
        # The same draws give nearly the same steps at any budget, which makes budgets comparable.
        for place, share, sign in random.random((runs, 3)):
            sensors = np.flatnonzero(usable.any(axis=0))
            sensor = sensors[int(place * len(sensors))]
            ticks = np.flatnonzero(usable[:, sensor])
            first = int(ticks[int(share * len(ticks))])
            readings = self.readings[first : first + before + after].copy()
            readings[before:, sensor] += sizes[sensor] * (1 if sign < 0.5 else -1)
            episodes = self._episodes(readings, first)
            named = (row for row, e in episodes if row >= before and sensor in e.sensors)
            found.append(next(named, np.inf) - before + 1)
        return np.array(found)

    def _episodes(self, readings: NDArray[np.float64], first: int) -> Iterator[tuple[int, Episode]]:
        episodes = Episodes(self.detector())
        for row, values in enumerate(readings):
            plan = episodes.detector.plan()
            for episode in episodes.update(plan, values[plan], self.start + first + row):
                yield row, episode


@dataclass(frozen=True)
class Row:
    budget: int
    share: float
    median_delay: float | None  # in ticks; None when too many steps were missed to say
    slow_delay: float | None  # nine steps in ten were found within this
    found: float
    false_alarms: int


def step_sizes(model: Model, size: float | None, tick: int) -> NDArray[np.float64]:
    sensors = np.arange(model.baseline.sensor_count)
    if size:
        return np.full(len(sensors), size)
    stepped, normal = (np.full(len(sensors), level) for level in (STEP_DEVIATIONS, 0.0))
    read = model.baseline.readings
    return read(sensors, stepped, tick) - read(sensors, normal, tick)


class BudgetStudy:
    """Fits a field once, and then measures what each budget finds in the rest of a recording."""

    def __init__(self, field: FieldSpec, values: NDArray[np.float64], start_ms: int) -> None:
        fitted = fit_model(field, field.history or History(values[: field.learn_ticks], start_ms))
        if isinstance(fitted, Unfit):
            raise ValueError(f"{fitted.reason}; give a longer history")
        self._field, self._model = field, fitted.model
        self._readings = clean_history(values)[field.learn_ticks :]
        self._start = start_ms // field.tick_ms + field.learn_ticks

    def measure(self, budget: int, size: float | None) -> Row:
        spec = replace(self._field, budget=budget)
        detector = partial(calibrated(self._model, spec).detector, spec)
        trial = Trial(detector, self._readings, self._start)
        delays = trial.delays(step_sizes(self._model, size, self._start), RUNS, spec.seed)
        median, slow = (
            float(delay) if np.isfinite(delay) else None
            for delay in np.quantile(delays, [0.5, 0.9], method="higher")
        )
        share, found = budget / len(spec.sensors), float(np.isfinite(delays).mean())
        return Row(budget, share, median, slow, found, trial.false_alarms())
