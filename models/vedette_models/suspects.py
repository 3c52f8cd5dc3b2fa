"""Where a change is and how large, from the posterior and the tick that has just been read."""

import numpy as np

from vedette_models.arrays import Floats, Indices
from vedette_models.background import background_basis, dot, without_background
from vedette_models.jit import kernel
from vedette_models.variational import Patterns, Posterior

# A pattern or a sensor is named when it reaches this share of the leading one.
PATTERN_SHARE = 0.1  # of its part in the statistic, which grows with the square of the size
SENSOR_SHARE = 0.3  # of its size


def find_suspects(
    patterns: Patterns, posterior: Posterior, loadings: Floats, sensors: Indices, values: Floats
) -> tuple[Indices, Floats]:
    """The changed sensors, most suspect first, and each one's change in noise deviations."""
    change = _change(patterns, posterior, loadings, sensors, values)
    strength = np.abs(change)
    named = np.flatnonzero(strength > SENSOR_SHARE * strength.max())
    named = named[np.argsort(-strength[named], kind="stable")]
    return named, change[named]


@kernel
def _change(
    patterns: Patterns, posterior: Posterior, loadings: Floats, sensors: Indices, values: Floats
) -> Floats:
    """The change at every sensor.

    The posterior gives its shape. The scale comes from this tick alone, by generalised least
    squares, because the posterior still averages over the normal ticks before the change.
    """
    basis = background_basis(loadings, sensors)
    residuals = without_background(basis, values)
    sizes = _supported_sizes(patterns, posterior, sensors, residuals)
    change = np.zeros(len(patterns.start) - 1)
    for sensor in range(len(change)):
        for entry in range(patterns.start[sensor], patterns.start[sensor + 1]):
            change[sensor] += patterns.weight[entry] * sizes[patterns.pattern[entry]]
    read = np.zeros(len(sensors))
    for i in range(len(sensors)):
        read[i] = change[sensors[i]]
    information = dot(read, without_background(basis, read))
    scale = dot(read, residuals) / information if information > 0 else 0.0
    for sensor in range(len(change)):
        change[sensor] *= scale
    return change


@kernel
def _supported_sizes(
    patterns: Patterns, posterior: Posterior, sensors: Indices, residuals: Floats
) -> Floats:
    """The expected size of each pattern that this tick bears out, and zero for the others."""
    support = np.zeros(len(posterior.size))
    for i in range(len(sensors)):
        for entry in range(patterns.start[sensors[i]], patterns.start[sensors[i] + 1]):
            support[patterns.pattern[entry]] += patterns.weight[entry] * residuals[i]
    sizes = np.zeros(len(support))
    leading = 0.0
    for j in range(len(support)):
        sizes[j] = posterior.inclusion[j] * posterior.size[j]
        support[j] *= sizes[j]
        leading = max(leading, support[j])
    for j in range(len(support)):
        if support[j] <= PATTERN_SHARE * leading:
            sizes[j] = 0.0
    return sizes
