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
    """The pattern matrix by rows, and which patterns share a sensor, both in CSR form."""

    start: Places  # per sensor, into `pattern` and `weight`
    pattern: Places
    weight: Floats
    overlap_start: Places  # per pattern, into `overlap` and `Posterior.gram`
    overlap: Places


class Posterior(NamedTuple):
    """The weighted sums of past ticks, and the estimate for each pattern. Updated in place."""

    gram: Floats  # weighted sum of B'B over the sensors read
    match: Floats  # weighted sum of B'(readings − background)
    inclusion: Floats
    size: Floats
    variance: Floats


def index_patterns(matrix: Sparse) -> Patterns:
    """Lay out a CSR matrix with sorted indices for the kernels."""
    support = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    overlaps = sparse.csr_array(support.T @ support)
    overlaps.sort_indices()
    return Patterns(
        matrix.indptr.astype(np.uint32),
        matrix.indices.astype(np.uint32),
        matrix.data.astype(np.float64),
        overlaps.indptr.astype(np.uint32),
        overlaps.indices.astype(np.uint32),
    )


def quiet_posterior(patterns: Patterns, settings: Settings, share: float) -> Posterior:
    """The state after reading `share` of the sensors for a long time and seeing exactly normal.

    The paper starts from empty sums, which inflates the statistic for dozens of ticks.
    """
    count = len(patterns.overlap_start) - 1
    gram = np.zeros(len(patterns.overlap))
    everyone = np.arange(len(patterns.start) - 1)
    _add_gram(patterns, gram, everyone, share * settings.weight / (1 - settings.kept))
    inclusion = np.full(count, settings.inclusion)
    return Posterior(gram, np.zeros(count), inclusion, np.zeros(count), np.ones(count))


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
    start, pattern, weight, overlap_start, overlap = patterns
    gram, match, inclusion, size, _ = posterior
    _decay(gram, settings.kept)
    _decay(match, settings.kept)
    _add_gram(patterns, gram, sensors, settings.weight)
    own, mean = np.zeros(len(match)), np.zeros(len(match))
    for j in range(len(match)):
        mean[j] = inclusion[j] * size[j]
        for entry in range(overlap_start[j], overlap_start[j + 1]):
            if overlap[entry] == j:
                own[j] = gram[entry]
                break
    counted, rest = np.zeros(len(sensors)), np.zeros(len(sensors))
    for _sweeps in range(settings.sweeps):
        # Eq. 12: the background is fitted to what the estimated change leaves.
        for i, s in enumerate(sensors):
            change = 0.0
            for entry in range(start[s], start[s + 1]):
                change += weight[entry] * mean[pattern[entry]]
            rest[i] = values[i] - change
        unexplained = without_background(basis, rest)
        for i, s in enumerate(sensors):
            residual = values[i] - rest[i] + unexplained[i]
            step, counted[i] = settings.weight * (residual - counted[i]), residual
            for entry in range(start[s], start[s + 1]):
                match[pattern[entry]] += step * weight[entry]
        _sweep(patterns, posterior, settings, own, mean)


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
    patterns: Patterns, posterior: Posterior, settings: Settings, own: Floats, mean: Floats
) -> None:
    """Eq. 9-11 for each pattern in turn. Eq. 9 adds the cross term; Appendix A has it right.

    `own` is the diagonal of the Gram matrix, and `mean` is kept at inclusion × size.
    """
    gram, match, inclusion, size, variance = posterior
    start, overlap = patterns.overlap_start, patterns.overlap
    prior_odds = np.log(settings.inclusion / (1 - settings.inclusion))
    for j in range(len(match)):
        rest, mean[j] = match[j], 0.0
        for entry in range(start[j], start[j + 1]):
            rest -= gram[entry] * mean[overlap[entry]]
        spread = 1 / (own[j] + 1 / settings.slab_sd**2)
        odds = prior_odds + 0.5 * spread * (rest**2 - own[j] * (1 - SPIKE_SHARE))
        on = 1 / (1 + np.exp(-odds))
        variance[j], size[j], inclusion[j], mean[j] = spread, spread * rest, on, on * spread * rest


@kernel
def _add_gram(patterns: Patterns, gram: Floats, sensors: Indices, share: float) -> None:
    start, pattern, weight, overlap_start, overlap = patterns
    row = np.zeros(len(overlap_start) - 1)
    for s in sensors:
        for a in range(start[s], start[s + 1]):
            row[pattern[a]] = weight[a]
        for a in range(start[s], start[s + 1]):
            j, part = pattern[a], share * weight[a]
            for entry in range(overlap_start[j], overlap_start[j + 1]):
                gram[entry] += part * row[overlap[entry]]
        for a in range(start[s], start[s + 1]):
            row[pattern[a]] = 0.0


@kernel
def _decay(sums: Floats, kept: float) -> None:
    for i in range(len(sums)):
        sums[i] = sums[i] * kept if abs(sums[i]) > NEGLIGIBLE else 0.0
