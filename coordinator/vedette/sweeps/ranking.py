"""The result of sweeping a table: its stations and edges, most suspect first."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from vedette.wording import plural

# A station is likely to be an outlier when that is more probable than not.
LIKELY = 0.5


def tiers(probability: NDArray[np.float64], certain: NDArray[np.bool_]) -> NDArray[np.str_]:
    return np.select([certain, probability > LIKELY], ["certain", "likely"], "")


@dataclass(frozen=True, eq=False)
class EdgeScores:
    """Most suspect first."""

    ends: NDArray[np.intp]  # edges x 2
    score: NDArray[np.float64]
    flagged: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Ranking:
    """Arrays over stations are in the table's order."""

    method: str
    score_name: str
    order: NDArray[np.intp]  # most suspect first, and those without a score last
    score: NDArray[np.float64]
    flagged: NDArray[np.bool_]  # over the cut
    tier: NDArray[np.str_]  # "certain", "likely" or "", whatever the cut
    expected: NDArray[np.float64] | None = None  # stations x quantities
    edges: EdgeScores | None = None
    rhat: float | None = None
    notes: tuple[str, ...] = ()
    details: dict[str, NDArray[np.float64]] = field(default_factory=dict)  # as `expected` is

    def summary(self) -> str:
        counts = [(self.flagged, "station")]
        if self.edges:
            counts.append((self.edges.flagged, "edge"))
        parts = (f"{flags.sum():,} of {plural(len(flags), noun)}" for flags, noun in counts)
        certain, likely = (np.sum(self.tier == tier) for tier in ("certain", "likely"))
        return f"{' and '.join(parts)} flagged; {certain:,} certain, {likely:,} likely"
