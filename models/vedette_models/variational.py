"""CDSSD's spike-and-slab update (eq. 9-13): which patterns are on, and how large.

Everything is in noise deviations. The paper's B_a is `Patterns`, α `inclusion`, μ_a `size`,
s² `variance`, λ `FORGETTING`, w `PRIOR_INCLUSION` and σ_j `SLAB_SD`.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from vedette_models.arrays import Floats, Indices, Sparse
from vedette_models.background import without_background
from vedette_models.jit import kernel

# The paper's settings (section 5.1), where the slab is 3 and the noise 0.05.
FORGETTING = 0.1
PRIOR_INCLUSION = 0.1
SLAB_SD = 60.0
SPIKE_SHARE = 1e-7  # v, the spike's variance as a share of the slab's

SWEEPS = 3  # each tick starts from the last one's answer, so convergence is spread over ticks
NEGLIGIBLE = 1e-30  # sums are zeroed here, before they decay into slow subnormal numbers


class Patterns(NamedTuple):
    """The pattern matrix by rows, and which patterns share a sensor, both in CSR form."""

    start: Indices  # per sensor, into `pattern` and `weight`
    pattern: Indices
    weight: Floats
    overlap_start: Indices  # per pattern, into `overlap` and `Posterior.gram`
    overlap: Indices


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
        matrix.indptr.astype(np.int64),
        matrix.indices.astype(np.int64),
        matrix.data.astype(np.float64),
        overlaps.indptr.astype(np.int64),
        overlaps.indices.astype(np.int64),
    )


def quiet_posterior(patterns: Patterns, share: float) -> Posterior:
    """The state after reading `share` of the sensors for a long time and seeing exactly normal.

    The paper starts from empty sums, which inflates the statistic for dozens of ticks.
    """
    count = len(patterns.overlap_start) - 1
    gram = np.zeros(len(patterns.overlap))
    _add_gram(patterns, gram, np.arange(len(patterns.start) - 1), share)
    inclusion = np.full(count, PRIOR_INCLUSION)
    return Posterior(gram, np.zeros(count), inclusion, np.zeros(count), np.ones(count))


@kernel
def absorb(
    patterns: Patterns, posterior: Posterior, basis: Floats, sensors: Indices, values: Floats
) -> None:
    """Take in one tick (Algorithm 1). `basis` is the `background_basis` of `sensors`."""
    _decay(posterior.gram)
    _decay(posterior.match)
    _add_gram(patterns, posterior.gram, sensors, FORGETTING)
    counted = np.zeros(len(sensors))
    for _ in range(SWEEPS):
        # Eq. 12: the background is fitted to what the estimated change leaves.
        change = expected_change(patterns, posterior, sensors)
        rest = values.copy()
        for i in range(len(sensors)):
            rest[i] -= change[i]
        rest = without_background(basis, rest)
        for i in range(len(sensors)):
            residual = rest[i] + change[i]
            for entry in range(patterns.start[sensors[i]], patterns.start[sensors[i] + 1]):
                step = FORGETTING * patterns.weight[entry] * (residual - counted[i])
                posterior.match[patterns.pattern[entry]] += step
            counted[i] = residual
        _sweep(patterns, posterior)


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
def _sweep(patterns: Patterns, posterior: Posterior) -> None:
    """Eq. 9-11 for each pattern in turn. Eq. 9 adds the cross term; Appendix A has it right."""
    gram, match, inclusion, size, variance = posterior
    prior_odds = np.log(PRIOR_INCLUSION / (1 - PRIOR_INCLUSION))
    for j in range(len(match)):
        own, others = 0.0, 0.0
        for entry in range(patterns.overlap_start[j], patterns.overlap_start[j + 1]):
            k = patterns.overlap[entry]
            if k == j:
                own = gram[entry]
            else:
                others += gram[entry] * inclusion[k] * size[k]
        variance[j] = 1 / (own + 1 / SLAB_SD**2)
        size[j] = variance[j] * (match[j] - others)
        odds = prior_odds + 0.5 * (
            size[j] ** 2 / variance[j] - own * variance[j] * (1 - SPIKE_SHARE)
        )
        inclusion[j] = 1 / (1 + np.exp(-odds))


@kernel
def _add_gram(patterns: Patterns, gram: Floats, sensors: Indices, share: float) -> None:
    for sensor in sensors:
        first, last = patterns.start[sensor], patterns.start[sensor + 1]
        for a in range(first, last):
            # Both index lists are sorted, and the sensor's patterns are among the overlaps.
            entry = patterns.overlap_start[patterns.pattern[a]]
            for b in range(first, last):
                while patterns.overlap[entry] != patterns.pattern[b]:
                    entry += 1
                gram[entry] += share * patterns.weight[a] * patterns.weight[b]


@kernel
def _decay(sums: Floats) -> None:
    for i in range(len(sums)):
        sums[i] = sums[i] * (1 - FORGETTING) if abs(sums[i]) > NEGLIGIBLE else 0.0
