"""The hypothesis that the change is what CDSSD has estimated so far.

Every other hypothesis of the rule `evidence` is about one pattern. This one spans them all, so it
finds a change that is spread too thinly for any one pattern to show. Last tick's estimate does not
depend on this tick's noise, so the likelihood ratio is a true one, and its Shiryaev-Roberts
statistic R can be added to the others.
"""

import numpy as np

from vedette_models.arrays import Floats, Indices
from vedette_models.baseline.projection import dot, without_background
from vedette_models.detection.evidence_rule import LARGEST_EXPONENT
from vedette_models.detection.spike_slab import (
    Patterns,
    Posterior,
    Settings,
    absorb,
    expected_change,
)
from vedette_models.jit import kernel

# The paper's settings expect a few large changes, and weigh all past ticks as one reading. Their
# estimate of a thin change is all noise. These expect many small changes, and count each reading.
THIN = Settings(kept=0.9, weight=1.0, inclusion=0.5, slab_sd=0.55, sweeps=1)
# Against all the other hypotheses together. More would slow the finding of one sensor's step.
WEIGHT = 0.1
LARGEST_SCORE = 3.0  # a reading further out than this is no more evidence of a thin change


@kernel
def tempered(scores: Floats, information: Floats) -> Floats:
    """Readings that were set against each other repeat each other, and must count for less."""
    found = np.zeros(len(scores))
    for i, score in enumerate(scores):
        found[i] = np.sqrt(information[i]) * min(max(score, -LARGEST_SCORE), LARGEST_SCORE)
    return found


@kernel
def weigh(
    patterns: Patterns,
    posterior: Posterior,
    ratio: float,
    basis: Floats,
    sensors: Indices,
    values: Floats,
) -> float:
    """Return R after one more tick, and then let the estimate take that tick in."""
    change = expected_change(patterns, posterior, sensors)
    visible = without_background(basis, change)
    log_ratio = dot(visible, values) - dot(visible, change) / 2
    absorb(patterns, posterior, THIN, basis, sensors, values)
    return float(np.exp(min(np.log1p(ratio) + log_ratio, LARGEST_EXPONENT)))


@kernel
def counted(ratio: float, power: float) -> float:
    """What R adds to the mean of the others. A lasting misfit of the model would look like a thin
    change, so R is raised to a `power` that is lower the less the model is trusted.
    """
    return float(WEIGHT * np.expm1(power * np.log1p(ratio)))


@kernel
def shares(posterior: Posterior, ratio: float) -> Floats:
    """`ratio`, shared among the patterns by the squares of their estimated sizes."""
    squares, total = np.zeros(len(posterior.size)), 1e-300
    if ratio == 0:
        return squares
    for j in range(len(squares)):
        squares[j] = (posterior.inclusion[j] * posterior.size[j]) ** 2
        total += squares[j]
    for j in range(len(squares)):
        squares[j] = squares[j] / total * ratio
    return squares
