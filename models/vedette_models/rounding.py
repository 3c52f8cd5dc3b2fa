"""The step in which values were rounded, so that no sweep takes one step for an outlier."""

import numpy as np

from vedette_models.arrays import Floats
from vedette_models.jit import kernel

# Values are taken as rounded if this share of them repeat another.
TIED = 0.25
# A gap that is wider than a whole unit, and than this share of the usual value, is a fault that
# several stations have in common, such as an error code.
COARSEST = 0.1
# One station against all the others is no sign of a step, unless it is a very fine one.
COARSEST_ALONE = 0.04
# Rounding can put two values that are all but equal one step apart. The half step is a margin.
WITHIN_STEPS = 1.5
DIGITS = 12  # values that agree to this many are equal, whatever arithmetic they went through


def rounding_step(values: Floats) -> float:
    """The gap between neighbouring values of a rounded quantity, or 0 if it shows none.

    Values that occur more than once are asked first, since one station with more digits than the
    rest says nothing of theirs.

    >>> rounding_step(np.array([20.0, 20.0, 20.5, 20.0, 20.5, 20.03, 25.0, 20.0]))
    0.5
    >>> rounding_step(np.array([20.0, 20.0, 20.0, 20.0, -999.0, -999.0]))
    0.0
    """
    return _step(np.sort(values[np.isfinite(values)]).astype(np.float64, copy=False))


@kernel
def _step(ordered: Floats) -> float:
    """A kernel, because a fit asks this of every sensor's history."""
    levels = most = first = 0
    usual, last, last_tied = 0.0, -np.inf, -np.inf
    gap, tied_gap = np.inf, np.inf
    for end in range(1, len(ordered) + 1):
        more = end < len(ordered)
        if more and ordered[end] - ordered[end - 1] <= 10.0**-DIGITS * abs(ordered[end]):
            continue
        level, count, first = ordered[first], end - first, end
        levels, gap, last = levels + 1, min(gap, level - last), level
        if count > 1:
            tied_gap, last_tied = min(tied_gap, level - last_tied), level
        if count > most:
            most, usual = count, abs(level)
    if not 2 <= levels <= (1 - TIED) * len(ordered):
        return 0.0
    alone = most == len(ordered) - 1
    coarsest = min(1.0, COARSEST_ALONE * usual) if alone else max(1.0, COARSEST * usual)
    for step in (tied_gap, gap):
        if step <= coarsest * (1 + 1e-9):
            return step
    return 0.0
