"""CDSSD's spike-and-slab update (eq. 9-13): which patterns are on, and how large.

Everything is in noise deviations. The paper's B_a is `Patterns`, α `inclusion`, μ_a `size`,
s² `variance`, 1 − λ `Settings.kept`, w `Settings.inclusion` and σ_j `Settings.slab_sd`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from vedette_models.arrays import Floats, Indices, Sparse
from vedette_models.baseline.projection import without_background
from vedette_models.jit import kernel

SPIKE_SHARE = 1e-7  # v, the spike's variance as a share of the slab's

MAX_STEPS = 200  # of `reads_behind`; what error is left fades as the sums do
NEGLIGIBLE = 1e-30  # sums are zeroed here, before they decay into slow subnormal numbers

# Unsigned, so that the inner loops need not allow for indices that count from the end.
Places = NDArray[np.uint32]


class Settings(NamedTuple):
    kept: float  # the share of the sums that a tick keeps
    weight: float  # with which a tick's readings enter them
    inclusion: float  # the prior chance that a pattern is on
    slab_sd: float  # the prior deviation of its size, if it is
    sweeps: int  # each tick starts from the last one's answer, so a few are enough


# Section 5.1, where the slab is 3 and the noise 0.05.
PAPER = Settings(kept=0.9, weight=0.1, inclusion=0.1, slab_sd=60.0, sweeps=3)


class Patterns(NamedTuple):
    """The pattern matrix, by rows (CSR) and then by columns (CSC)."""

    start: Places  # per sensor, into `pattern` and `weight`
    pattern: Places
    weight: Floats
    column_start: Places  # per pattern, into `sensor` and `column_weight`
    sensor: Places
    column_weight: Floats


class Posterior(NamedTuple):
    """The weighted sums of past ticks, and the estimate for each pattern. Updated in place.

    The paper's sum of B'B over the sensors read is B' diag(`reads`) B, which is never formed.
    """

    reads: Floats  # weighted count of each sensor's readings
    match: Floats  # weighted sum of B'(readings − background)
    inclusion: Floats
    size: Floats
    variance: Floats


def index_patterns(matrix: Sparse) -> Patterns:
    """Lay out a CSR matrix with sorted indices for the kernels."""
    columns = matrix.tocsc()
    return Patterns(
        matrix.indptr.astype(np.uint32),
        matrix.indices.astype(np.uint32),
        matrix.data.astype(np.float64),
        columns.indptr.astype(np.uint32),
        columns.indices.astype(np.uint32),
        columns.data.astype(np.float64),
    )


def pattern_matrix(patterns: Patterns) -> Sparse:
    """The other way: sensors x patterns."""
    shape = len(patterns.start) - 1, len(patterns.column_start) - 1
    return sparse.csr_array((patterns.weight, patterns.pattern, patterns.start), shape=shape)


def quiet_posterior(patterns: Patterns, settings: Settings, share: float) -> Posterior:
    """The state after reading `share` of the sensors for a long time and seeing exactly normal.

    The paper starts from empty sums, which inflates the statistic for dozens of ticks.
    """
    count = len(patterns.column_start) - 1
    reads = np.full(len(patterns.start) - 1, share * settings.weight / (1 - settings.kept))
    inclusion = np.full(count, settings.inclusion)
    return Posterior(reads, np.zeros(count), inclusion, np.zeros(count), np.ones(count))


def reads_behind(patterns: Patterns, gram: Floats) -> Floats:
    """`Posterior.reads` from the sum of B'B that format 1 saved, by least squares.

    That has an entry for each two patterns that share a sensor, row by row. Where several counts
    give the same sum, any will do. Returns no entries if it is of other patterns.
    """
    from scipy.sparse.linalg import LinearOperator, minres

    matrix = pattern_matrix(patterns)
    summed = sparse.csr_array(abs(matrix).T @ abs(matrix))
    summed.sort_indices()
    if summed.data.shape != gram.shape:
        return np.zeros(0)
    summed.data = gram

    def at_sensors(square: Sparse) -> Floats:
        """The diagonal of B `square` B'."""
        return np.asarray((matrix @ square).multiply(matrix).sum(axis=1))

    def normal(reads: Floats) -> Floats:
        return at_sensors(matrix.T @ sparse.diags_array(reads.ravel()) @ matrix)

    equations = LinearOperator((matrix.shape[0],) * 2, normal, dtype=np.float64)
    return np.asarray(minres(equations, at_sensors(summed), rtol=1e-13, maxiter=MAX_STEPS)[0])


@kernel
def absorb(
    patterns: Patterns,
    posterior: Posterior,
    settings: Settings,
    basis: Floats,
    sensors: Indices,
    values: Floats,
) -> None:
    """Take in one tick (Algorithm 1). `basis` is the `background_basis` of `sensors`."""
    start, pattern, weight = patterns.start, patterns.pattern, patterns.weight
    reads, match, inclusion, size, _ = posterior
    _decay(reads, settings.kept)
    _decay(match, settings.kept)
    for s in sensors:
        reads[s] += settings.weight
    mean, estimate = np.zeros(len(match)), np.zeros(len(reads))
    for j in range(len(match)):
        mean[j] = inclusion[j] * size[j]
    for s in range(len(reads)):
        change = 0.0
        for entry in range(start[s], start[s + 1]):
            change += weight[entry] * mean[pattern[entry]]
        estimate[s] = change
    counted, rest = np.zeros(len(sensors)), np.zeros(len(sensors))
    for _sweeps in range(settings.sweeps):
        # Eq. 12: the background is fitted to what the estimated change leaves.
        for i, s in enumerate(sensors):
            rest[i] = values[i] - estimate[s]
        unexplained = without_background(basis, rest)
        for i, s in enumerate(sensors):
            residual = values[i] - rest[i] + unexplained[i]
            step, counted[i] = settings.weight * (residual - counted[i]), residual
            for entry in range(start[s], start[s + 1]):
                match[pattern[entry]] += step * weight[entry]
        _sweep(patterns, posterior, settings, mean, estimate)


@kernel
def expected_change(patterns: Patterns, posterior: Posterior, sensors: Indices) -> Floats:
    """The posterior mean of the change at each of `sensors`."""
    change = np.zeros(len(sensors))
    for i in range(len(sensors)):
        for entry in range(patterns.start[sensors[i]], patterns.start[sensors[i] + 1]):
            j = patterns.pattern[entry]
            change[i] += patterns.weight[entry] * posterior.inclusion[j] * posterior.size[j]
    return change


@kernel
def _sweep(
    patterns: Patterns, posterior: Posterior, settings: Settings, mean: Floats, estimate: Floats
) -> None:
    """Eq. 9-11 for each pattern in turn. Eq. 9 adds the cross term; Appendix A has it right.

    `mean` is kept at inclusion × size, and `estimate` at the change that this gives each sensor.
    """
    reads, match, inclusion, size, variance = posterior
    start, sensor, weight = patterns.column_start, patterns.sensor, patterns.column_weight
    prior_odds = np.log(settings.inclusion / (1 - settings.inclusion))
    for j in range(len(match)):
        own = explained = 0.0
        for entry in range(start[j], start[j + 1]):
            seen = weight[entry] * reads[sensor[entry]]
            own += seen * weight[entry]
            explained += seen * estimate[sensor[entry]]
        rest = match[j] - explained + own * mean[j]
        spread = 1 / (own + 1 / settings.slab_sd**2)
        odds = prior_odds + 0.5 * spread * (rest**2 - own * (1 - SPIKE_SHARE))
        on = 1 / (1 + np.exp(-odds))
        step = on * spread * rest - mean[j]
        variance[j], size[j], inclusion[j], mean[j] = spread, spread * rest, on, on * spread * rest
        for entry in range(start[j], start[j + 1]):
            estimate[sensor[entry]] += step * weight[entry]


@kernel
def _decay(sums: Floats, kept: float) -> None:
    for i in range(len(sums)):
        sums[i] = sums[i] * kept if abs(sums[i]) > NEGLIGIBLE else 0.0
