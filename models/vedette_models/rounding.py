"""The step in which values were rounded, so that no sweep takes one step for an outlier."""

import numpy as np

from vedette_models.arrays import Floats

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
    ordered = np.sort(values[np.isfinite(values)])
    rises = np.flatnonzero(np.diff(ordered) > 10.0**-DIGITS * np.abs(ordered[1:])) + 1
    if not 1 <= len(rises) <= (1 - TIED) * len(ordered) - 1:
        return 0.0
    levels, counts = ordered[np.r_[0, rises]], np.diff(np.r_[0, rises, len(ordered)])
    usual = abs(levels[counts.argmax()])
    alone = counts.max() == len(ordered) - 1
    coarsest = min(1, COARSEST_ALONE * usual) if alone else max(1, COARSEST * usual)
    gaps = (np.diff(some).min(initial=np.inf) for some in (levels[counts > 1], levels))
    return next((float(gap) for gap in gaps if gap <= coarsest * (1 + 1e-9)), 0.0)
