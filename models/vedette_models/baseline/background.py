"""The background of a field that measures several quantities: each has factors of its own.

Factors fitted to all of them at once are spent on pairs, such as one station's temperature and
humidity, and such a factor takes in that station's fault.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from vedette_models.arrays import Floats, Indices, Mask, Singles
from vedette_models.baseline.factors import RANKS, Factors, choose_rank, fit_factors
from vedette_models.baseline.innovations import score_memory

MIN_GROUP = 10  # sensors; smaller groups share their factors with one another
TOTAL_RANK, LEAST_RANK = 2 * RANKS[-1], 2  # what the groups divide, as a tick's cost grows with it


@dataclass(frozen=True)
class Background:
    """Which sensors share factors, and how many."""

    members: list[Indices | slice]
    ranks: list[int]

    @classmethod
    def choose(
        cls, history: Singles, ticks: Indices, varies: Mask, groups: Indices | None, folds: int
    ) -> Self:
        """`groups` has a label for each sensor, equal for those of one quantity."""
        labels = np.zeros(len(varies), np.int64) if groups is None else groups + 1
        large = np.bincount(labels, varies) >= MIN_GROUP
        labels = np.where(large[labels], labels, 0)
        parts = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        most = max(TOTAL_RANK // max(sum(bool(varies[p].any()) for p in parts), 1), LEAST_RANK)
        ranks = [
            choose_rank(history, ticks, part[varies[part]], folds, most)
            if varies[part].any()
            else 0
            for part in parts
        ]
        # A slice spares a field of one quantity a copy of its history.
        return cls([*parts] if len(parts) > 1 else [slice(None)], ranks)

    def groups(self, count: int) -> Indices:
        """Each sensor's place in `members`."""
        groups = np.zeros(count, np.int64)
        for group, members in enumerate(self.members):
            groups[members] = group
        return groups

    def fit(self, history: Singles) -> tuple[Factors, Floats]:
        """The factors, turned so that their scores forget independently, and each one's memory."""
        mean, noise_sd = np.zeros((2, history.shape[1]))
        loadings, memory = np.zeros((len(mean), sum(self.ranks))), np.zeros(sum(self.ranks))
        for members, rank, end in zip(self.members, self.ranks, np.cumsum(self.ranks), strict=True):
            own = history[:, members]
            if np.isnan(own).all():
                noise_sd[members] = 1
                continue
            factors = fit_factors(own, rank)
            rotation, memory[end - rank : end] = score_memory(factors.scores(own))
            loadings[members, end - rank : end] = factors.loadings @ rotation
            mean[members], noise_sd[members] = factors.mean, factors.noise_sd
        return Factors(mean, loadings, noise_sd), memory
