"""Slow, dense, obvious twins of the kernels, written as the CDSSD paper prints its equations."""

import numpy as np

from vedette_models.variational import FORGETTING, PRIOR_INCLUSION, SLAB_SD, SPIKE_SHARE, SWEEPS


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

    def __init__(self, patterns, loadings, share):
        self.patterns, self.loadings, self.share = patterns, loadings, share
        self.past = []
        self.inclusion = np.full(patterns.shape[1], PRIOR_INCLUSION)
        self.size = np.zeros(patterns.shape[1])
        self.variance = np.ones(patterns.shape[1])

    def absorb(self, sensors, values):
        rows, loadings = self.patterns[sensors], self.loadings[sensors]
        for _ in range(SWEEPS):
            scores = background_scores(loadings, values - rows @ (self.inclusion * self.size))
            ticks = [*self.past, (rows, values - loadings @ scores)]
            self._sweep(ticks)
        self.past = ticks

    def _sweep(self, ticks):
        gram = (1 - FORGETTING) ** len(ticks) * self.share * self.patterns.T @ self.patterns
        match = np.zeros(len(gram))
        for age, (rows, residuals) in enumerate(reversed(ticks)):
            weight = FORGETTING * (1 - FORGETTING) ** age
            gram += weight * rows.T @ rows
            match += weight * rows.T @ residuals
        for j in range(len(gram)):
            others = np.delete(gram[j] * self.inclusion * self.size, j).sum()
            variance = self.variance[j] = 1 / (gram[j, j] + 1 / SLAB_SD**2)
            size = self.size[j] = variance * (match[j] - others)
            odds = (
                np.log(PRIOR_INCLUSION / (1 - PRIOR_INCLUSION))
                + size**2 / (2 * SLAB_SD**2)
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


def largest(values, count):
    return np.argsort(values)[-count:]
