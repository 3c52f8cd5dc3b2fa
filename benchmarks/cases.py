"""The simulated fields of the CDSSD paper (sections 5.2 and 5.3), and its published delays."""

from dataclasses import dataclass

import numpy as np

from vedette_models import Baseline, Detector, Step, spline_patterns

BACKGROUND_SD = 0.3
NOISE_SD = 0.05
ARL0 = 200
CHANGE_AFTER = 50  # ticks
SIZES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)


@dataclass(frozen=True)
class Case:
    background: np.ndarray
    patterns: np.ndarray
    budget: int
    published: tuple[float, ...]  # CDSSD's mean delay for each of SIZES

    def detector(self, **settings) -> Detector:
        baseline = Baseline(self.background, BACKGROUND_SD, NOISE_SD)
        defaults = {"budget": self.budget, "patterns": self.patterns, "arl0": ARL0}
        return Detector(baseline, **defaults | settings)

    def tick(self, detector, rng, change=None) -> Step:
        sensors = detector.plan()
        scores = rng.normal(0, BACKGROUND_SD, self.background.shape[1])
        values = self.background[sensors] @ scores + rng.normal(0, NOISE_SD, len(sensors))
        return detector.update(sensors, values if change is None else values + change[sensors])

    def ticks_to_alarm(self, detector, rng, change=None, limit=np.inf) -> float:
        """Feed the detector until it alarms; infinity if it has not within `limit` ticks."""
        ticks = 0
        while ticks < limit:
            ticks += 1
            if self.tick(detector, rng, change).alarm:
                return ticks
        return np.inf

    def run_length(self, detector, rng) -> float:
        """Ticks from a reset to the first false alarm."""
        detector.reset()
        return self.ticks_to_alarm(detector, rng)

    def delay(self, detector, rng, size) -> float:
        """Ticks to notice one random pattern, in a run with no false alarm before the change."""
        detector.reset()
        while self.ticks_to_alarm(detector, rng, limit=CHANGE_AFTER) <= CHANGE_AFTER:
            detector.reset()
        pattern = self.patterns[:, rng.integers(self.patterns.shape[1])]
        return self.ticks_to_alarm(detector, rng, size * pattern)


def line() -> Case:
    """30 sensors, a constant and a cosine as background, 17 cubic splines, budget 10."""
    position = (np.arange(30) + 0.5) / 30
    background = np.column_stack([np.ones(30), np.cos(2 * np.pi * position)])
    return Case(
        background / np.linalg.norm(background, axis=0),
        spline_patterns(30, 17).toarray(),
        budget=10,
        published=(15.2, 4.68, 2.85, 2.26, 2.00, 1.77, 1.63, 1.59, 1.54, 1.45),
    )


def grid() -> Case:
    """20 × 20 sensors, 2 × 2 linear splines as background, 9 × 9 cubic ones, budget 20."""
    position = 3 * (np.arange(20) + 0.5) / 20
    hats = np.maximum(1 - np.abs(position[:, None] - [1, 2]), 0)
    hats /= np.linalg.norm(hats, axis=0)
    return Case(
        np.kron(hats, hats),
        spline_patterns((20, 20), 9).toarray(),
        budget=20,
        published=(87.6, 24.4, 15.9, 12.9, 11.2, 10.2, 9.45, 9.02, 8.22, 7.47),
    )


CASES = {"line": line, "grid": grid}
