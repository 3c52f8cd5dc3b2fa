"""How each sensor behaves when it is well: its range, its repeats and its gaps."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from vedette_models.arrays import AnyArray, Floats, Indices
from vedette_models.formats import HABITS, LIMITS
from vedette_models.health.columns import Lengths, Runs, blocks, peer_groups
from vedette_models.health.history import HOLD_FACTOR, MIN_HOLD, longest_normal_hold, measure_holds
from vedette_models.health.limits import Limits

# The chance of a repeat is learnt at these distances between two readings, in ticks.
LAGS = np.array([1, 2, 4, 8, 16])
MAX_SURPRISE = 4.0  # no history shows that one repeat is rarer than this
CALM_QUANTILE = 0.98  # of the ticks, by the share of sensors that repeat
MIN_PAIRS = 30  # with fewer pairs of readings, a sensor borrows its peers' chance of a repeat
# Silence takes this many missed plans, and more where gaps are so common that chance would give
# that many with a probability above MISS_CHANCE.
MIN_MISSES, MAX_MISSES, MISS_CHANCE = 5, 100, 1e-6
GAP_FACTOR = 3  # and it lasts this many times longer than the gaps that are a habit


@dataclass(frozen=True)
class Habits:
    """One entry per sensor, on the last axis."""

    limits: Limits
    surprise: Floats  # minus the log chance of a repeat, at each of LAGS
    calm_surprise: Floats  # the same while it and its peers are at their calmest
    usual_hold: Floats  # ticks for which it often holds a value
    longest_hold: Floats  # ticks beyond which that is not normal
    alone: Floats  # 1 if it has no peers
    frozen_at: Floats  # the value at which it was frozen when the history ended, or NaN
    longest_gap: Floats  # ticks beyond which no answer is not normal
    misses: Floats  # plans that it must miss in a row to be silent

    @classmethod
    def unknown(cls, low: Floats, high: Floats) -> Self:
        """Before there is a history: nothing is stuck, and only `low` and `high` are limits."""
        zero = np.zeros(len(low))
        return cls(
            limits=Limits.configured(low, high),
            surprise=np.zeros((len(LAGS), len(low))),
            calm_surprise=np.zeros((len(LAGS), len(low))),
            usual_hold=zero + np.inf,
            longest_hold=zero + np.inf,
            alone=zero,
            frozen_at=zero + np.nan,
            longest_gap=zero,
            misses=zero + MIN_MISSES,
        )

    @classmethod
    def fit(cls, history: Floats, clean: Floats, groups: ArrayLike | None = None) -> Self:
        """`clean` is what `clean_history` made of `history`."""
        peers = peer_groups(groups)
        limits = Limits.fit(clean, peers, trim=0)
        holds = measure_holds(clean, limits)
        longest = np.maximum(longest_normal_hold(holds, peers), HOLD_FACTOR * holds.longest)
        alone = np.ones(history.shape[1])
        for members in peers:
            alone[members] = 0
        lost = np.isnan(clean[-MIN_HOLD:]) & (history[-MIN_HOLD:] == history[-1])
        frozen_at = np.where(lost.all(axis=0), history[-1], np.nan)
        surprise, usual = _surprise(clean, limits, peers), holds.usual.clip(min=1)
        return cls(limits, *surprise, usual, longest, alone, frozen_at, *_gaps(history, peers))

    def to_arrays(self) -> dict[str, AnyArray]:
        return LIMITS.pack(self.limits) | HABITS.pack(self)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, AnyArray]) -> Self:
        limits = Limits(**LIMITS.unpack({key: arrays[key] for key in LIMITS.keys}))
        return cls(limits, **HABITS.unpack(arrays))


def _surprise(clean: Floats, limits: Limits, peers: list[Indices]) -> tuple[Floats, Floats]:
    """Of a repeat at any time, and of one in the calmest spells of the sensor's group."""
    count = clean.shape[1]
    group = np.zeros(count, np.int64)  # 0 holds the sensors with no peers
    for label, members in enumerate(peers, 1):
        group[members] = label
    own = np.zeros((2, len(LAGS), count))
    together = np.zeros((2, len(LAGS), len(peers) + 1, len(clean)), np.float32)
    for part, block in blocks(clean):
        present = ~np.isnan(block)
        moving = present & ~limits.at_rest(part.start + np.arange(len(block))[:, None], block)
        for index, lag in enumerate(LAGS):
            judged = moving[:, :-lag] & present[:, lag:]
            for kind, cells in enumerate((judged, judged & (block[:, :-lag] == block[:, lag:]))):
                own[kind, index, part] = cells.sum(axis=1)
                for label in np.unique(group[part]):
                    together[kind, index, label, lag:] += cells[group[part] == label].sum(axis=0)
    pairs, repeats = own
    surprise = np.log((pairs + 1) / (repeats + 1)).clip(max=MAX_SURPRISE)
    for members in peers:
        typical = np.median(surprise[:, members], axis=1, keepdims=True)
        few = pairs[:, members] < MIN_PAIRS
        surprise[:, members] = np.where(few, typical, surprise[:, members])
    calm = np.zeros(together.shape[1:3])
    for place in np.ndindex(calm.shape):
        pairs, repeats = together[:, place[0], place[1]]
        if (seen := pairs > 0).any():
            share = np.quantile(repeats[seen] / pairs[seen], CALM_QUANTILE)
            calm[place] = -np.log(max(share, np.exp(-MAX_SURPRISE)))
    return surprise, np.minimum(surprise, calm[:, group])


def _gaps(history: Floats, peers: list[Indices]) -> tuple[Floats, Floats]:
    """One outage is no habit, so a sensor's longest gap does not count."""
    habitual, missing = np.zeros((2, history.shape[1]))
    for part, block in blocks(history):
        if not (absent := np.isnan(block)).any():
            continue
        runs = Runs.of(absent)
        gaps = Lengths(runs.row[runs.value], runs.length[runs.value], len(block))
        habitual[part] = gaps.longest(2)
        missing[part] = (absent.sum(axis=1) - gaps.longest()) / (len(history) - gaps.longest() + 1)
    for members in peers:
        habitual[members] = np.maximum(habitual[members], np.quantile(habitual[members], 0.75))
    misses = np.log(MISS_CHANCE) / np.log(missing.clip(min=MISS_CHANCE))
    return GAP_FACTOR * habitual, np.ceil(misses).clip(MIN_MISSES, MAX_MISSES)
