"""How each sensor behaves when it is well: its range, its repeats and its gaps."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from vedette_models.arrays import AnyArray, Floats, Indices
from vedette_models.formats import HABITS, LIMITS
from vedette_models.health.columns import blocks, peer_groups
from vedette_models.health.gaps import Gaps
from vedette_models.health.history import HOLD_FACTOR, MIN_HOLD, longest_normal_hold, measure_holds
from vedette_models.health.limits import Limits
from vedette_models.signals import IGNORE

# The chance of a repeat is learnt at these distances between two readings, in ticks.
LAGS = np.array([1, 2, 4, 8, 16])
MAX_SURPRISE = 4.0  # no history shows that one repeat is rarer than this
CALM_QUANTILE = 0.98  # of the ticks, by the share of sensors that repeat
MIN_PAIRS = 30  # with fewer pairs of readings, a sensor borrows its peers' chance of a repeat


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
    gaps: Gaps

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
            gaps=Gaps.unknown(len(low)),
        )

    @classmethod
    def fit(
        cls,
        history: Floats,
        clean: Floats,
        groups: ArrayLike | None = None,
        kinds: Indices | None = None,
        days: Floats | None = None,
    ) -> Self:
        """`clean` is what `clean_history` made of `history`, and `days` each tick's local time."""
        peers = peer_groups(groups)
        limits = Limits.fit(clean, peers, trim=0, kinds=kinds)
        holds = measure_holds(clean, limits)
        longest = np.maximum(longest_normal_hold(holds, peers), HOLD_FACTOR * holds.longest)
        alone = np.ones(history.shape[1])
        for members in peers:
            alone[members] = 0
        lost = np.isnan(clean[-MIN_HOLD:]) & (history[-MIN_HOLD:] == history[-1])
        frozen_at = np.where(lost.all(axis=0), history[-1], np.nan)
        surprise, usual = _surprise(clean, limits, peers), holds.usual.clip(min=1)
        gaps = Gaps.fit(history, peers, days)
        if kinds is not None:
            gaps.misses[kinds == IGNORE] = np.inf
        return cls(limits, *surprise, usual, longest, alone, frozen_at, gaps)

    def to_arrays(self) -> dict[str, AnyArray]:
        return LIMITS.pack(self.limits) | HABITS.pack(self)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, AnyArray]) -> Self:
        limits = Limits(**LIMITS.unpack({key: arrays[key] for key in LIMITS.keys}))
        own = HABITS.unpack(arrays)
        gaps = {name.removeprefix("gaps."): own.pop(name) for name in list(own) if "." in name}
        return cls(limits, gaps=Gaps(**gaps), **own)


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
