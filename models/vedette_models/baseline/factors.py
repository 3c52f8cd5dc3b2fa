"""Factor analysis with gaps: a few shared movements, plus each sensor's own noise.

Histories here are ticks x sensors, scaled to about unit variance, with NaN for gaps. Nothing is
ever sensors x sensors.
"""

from dataclasses import dataclass

import numpy as np

from vedette_models.arrays import AnyArray, Floats, Indices, Mask, Singles
from vedette_models.jit import kernel

RANKS = (0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20)
RANK_SENSORS = 400  # shared movements show in a sample of the sensors, which is far cheaper
RANK_TICKS = 2000
# A higher rank must lower the held-out errors by this share. A factor that serves only a few
# sensors gains less, and would take in their faults.
MIN_GAIN = 0.04
FIT_TICKS = 5000  # more ticks than this no longer improve the loadings
ITERATIONS = 10  # from a principal-component start, later steps mostly overfit single sensors
NOISE_FLOOR = 0.02  # of a sensor's spread, so that two copies of a signal do not get zero noise
CHUNK = 1024  # sensors at a time, so that the temporaries stay in the processor's cache


@dataclass(frozen=True)
class Factors:
    """A reading is mean + loadings @ scores + noise, with standard normal scores."""

    mean: Floats
    loadings: Floats
    noise_sd: Floats

    def scores(self, history: Singles) -> Floats:
        """The shared movements at each tick; NaN for a tick with no readings."""
        scaled, loadings = self._scaled(history)
        seen = np.isfinite(scaled)
        np.copyto(scaled, 0, where=~seen)
        scores, _ = _scores(scaled, seen, loadings)
        return np.where(seen.any(axis=1, keepdims=True), scores, np.nan)

    def residuals(self, history: Singles) -> Singles:
        """What the shared movements leave unexplained, in noise deviations."""
        scores = self.scores(history).astype(np.float32)
        scaled, loadings = self._scaled(history)
        scaled -= scores @ loadings.T
        return scaled

    def _scaled(self, history: Singles) -> tuple[Singles, Singles]:
        scaled = history - self.mean.astype(np.float32)
        scaled /= self.noise_sd.astype(np.float32)
        return scaled, (self.loadings / self.noise_sd[:, None]).astype(np.float32)

    def prediction_errors(self, history: Singles) -> Floats:
        """For each sensor, the sum of how far its readings are from what the others predict."""
        seen = np.isfinite(history)
        scaled = np.nan_to_num((history - self.mean) / self.noise_sd)
        loadings = self.loadings / self.noise_sd[:, None]
        scores, covariance = _scores(scaled, seen, loadings)
        outer = (loadings[:, :, None] * loadings[:, None, :]).reshape(len(loadings), -1)
        leverage = covariance.reshape(len(scaled), -1) @ outer.T  # a reading's say in its own fit
        errors = np.abs(scaled - scores @ loadings.T) / np.maximum(1 - leverage, 1e-6)
        return np.asarray(errors.sum(axis=0, where=seen) * self.noise_sd)


def fit_factors(history: Singles, rank: int) -> Factors:
    """Fit `rank` factors by expectation-maximisation."""
    if not (used := ~np.isnan(history).all(axis=1)).all():
        history = history[used]
    history = history[:: -(-len(history) // FIT_TICKS)]
    seen = np.isfinite(history, order="C")
    ticks = len(history)
    count = np.maximum(seen.sum(axis=0), 1)
    centred = np.ascontiguousarray(np.where(seen, history, np.float32(0)))
    mean = centred.sum(axis=0, dtype=np.float64) / count
    centred -= mean.astype(np.float32)
    centred *= seen
    squares = np.einsum("ts,ts->s", centred, centred, dtype=np.float64)
    gap_share = (1 - count / ticks)[:, None]

    loadings = _principal_loadings(centred, rank)
    variance = np.maximum(squares / count - np.sum(loadings**2, axis=1), NOISE_FLOOR**2)
    for _ in range(ITERATIONS if rank else 0):
        scores, covariance = _scores(centred, seen, loadings, variance)
        uncertainty = covariance.sum(axis=0)
        cross = loadings @ (scores.T @ scores) + gap_share * (loadings @ uncertainty)
        moves = scores.astype(np.float32)
        for start in range(0, len(mean), CHUNK):
            part = slice(start, start + CHUNK)
            misfit = moves @ loadings[part].T.astype(np.float32)
            _recentre(centred, seen, start, misfit, count, mean, variance)
            cross[part] += misfit.T @ moves
        variance += np.sum(loadings @ uncertainty * loadings, axis=1) / ticks
        variance = np.maximum(variance, NOISE_FLOOR**2)
        # Dividing by the root of the scores' moment keeps them standard normal, and converges
        # much faster than the plain step when the noise is small (parameter-expanded EM).
        root = np.linalg.cholesky((scores.T @ scores + uncertainty) / ticks)
        loadings = cross @ np.linalg.inv(root).T / ticks
    # One imagined reading of full spread keeps a rarely seen sensor from looking noiseless.
    variance += (count <= 2 * (rank + 1)) / count
    return Factors(mean, loadings, np.sqrt(variance))


@kernel
def _recentre(
    centred: Singles,
    seen: Mask,
    start: int,
    fit: Singles,
    count: Indices,
    mean: Floats,
    variance: Floats,
) -> None:
    """Turn the `fit` of the sensors from `start` on into their misfit, and update the rest.

    A plain mean is off by whatever the shared movements did during the sensor's gaps, so each
    sensor is centred again on what they leave.
    """
    ticks, width = fit.shape
    stop = start + width
    shift, squares = np.zeros(width, np.float32), np.zeros(width, np.float32)
    for t in range(ticks):
        values, present, misfit = centred[t, start:stop], seen[t, start:stop], fit[t]
        for s in range(width):
            misfit[s] = (values[s] - misfit[s]) * np.float32(present[s])
            shift[s] += misfit[s]
    for s in range(width):
        shift[s] /= count[start + s]
        mean[start + s] += shift[s]
    for t in range(ticks):
        values, present, misfit = centred[t, start:stop], seen[t, start:stop], fit[t]
        for s in range(width):
            step = shift[s] * np.float32(present[s])
            values[s] -= step
            misfit[s] -= step
            squares[s] += misfit[s] * misfit[s]
    for s in range(width):
        variance[start + s] = squares[s] / count[start + s]


def choose_rank(history: Singles, ticks: Indices, sensors: Indices, folds: int, most: int) -> int:
    """The rank that best predicts held-out stretches of these ticks and sensors."""
    sensors = np.sort(np.random.default_rng(0).permutation(sensors)[:RANK_SENSORS])
    sample = history[np.ix_(ticks[:: -(-len(ticks) // RANK_TICKS)], sensors)]
    stretches = np.array_split(np.arange(len(sample)), folds)
    best_rank, best_score, misses = 0, -np.inf, 0
    for rank in RANKS:
        if rank > min(min(sample.shape) // 2, most) or misses == 2:
            break
        errors = sum(
            fit_factors(np.delete(sample, rows, axis=0), rank).prediction_errors(sample[rows])
            for rows in stretches
        )
        # In logs, every sensor has the same say, and a few wild ones cannot decide.
        score = -float(np.mean(np.log(errors + 1e-9)))
        misses += 1
        if score > best_score + MIN_GAIN:
            best_rank, best_score, misses = rank, score, 0
    return best_rank


def _principal_loadings(centred: Singles, rank: int) -> Floats:
    """The leading principal components, by randomised subspace iteration."""
    basis = np.random.default_rng(0).standard_normal((len(centred), rank + 5), dtype=np.float32)
    for _ in range(3):
        basis = np.linalg.qr(centred @ (centred.T @ basis)).Q
    directions, strengths, _ = np.linalg.svd(centred.T @ basis, full_matrices=False)
    return np.asarray(directions[:, :rank] * strengths[:rank] / np.sqrt(len(centred)), np.float64)


def _scores(
    centred: AnyArray, seen: Mask, loadings: AnyArray, variance: Floats | None = None
) -> tuple[Floats, Floats]:
    """Each tick's posterior mean and covariance of the scores. Gaps in `centred` are zero."""
    ticks, rank = len(centred), loadings.shape[1]
    loadings = loadings.astype(np.float64)
    weighted = loadings if variance is None else loadings / variance[:, None]
    precision = np.tile(np.eye(rank) + weighted.T @ loadings, (ticks, 1, 1))
    gappy = np.flatnonzero(~seen.all(axis=0))
    for start in range(0, len(gappy), CHUNK):
        part = gappy[start : start + CHUNK]
        outer = (weighted[part, :, None] * loadings[part, None, :]).reshape(len(part), rank**2)
        precision -= (~seen[:, part] @ outer).reshape(precision.shape)
    covariance = np.linalg.inv(precision).astype(np.float64)
    return np.einsum("tij,tj->ti", covariance, centred @ weighted.astype(centred.dtype)), covariance
