"""Tries a model on a recording, with and without planted steps."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vedette_models.detector import Steerable
from vedette_models.episodes import Episode, Episodes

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
