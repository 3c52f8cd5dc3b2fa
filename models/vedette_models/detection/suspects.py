"""Where a change is and how large, from the posterior and the tick that has just been read."""

import numpy as np
from scipy import sparse

from vedette_models.arrays import Floats, Indices
from vedette_models.baseline.projection import background_basis, without_background
from vedette_models.detection.spike_slab import Patterns, Posterior

# A pattern or a sensor is named when it reaches this share of the leading one.
PATTERN_SHARE = 0.1  # of its support
SENSOR_SHARE = 0.3  # of its size


def find_suspects(
    patterns: Patterns,
    posterior: Posterior,
    loadings: Floats,
    sensors: Indices,
    values: Floats,
    support: Floats | None = None,
) -> tuple[Indices, Floats]:
    """The changed sensors, most suspect first, and each one's change in noise deviations.

    The posterior gives the change its shape, out of the patterns with most `support`: by default,
    their parts in the paper's statistic. The scale comes from this tick alone, by generalised
    least squares, because the posterior still averages over the normal ticks before the change.
    """
    shape = (len(patterns.start) - 1, len(posterior.size))
    matrix = sparse.csr_array((patterns.weight, patterns.pattern, patterns.start), shape=shape)
    basis = background_basis(loadings, sensors)
    residuals = without_background(basis, values)
    if support is None:
        sizes = posterior.inclusion * posterior.size
        support = sizes * (residuals @ matrix[sensors])
    else:
        sizes = posterior.size * support / max(support.max(), 1e-300)
    change = matrix @ np.where(support > PATTERN_SHARE * max(support.max(), 0), sizes, 0)
    information = change[sensors] @ without_background(basis, change[sensors])
    if information > 0:
        change *= change[sensors] @ residuals / information
    strength = np.abs(change)
    named = np.flatnonzero(strength > SENSOR_SHARE * strength.max())
    named = named[np.argsort(-strength[named], kind="stable")]
    return named, change[named]
