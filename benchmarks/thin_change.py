"""What CDSSD's estimate adds to the rule `evidence`, and what it costs a single sensor's step.

Run from the repository's root: python -m benchmarks.thin_change
"""

import numpy as np

from benchmarks.cases import ARL0, CHANGE_AFTER
from vedette_models import Baseline, Detector
from vedette_models.detection.tick import replay

SENSORS, MOVED, THIN_SIZE, STEP_SIZES = 100, 50, 0.5, (1, 2, 4)  # sizes are in noise deviations
RUNS = 3000
STRETCH = 10  # ticks that are replayed at once, until one alarms


class Trial:
    """A known model with two shared movements, of which a quarter is read."""

    def __init__(self, estimate: bool, runs: int = RUNS):
        self.rng, self.runs = np.random.default_rng(0), runs
        self.loadings = self.rng.normal(size=(SENSORS, 2))
        self.detector = Detector(Baseline(self.loadings, 1, 1), SENSORS // 4, threshold=np.inf)
        parts = self.detector._parts  # at a power of 0, the estimate has no say in anything
        self.parts = parts._replace(
            hypotheses=parts.hypotheses._replace(thin_power=float(estimate))
        )
        self.threshold = np.log(ARL0 / 2)
        for _ in range(2):
            self.threshold += np.log(ARL0 / self.run_length())

    def alarms(self, ticks: int, change=0.0):
        shared = self.rng.normal(size=(ticks, 2)) @ self.loadings.T
        readings = (shared + self.rng.normal(size=shared.shape) + change).astype(np.float32)
        no_routine, number = np.zeros((0, 0), np.float32), int(self.rng.integers(10**6))
        statistics = replay(self.parts.plain(), readings, no_routine, number, self.threshold, None)
        return np.flatnonzero(statistics > self.threshold)

    def run_length(self) -> float:
        return self.runs * ARL0 / sum(len(self.alarms(ARL0)) for _ in range(self.runs))

    def delay(self, change) -> int:
        self.detector.reset()
        while len(self.alarms(CHANGE_AFTER)):
            self.detector.reset()
        ticks = 0
        while not len(alarms := self.alarms(STRETCH, change)):
            ticks += STRETCH
        return ticks + alarms[0] + 1

    def mean_delay(self, moved: int, size: float) -> float:
        """For changes of so many random sensors, each up or down at random."""
        sizes = np.where(np.arange(SENSORS) < moved, size, 0)
        signs = self.rng.choice([-1, 1], (self.runs, SENSORS))
        return np.mean([self.delay(sign * self.rng.permutation(sizes)) for sign in signs])


def main() -> None:
    print(f"| Estimate | ARL0 | Thin | {' | '.join(f'Step of {size}' for size in STEP_SIZES)} |")
    for name, trial in (("Without", Trial(False)), ("With", Trial(True))):
        delays = [trial.mean_delay(MOVED, THIN_SIZE), *(trial.mean_delay(1, s) for s in STEP_SIZES)]
        print(f"| {name} | {trial.run_length():.0f} | {' | '.join(f'{d:.2f}' for d in delays)} |")


if __name__ == "__main__":
    main()
