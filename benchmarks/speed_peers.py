"""What the detector's speed is compared with."""

import numpy as np
from scipy.special import expit

from vedette_models.detection import diffuse, evidence_rule, spike_slab, tick
from vedette_models.detection.planner import SHARED_PATIENCE


class PlainNumpy:
    """A tick of the `evidence` rule on a known model, with dense arrays and no compiled code.

    Everything is in noise deviations. Only the steps that depend on the one before are loops.
    """

    def __init__(self, loadings, patterns, budget, longest_wait):
        self.loadings, self.patterns, self.longest_wait = loadings, patterns, longest_wait
        sensors, count = patterns.shape
        self.rng = np.random.default_rng(0)
        self.shifts = np.outer(evidence_rule.SIZES, [-1, 1]).ravel()
        self.ratios, self.untouched = np.zeros((count, evidence_rule.HYPOTHESES)), np.zeros(count)
        self.gain = 1 - np.exp(-evidence_rule.INFORMATION * patterns**2)
        readings = budget / sensors / (1 - diffuse.THIN.kept)
        self.gram, self.match = readings * patterns.T @ patterns, np.zeros(count)
        self.inclusion, self.size = np.full(count, diffuse.THIN.inclusion), np.zeros(count)
        self.diffuse = 0.0
        self.waited = self.rng.uniform(0, SHARED_PATIENCE * sensors / budget, sensors)
        self.plan = self.rng.permutation(sensors)[:budget]

    def update(self, sensors, values) -> float:
        rows, loadings = self.patterns[sensors], self.loadings[sensors]
        precision = np.linalg.inv(loadings @ loadings.T + np.eye(len(sensors)))
        self._estimate(rows, precision, values)
        self._weigh(rows, precision, values)
        total = self.ratios.mean(axis=1) + self.untouched
        thin, squares = diffuse.WEIGHT * self.diffuse, (self.inclusion * self.size) ** 2
        self._choose(total + 1 + tick.STEERING * thin * squares / squares.mean())
        return np.log(total.mean() + thin)

    def _estimate(self, rows, precision, values):
        kept, _, prior, slab_sd, _ = diffuse.THIN
        mean = self.inclusion * self.size
        change = rows @ mean
        self.diffuse = (self.diffuse + 1) * np.exp(change @ precision @ (values - change / 2))
        self.gram = kept * self.gram + rows.T @ rows
        self.match = kept * self.match + rows.T @ (precision @ (values - change) + change)
        own = self.gram.diagonal()
        variance = 1 / (own + slab_sd**-2)
        odds = np.log(prior / (1 - prior)) - own * variance * (1 - spike_slab.SPIKE_SHARE) / 2
        for j in range(len(mean)):
            mean[j] = 0
            size = self.size[j] = variance[j] * (self.match[j] - self.gram[j] @ mean)
            self.inclusion[j] = expit(odds[j] + size**2 / (2 * variance[j]))
            mean[j] = self.inclusion[j] * size

    def _weigh(self, rows, precision, values):
        self.untouched = np.minimum(self.untouched + 1, self.longest_wait)
        touched = rows.any(axis=0)
        rows, starts = rows[:, touched], self.untouched[touched, None]
        reach = np.sqrt(np.sum(rows * (precision @ rows), axis=0))[:, None]
        z, shifts = (rows.T @ precision @ values)[:, None] / reach, reach * self.shifts
        noisier = np.exp(z**2 * (1 - evidence_rule.MORE_NOISE**-2) / 2) / evidence_rule.MORE_NOISE
        lasting = np.hstack([np.exp(shifts * z - shifts**2 / 2), noisier])
        jump = evidence_rule.JUMP_WEIGHT * np.exp(z**2 / 2) * np.maximum(np.abs(z), 0.8) / 0.8
        ratios = np.hstack([(self.ratios[touched, :-1] + starts) * lasting, starts * jump])
        self.ratios[touched], self.untouched[touched] = np.minimum(ratios, evidence_rule.LARGEST), 0

    def _choose(self, weights):
        budget, sensors = len(self.plan), len(self.waited)
        jitter = 1 + evidence_rule.JITTER * self.rng.random(sensors)
        self.waited += 1
        for slot in range(budget):
            pick = self.waited.argmax()
            if slot >= budget / 2 or self.waited[pick] <= SHARED_PATIENCE * sensors / budget:
                pick = (self.gain @ weights * jitter * (self.waited > 0)).argmax()
            self.plan[slot], self.waited[pick] = pick, 0
            weights *= 1 - self.gain[pick]


def full_read_detectors(sensors):
    """By name, a function that takes in one reading of every sensor, in noise deviations."""
    from changepoint_online import Focus, Gaussian  # the `benchmarks` extra
    from river.drift import ADWIN, PageHinkley

    def one_each(build):
        detectors = [build() for _ in range(sensors)]

        def update(row):
            for detector, value in zip(detectors, row.tolist(), strict=True):
                detector.update(value)

        return update

    return {
        "river PageHinkley": one_each(PageHinkley),
        "river ADWIN": one_each(ADWIN),
        "changepoint-online Focus": one_each(lambda: Focus(Gaussian(loc=0))),
    }
