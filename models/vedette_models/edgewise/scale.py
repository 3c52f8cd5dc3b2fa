"""Robust scales of edge differences, whose signs are arbitrary."""

import itertools

import numpy as np

from vedette_models.arrays import Floats
from vedette_models.jit import kernel

QN_TO_SD = 2.219144465985076  # 1 / (sqrt(2) × the normal's 5/8 quantile)
# Qn is a first quartile of gaps, so it shrinks to zero as ties pass this share of the edges.
MANY_TIES = 0.25
# Proportional guesses bracket smooth data in about three rounds; clumped data needs bisection.
GUESSES = 8
# These scales only start the fit. So many quantiles give Qn to about 1%, at a fraction of its cost.
QUANTILES = 256


def scales(differences: Floats) -> Floats:
    """Each column's Qn with every edge taken in both directions, or its tie scale if larger."""
    sizes = np.sort(np.abs(differences.T), axis=1)
    if (count := len(differences)) > QUANTILES:
        sizes = sizes[:, (2 * np.arange(QUANTILES) + 1) * count // (2 * QUANTILES)]
    mirrored = np.ascontiguousarray(np.hstack([-sizes[:, ::-1], sizes]))
    spread = [qn(ordered) for ordered in mirrored]
    return np.asarray(np.maximum(spread, tie_scales(differences)))


def tie_scales(differences: Floats) -> Floats:
    """A least scale for each column with many ties, and zero for the others.

    It is the root mean square if every difference but the zeros had their median size. So a
    step is ordinary in a coarsely rounded quantity, and stands out where steps are rare.
    """
    least = np.zeros(differences.shape[1])
    untied = np.count_nonzero(differences, axis=0) / len(differences)
    for column in np.flatnonzero((untied > 0) & (untied < 1 - MANY_TIES)):
        size = np.abs(differences[:, column])
        least[column] = np.sqrt(untied[column]) * np.median(size[size > 0])
    return least


def qn(ordered: Floats) -> float:
    """Rousseeuw and Croux's Qn of ascending values, in linear memory.

    Narrows a bracket on the wanted gap by counting, then lists the few gaps inside it.
    """
    n = len(ordered)
    half = n // 2 + 1
    wanted = half * (half - 1) // 2
    low, below = 0.0, _count_gaps(ordered, 0.0)
    if below >= wanted:
        return 0.0
    high, within = float(ordered[-1] - ordered[0]), n * (n - 1) // 2
    guess = float(ordered[3 * n // 4] - ordered[n // 4]) / 3  # right for normal values
    for attempt in itertools.count():
        if within - below <= 3 * n:
            break
        if attempt >= GUESSES or not low < guess < high:
            guess = (low + high) / 2
        if not low < guess < high:
            return QN_TO_SD * high
        count = _count_gaps(ordered, guess)
        if count < wanted:
            low, below = guess, count
        else:
            high, within = guess, count
        # Aim just past the wanted gap, on the side where the bracket is looser.
        aim = wanted + n / 3 if within - wanted > wanted - below else wanted - n / 3
        guess *= aim / max(count, 1)
    gaps = np.empty(within - below)
    _list_gaps(ordered, low, high, gaps)
    return QN_TO_SD * float(np.partition(gaps, wanted - below - 1)[wanted - below - 1])


@kernel
def _count_gaps(ordered: Floats, limit: float) -> int:
    """How many pairs lie at most `limit` apart."""
    count = first = 0
    for last in range(len(ordered)):
        while ordered[last] - ordered[first] > limit:
            first += 1
        count += last - first
    return count


@kernel
def _list_gaps(ordered: Floats, low: float, high: float, gaps: Floats) -> None:
    """Fill `gaps` with the pairs' distances above `low` and up to `high`."""
    count = first = 0
    for last in range(len(ordered)):
        while ordered[last] - ordered[first] > high:
            first += 1
        other = first
        while ordered[last] - ordered[other] > low:
            gaps[count] = ordered[last] - ordered[other]
            count += 1
            other += 1
