"""Fitting how the background and each sensor's own noise carry over from tick to tick."""

from dataclasses import dataclass

import numpy as np

from vedette_models.arrays import Floats, Indices, Mask, Singles
from vedette_models.jit import kernel

MEMORIES = (0.5, 0.7, 0.8, 0.9, 0.95, 0.97, 0.99, 0.995)
SHARES = (0.3, 0.5, 0.7, 0.85, 0.95, 0.99)
# The background moves in fits and starts, so it is allowed this many times its mean variance.
SCORE_ALLOWANCE = 2.0
# For t distributions: 1 / ν, the mean of |t|, and the mean of t² over the square of that.
TAILS = np.array(
    [(1 / 19, 0.831, 1.62), (1 / 9, 0.875, 1.68), (1 / 5, 0.949, 1.85), (1 / 3, 1.103, 2.47)]
)
MIN_SPREAD = 0.3
RUNS = (4, 16, 64)  # readings
RUN_CLIP = 3.0

# Weather is calm at night and restless at noon. Where the history shows such spells, the scale of
# the innovations follows their whole group's, at this rate and within these bounds.
RESTLESS_RATE = 0.15
RESTLESS_BOUNDS = (0.5, 10.0)
RESTLESS_CLIP = 3.0  # so that one faulty sensor cannot make the field look restless
MEAN_SURPRISE = 0.9  # of |t| with the tails that real sensors have
MIN_RESTLESS_CORRELATION = 0.4


@dataclass(frozen=True)
class Shape:
    """The distribution of each sensor's standardised innovations."""

    spread: Floats
    tail: Floats  # 1 / ν
    restless: Mask  # for each group: whether their scale comes and goes in spells across it


def score_memory(scores: Floats) -> tuple[Floats, Floats]:
    """A rotation that makes ticks x scores forget independently, and the memory of each then."""
    pairs = np.isfinite((scores[1:] + scores[:-1]).sum(axis=1))
    steps = np.diff(scores, axis=0)[pairs]
    if len(steps) < 2:
        return np.eye(scores.shape[1]), np.zeros(scores.shape[1])
    _, rotation = np.linalg.eigh(steps.T @ steps)
    variance = np.maximum(np.nanvar(scores @ rotation, axis=0), 1e-12)
    forgetting = np.mean((steps @ rotation) ** 2, axis=0) / (2 * variance)
    return rotation, np.clip(1 - SCORE_ALLOWANCE * forgetting, 0, 0.9999)


@kernel
def own_memory(residuals: Singles) -> tuple[Floats, Floats]:
    """Each sensor's likeliest share and memory, from ticks x sensors with NaN gaps."""
    ticks, count = residuals.shape
    shares, memories, series = np.zeros(count), np.zeros(count), np.zeros(ticks)
    for s in range(count):
        seen, squares, products, last = 0, 1e-30, 0.0, 0.0
        for t in range(ticks):
            series[t] = residuals[t, s]
            if not np.isnan(series[t]):
                seen += 1
                squares += series[t] ** 2
                products += series[t] * last
                last = series[t]
        if products / squares < 3 / np.sqrt(seen + 1):  # no more than chance gives
            continue
        best = np.inf
        for share in SHARES:
            for memory in MEMORIES:
                misfit = _misfit(series, np.sqrt(seen / squares), share, memory)
                if misfit < best:
                    best, shares[s], memories[s] = misfit, share, memory
    return shares, memories


@kernel
def _misfit(series: Floats, scale: float, share: float, memory: float) -> float:
    """Twice the negative log likelihood of an autoregression plus white noise, of variance 1."""
    level, variance, total, volume = 0.0, share, 0.0, 1.0
    for value in series:
        level *= memory
        variance = share + memory**2 * (variance - share)
        if not np.isnan(value):
            innovation, expected = value * scale - level, variance + 1 - share
            total += innovation**2 / expected
            level += variance / expected * innovation
            variance *= 1 - variance / expected
            volume *= expected
            if volume < 1e-200:  # one logarithm serves many ticks
                total, volume = total + np.log(volume), 1.0
    return float(total + np.log(volume))


def fit_shape(surprises: Singles, groups: Indices) -> Shape:
    """From ticks x sensors of standardised innovations, with NaN gaps. Takes any spells out."""
    sizes, seen = np.abs(surprises), ~np.isnan(surprises)
    restless = np.zeros(groups.max() + 1, bool)
    for group in range(len(restless)):
        members = np.flatnonzero(groups == group) if len(restless) > 1 else np.s_[:]
        if (spells := _spells(sizes[:, members], _moments(sizes[:, members])[0])) is not None:
            surprises[:, members] /= spells[:, None].astype(np.float32)
            restless[group] = True
    np.abs(surprises, out=sizes)
    mean, square = _moments(sizes)
    kind = np.searchsorted((TAILS[1:, 2] + TAILS[:-1, 2]) / 2, square / mean**2)
    # A sensor that is still but for rare bursts has a mean that says little of them.
    spread = np.maximum(mean / TAILS[kind, 1], np.sqrt(square) / 2)
    spread = np.where(seen.any(axis=0), np.maximum(spread, MIN_SPREAD), 1)
    return Shape(spread, TAILS[kind, 0], restless)


@kernel
def wander(surprises: Singles, spread: Floats, turn: int, total: int) -> Floats:
    """Each sensor's worst run of innovations to one side, against the worst that chance gives.

    Rows that are `turn` apart belong to one rotation. Chance is over `total` readings.
    """
    ticks, count = surprises.shape
    worst, sums = np.ones(count), np.zeros(ticks + 1)
    for s in range(count):
        for first in range(turn):
            seen = 0
            for t in range(first, ticks, turn):
                z = surprises[t, s] / spread[s]
                if not np.isnan(z):
                    sums[seen + 1] = sums[seen] + min(max(z, -RUN_CLIP), RUN_CLIP)
                    seen += 1
            for length in RUNS:
                by_chance = np.sqrt(2 * np.log(2 + total) * length)
                for i in range(seen - length + 1):
                    worst[s] = max(worst[s], abs(sums[i + length] - sums[i]) / by_chance)
    return worst


def _moments(sizes: Singles) -> tuple[Floats, Floats]:
    seen = ~np.isnan(sizes)
    count = np.maximum(seen.sum(axis=0), 1)
    mean = sizes.sum(axis=0, where=seen, dtype=np.float64) / count
    square = np.square(sizes).sum(axis=0, where=seen, dtype=np.float64) / count
    return np.maximum(mean, 1e-9), square


def _spells(sizes: Singles, typical: Floats) -> Floats | None:
    """A group's restlessness before each tick, if that foretells the tick's own."""
    unit = np.maximum(typical, MIN_SPREAD * MEAN_SURPRISE)
    before, during, level = np.ones(len(sizes)), np.full(len(sizes), np.nan), 1.0
    for tick, row in enumerate(sizes):
        before[tick] = level
        if len(relative := (row / unit)[~np.isnan(row)]):
            during[tick] = np.minimum(relative, RESTLESS_CLIP * level).mean()
            level = np.clip(level + RESTLESS_RATE * (during[tick] - level), *RESTLESS_BOUNDS)
    seen = ~np.isnan(during)
    # A large field shows even a slight unrest clearly, so it must also be worth following.
    if before.std() < 0.15 or during[seen].std() == 0:
        return None
    foretold = np.corrcoef(before[seen], during[seen])[0, 1] > MIN_RESTLESS_CORRELATION
    return before if foretold else None
