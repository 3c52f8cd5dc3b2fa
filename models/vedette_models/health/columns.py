"""Statistics of each sensor of a history, taken a few sensors at a time to spare memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from vedette_models.arrays import AnyArray, Floats, Indices

BLOCK_CELLS = 500_000
# Among fewer sensors, the odd one out cannot be told.
MIN_PEERS = 3


def blocks(history: Floats) -> Iterator[tuple[slice, Floats]]:
    """Copies, as sensors x ticks, with NaN for whatever is not finite."""
    width = max(BLOCK_CELLS // max(len(history), 1), 1)
    for start in range(0, history.shape[1], width):
        part = slice(start, start + width)
        block = history[:, part].T.copy()
        block[np.isinf(block)] = np.nan
        yield part, block


def peer_groups(groups: ArrayLike | None) -> list[Indices]:
    """The sensors of each quantity that has enough of them."""
    if groups is None:
        return []
    labels = np.asarray(groups)
    order = np.argsort(labels, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    return [part for part in parts if len(part) >= MIN_PEERS and labels[part[0]] >= 0]


@dataclass(frozen=True)
class Runs:
    """Stretches of equal entries within the rows of a block. NaN entries are passed over."""

    row: Indices
    length: Indices
    value: AnyArray

    @classmethod
    def of(cls, block: AnyArray) -> Self:
        present = ~np.isnan(block)
        rows, values = np.repeat(np.arange(len(block)), present.sum(axis=1)), block[present]
        first = np.ones(len(values), bool)
        first[1:] = (values[1:] != values[:-1]) | (rows[1:] != rows[:-1])
        starts = np.flatnonzero(first)
        return cls(rows[starts], np.diff(starts, append=len(values)), values[starts])


class Lengths:
    """The sorted lengths of each row's runs. A row with too few runs answers 0."""

    def __init__(self, row: Indices, length: Indices, rows: int) -> None:
        self.count = np.bincount(row, minlength=rows)
        self._end = np.cumsum(self.count)
        base = length.max(initial=0) + 1
        self._sorted = np.append(np.sort(row * base + length) % base, 0)

    def longest(self, rank: int = 1) -> Indices:
        return np.asarray(self._sorted[np.where(self.count >= rank, self._end - rank, -1)])
