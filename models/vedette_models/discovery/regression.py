"""A library and a target, boiled down to a triangle whose size does not depend on the samples."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from vedette_models.arrays import Floats, Indices, Mask
from vedette_models.discovery.inflation import inflation

MAX_TERMS = 300
MIN_SAMPLES = 5
# A term that earlier ones reproduce to within this share of its size says nothing of its own.
REDUNDANT = 1e-7
BLOCK_ROWS = 8192


@dataclass(frozen=True, eq=False)
class Regression:
    """The kept terms and the target each have a mean square of 1."""

    root: Floats  # its products are those of [terms, target], over `inflation`
    kept: Indices
    constant: Mask  # of the kept terms
    units: Floats  # turn a kept term's coefficient into the original units
    redundant: dict[int, tuple[int, ...]]
    samples: int
    inflation: float
    target_size: float

    @property
    def effective_samples(self) -> float:
        return self.samples / self.inflation

    @classmethod
    def of(cls, library: ArrayLike, target: ArrayLike, independent: bool) -> Self:
        table = _checked(library, target)
        peaks = np.abs(table).max(axis=0)  # first, so that no square overflows
        table /= np.where(peaks > 0, peaks, 1)
        root = np.zeros((0, table.shape[1]))
        for start in range(0, len(table), BLOCK_ROWS):
            rows = np.vstack([root, table[start : start + BLOCK_ROWS]])
            root = np.asarray(np.linalg.qr(rows, mode="r"))
        sizes = np.linalg.norm(root, axis=0) / np.sqrt(len(table))
        if not sizes[-1]:
            raise ValueError("the target is 0 throughout, so there is no equation to find")
        redundant = _redundant(root[:, :-1], ample=len(table) > table.shape[1])
        kept = np.array([k for k in range(table.shape[1] - 1) if k not in redundant], np.int64)
        if not len(kept):
            raise ValueError("every term of the library is 0 throughout; give other terms")
        excess = 1.0 if independent else inflation(table, root, kept)
        columns = np.append(kept, -1)
        scaled = np.ascontiguousarray(root[:, columns] / sizes[columns] / np.sqrt(excess))
        sizes *= peaks
        constant, units = np.ptp(table, axis=0)[kept] == 0, sizes[-1] / sizes[kept]
        return cls(scaled, kept, constant, units, redundant, len(table), excess, sizes[-1])


def _checked(library: ArrayLike, target: ArrayLike) -> Floats:
    """The rows that have no NaN, with the target as the last column."""
    terms, wanted = np.asarray(library, dtype=float), np.asarray(target, dtype=float)
    if terms.ndim != 2 or wanted.shape != terms.shape[:1]:
        raise ValueError(
            f"library has shape {terms.shape} and target {wanted.shape}; "
            "expected samples x terms, and one value for each sample"
        )
    if not 1 <= terms.shape[1] <= MAX_TERMS:
        raise ValueError(f"the library has {terms.shape[1]} terms; give 1 to {MAX_TERMS}")
    table = np.column_stack([terms, wanted])
    if np.isinf(table).any():
        row = np.argwhere(np.isinf(table))[0, 0]
        raise ValueError(f"sample {row} holds an infinite value; use NaN to leave it out")
    table = table[~np.isnan(table).any(axis=1)]
    if len(table) < MIN_SAMPLES:
        raise ValueError(f"only {len(table)} samples have no gap; give at least {MIN_SAMPLES}")
    return np.asarray(table)


def _redundant(root: Floats, ample: bool) -> dict[int, tuple[int, ...]]:
    """With fewer samples than terms, any term is a sum of others, so only twins count."""
    sizes, found, kept = np.linalg.norm(root, axis=0), {}, list[int]()
    unit = root / np.where(sizes > 0, sizes, 1)
    for term, column in enumerate(unit.T):
        makers = kept if ample or not kept else [kept[np.abs(column @ unit[:, kept]).argmax()]]
        parts = np.linalg.lstsq(unit[:, makers], column)[0]
        if np.linalg.norm(column - unit[:, makers] @ parts) < REDUNDANT:
            found[term] = tuple(np.array(makers, int)[np.abs(parts) > 1e-4].tolist())
        else:
            kept.append(term)
    return found
