"""Other ways to spend a budget, and one calibration for them all."""

import heapq

import numpy as np

from benchmarks.cases import ARL0, BACKGROUND_SD, NOISE_SD, Case
from vedette_models import Step


class Rotation:
    """The `evidence` statistic, with the sensors read in turn in a shuffled order."""

    def __init__(self, case: Case, seed: int, threshold: float):
        detector = case.detector(seed=seed, threshold=threshold)
        self.update, self.reset = detector.update, detector.reset
        self.order = np.random.default_rng(seed).permutation(len(case.background))
        self.budget, self.done = case.budget, 0

    def plan(self):
        self.done += self.budget
        return self.order[np.arange(self.done - self.budget, self.done) % len(self.order)]


class Tras:
    """Top-r adaptive sampling (Liu, Mei and Shi, 2015): two CUSUMs for each sensor.

    It has no background model, so it is given readings with the true background integrated out.
    """

    def __init__(self, case: Case, seed: int, threshold: float, shift=1.0, credit=0.05, top=5):
        self.loadings = case.background * BACKGROUND_SD / NOISE_SD
        self.budget, self.threshold, self.rng = case.budget, threshold, np.random.default_rng(seed)
        self.shift, self.credit, self.top = shift, credit, top
        self.reset()

    def reset(self):
        self.sums = np.zeros((2, len(self.loadings)))

    def plan(self):
        ties = 1e-9 * self.rng.random(len(self.loadings))
        return np.argpartition(self.sums.max(axis=0) + ties, -self.budget)[-self.budget :]

    def update(self, sensors, values):
        loadings = self.loadings[sensors]
        precision = np.linalg.inv(loadings @ loadings.T + np.eye(len(sensors)))
        z = precision @ values / NOISE_SD / np.sqrt(precision.diagonal())
        read = self.sums[:, sensors] + self.shift * np.array([z, -z]) - self.shift**2 / 2
        self.sums += self.credit
        self.sums[:, sensors] = np.maximum(read, 0)
        statistic = np.sort(self.sums.max(axis=0))[-self.top :].sum()
        return Step(statistic > self.threshold, statistic, np.zeros(0, int), np.zeros(0))


class Told:
    """A Shiryaev-Roberts statistic for each pattern, told the change's size and sign.

    It plans greedily, as `evidence` does, but need not come back to every sensor.
    """

    def __init__(self, case: Case, seed: int, threshold: float, size: float):
        self.loadings = case.background * BACKGROUND_SD / NOISE_SD
        self.changes = case.patterns * size / NOISE_SD
        self.gain = 1 - np.exp(-(self.changes**2))
        self.budget, self.threshold, self.rng = case.budget, threshold, np.random.default_rng(seed)
        self.reset()

    def reset(self):
        self.ratios = np.zeros(self.changes.shape[1])

    def plan(self):
        weights, jitter = self.ratios + 1, self.rng.uniform(1, 1.05, len(self.gain))
        sensors = []
        for _ in range(self.budget):
            sensors.append(pick := (self.gain @ weights * jitter).argmax())
            jitter[pick] = -1
            weights = np.maximum(weights * (1 - self.gain[pick]), 1e-12)
        return np.array(sensors)

    def update(self, sensors, values):
        loadings, changes = self.loadings[sensors], self.changes[sensors]
        visible = np.linalg.solve(loadings @ loadings.T + np.eye(len(sensors)), changes)
        log_ratios = values / NOISE_SD @ visible - np.sum(changes * visible, axis=0) / 2
        self.ratios = (self.ratios + 1) * np.exp(log_ratios.clip(max=200))
        statistic = np.log(self.ratios.mean() + 1e-300)
        return Step(statistic > self.threshold, statistic, np.zeros(0, int), np.zeros(0))


PEERS = {
    "TRAS": Tras,
    "Rotation": Rotation,
    "Reading everything": lambda case, **settings: case.detector(
        budget=len(case.background), **settings
    ),
}


def calibrate(case: Case, build, runs: int, rng) -> float:
    """The threshold at which fresh detectors take ARL0 ticks on average to alarm.

    Always advancing the run whose highest statistic is lowest leaves each run just past it.
    """
    detectors = [build(case, seed=run, threshold=np.inf) for run in range(runs)]
    highest = [(-np.inf, run) for run in range(runs)]
    for _ in range(runs * ARL0):
        level, run = highest[0]
        heapq.heapreplace(highest, (max(level, case.tick(detectors[run], rng).statistic), run))
    return highest[0][0]
