"""What Vedette is compared with on recordings: a plain rotation, and PCA that reads everything."""

import numpy as np
import pandas as pd

from vedette.learning.dry_run import DryRun

EXPLAINED = 0.9  # of the variance, by the components that are kept
FOLDS = 5
QUIET_TICKS = 20  # crossings closer than this are one alarm


class Rotation(DryRun):
    """The same judgement and threshold, but the sensors are read in a fixed, random order."""

    def plan(self):
        places = self.tick * self.budget + np.arange(self.budget)
        return np.sort(self.order.take(places, mode="wrap"))


def in_rotation(run, sensors, budget):
    run.__class__, run.budget = Rotation, budget
    run.order = np.random.default_rng(0).permutation(sensors)
    return run


def _statistics(training, rows):
    """Hotelling's T² and the squared residual Q, as rows x 2."""
    mean, deviation = training.mean(axis=0), training.std(axis=0)
    deviation[deviation == 0] = 1
    _, strengths, directions = np.linalg.svd((training - mean) / deviation, full_matrices=False)
    kept = np.searchsorted(np.cumsum(strengths**2) / np.sum(strengths**2), EXPLAINED) + 1
    scaled = (rows - mean) / deviation
    scores = scaled @ directions[:kept].T
    t_squared = np.sum((scores / strengths[:kept]) ** 2, axis=1) * len(training)
    return np.column_stack([t_squared, np.sum((scaled - scores @ directions[:kept]) ** 2, axis=1)])


def _openings(above):
    ticks = np.flatnonzero(above)
    return ticks[np.diff(ticks, prepend=-np.inf) > QUIET_TICKS]


def pca_alarms(values, learn, promise):
    """The watched ticks at which T² or Q passes its limit. Each limit is the lowest at which
    held-out history, and every higher limit, keeps half of the promise.
    """
    filled = pd.DataFrame(values).ffill().bfill().fillna(0).to_numpy()
    history = filled[:learn]
    folds = np.array_split(np.arange(learn), FOLDS)
    held_out = np.vstack([_statistics(np.delete(history, f, axis=0), history[f]) for f in folds])
    limits = []
    for column in held_out.T:
        levels = np.sort(column)[::-1]
        broken = (
            level for level in levels if len(_openings(column >= level)) > learn / promise / 2
        )
        limits.append(next(broken, levels[-1]))
    return _openings((_statistics(history, filled[learn:]) > limits).any(axis=1))
