"""Slow, dense, obvious twins of the kernels, with the CDSSD paper's equations as printed."""

import numpy as np
from scipy import stats

from vedette_models.detection import evidence_rule
from vedette_models.detection.spike_slab import SPIKE_SHARE


def hat(loadings):
    return loadings @ np.linalg.solve(loadings.T @ loadings + np.eye(loadings.shape[1]), loadings.T)


def background_scores(loadings, values):
    """Eq. 12."""
    return np.linalg.solve(loadings.T @ loadings + np.eye(loadings.shape[1]), loadings.T @ values)


def second_moments(inclusion):
    """The paper's A-bar."""
    moments = np.outer(inclusion, inclusion)
    np.fill_diagonal(moments, inclusion)
    return moments


class Posterior:
    """Algorithm 1, keeping every past tick and summing over them anew."""

    def __init__(self, patterns, loadings, settings, share):
        self.settings = settings
        self.patterns, self.loadings, self.share = patterns, loadings, share
        self.past = []
        self.inclusion = np.full(patterns.shape[1], settings.inclusion)
        self.size = np.zeros(patterns.shape[1])
        self.variance = np.ones(patterns.shape[1])

    def absorb(self, sensors, values):
        rows, loadings = self.patterns[sensors], self.loadings[sensors]
        for _ in range(self.settings.sweeps):
            scores = background_scores(loadings, values - rows @ (self.inclusion * self.size))
            ticks = [*self.past, (rows, values - loadings @ scores)]
            self._sweep(ticks)
        self.past = ticks

    def _sweep(self, ticks):
        kept, newest, prior, slab_sd, _ = self.settings
        before = kept ** len(ticks) * newest / (1 - kept)
        gram = before * self.share * self.patterns.T @ self.patterns
        match = np.zeros(len(gram))
        for age, (rows, residuals) in enumerate(reversed(ticks)):
            weight = newest * kept**age
            gram += weight * rows.T @ rows
            match += weight * rows.T @ residuals
        for j in range(len(gram)):
            others = np.delete(gram[j] * self.inclusion * self.size, j).sum()
            variance = self.variance[j] = 1 / (gram[j, j] + 1 / slab_sd**2)
            size = self.size[j] = variance * (match[j] - others)
            odds = (
                np.log(prior / (1 - prior))
                + size**2 / (2 * slab_sd**2)
                + gram[j, j] / 2 * (size**2 - variance + SPIKE_SHARE * variance)
            )
            self.inclusion[j] = 1 / (1 + np.exp(-odds))

    def statistic(self, sensors, values):
        """Eq. 19."""
        rows, projection = self.patterns[sensors], hat(self.loadings[sensors])
        change = rows @ (self.inclusion * self.size)
        return (
            2 * change @ (values - projection @ values)
            - self.size @ (rows.T @ rows * second_moments(self.inclusion)) @ self.size
            + change @ projection @ change
        )

    def thompson_scores(self, rng):
        """Eq. 23."""
        draw = []
        for on, size, variance in zip(self.inclusion, self.size, self.variance, strict=True):
            spread = np.sqrt(variance) * rng.standard_normal()
            draw.append(size + spread if rng.random() < on else np.sqrt(SPIKE_SHARE) * spread)
        readings = self.patterns @ draw + rng.standard_normal(len(self.patterns))
        moments = second_moments(self.inclusion)
        return [
            2 * reading * row @ (self.inclusion * self.size)
            - self.size @ (np.outer(row, row) * moments) @ self.size
            for reading, row in zip(readings, self.patterns, strict=True)
        ]

    def change(self, sensors, values, pattern_share):
        """The supported patterns, scaled to this tick by generalised least squares."""
        rows, loadings = self.patterns[sensors], self.loadings[sensors]
        precision = np.linalg.inv(loadings @ loadings.T + np.eye(len(sensors)))
        sizes = self.inclusion * self.size
        support = sizes * (rows.T @ precision @ values)
        shape = self.patterns @ np.where(support > pattern_share * max(support.max(), 0), sizes, 0)
        read = shape[sensors]
        if not read.any():
            return shape
        return shape * (read @ precision @ values) / (read @ precision @ read)


def kalman(loadings, score_memory, own_share, own_memory, ticks):
    """For each (tick, sensors, values): the innovations, their covariance and the scores after."""
    count, rank = loadings.shape
    memory, settled = np.r_[score_memory, own_memory], np.diag(np.r_[np.ones(rank), own_share])
    state, covariance, last = np.zeros(rank + count), settled, 0
    for tick, sensors, values in ticks:
        step, last = np.diag(memory ** (tick - last)), tick
        state, covariance = step @ state, settled + step @ (covariance - settled) @ step
        rows = np.hstack([loadings, np.eye(count)])[sensors]
        innovations = values - rows @ state
        spread = rows @ covariance @ rows.T + np.diag(1 - own_share[sensors])
        gain = covariance @ rows.T @ np.linalg.inv(spread)
        state, covariance = state + gain @ innovations, covariance - gain @ rows @ covariance
        yield innovations, spread, state[:rank]


def weigh(ratios, waited, new, old, innovations, precision, unit, spread, wander, power):
    """One pattern's next R. A change shows as `new` in its first innovations, later as `old`."""

    def law(power):
        return stats.t(2 * power - 1) if power else stats.norm()

    def along(change, scale):
        reach = np.sqrt(change @ precision @ change)
        return change @ precision @ innovations / reach / scale, reach / scale

    def ratio(z, shift, width=1, power=power):
        return law(power).pdf((z - shift) / width) / width / law(power).pdf(z)

    sizes = unit * np.outer(evidence_rule.SIZES, [-1, 1]).ravel()
    (z, reach), (z_old, reach_old) = along(new, spread), along(old, spread * wander)
    hidden = max(1 - (old @ precision @ old) / (new @ precision @ new), 0)
    width = np.sqrt(1 + hidden * (evidence_rule.SIZE_ERROR * sizes * reach) ** 2)
    shifts = ratios[:-2] * ratio(z_old, sizes * reach_old) + waited * ratio(z, sizes * reach, width)
    noisier = (ratios[-2] + waited) * ratio(z / wander, 0, evidence_rule.MORE_NOISE)
    light = evidence_rule.JUMP_LIGHTNESS * power
    return np.r_[shifts, noisier, waited * evidence_rule.JUMP_WEIGHT / (2 * law(light).sf(abs(z)))]


def greedy_plan(gain, weights, jitter, hubs, hub_budgets, budget):
    """Score every sensor anew before each pick."""
    plan = []
    for _ in range(budget):
        scores = gain @ weights * jitter
        full = np.bincount(hubs[plan], minlength=len(hub_budgets)) >= hub_budgets
        scores[plan] = scores[full[hubs]] = -1
        plan.append(scores.argmax())
        weights = weights * (1 - gain[plan[-1]])
    return plan
