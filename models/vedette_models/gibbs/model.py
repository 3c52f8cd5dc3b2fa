"""The posterior that both samplers draw from (Kim and Kim, arXiv:2604.14517, section 3).

value = signal + effect + noise. The signal has precision Laplacian / roughness², and a flat prior
on each component's level. An effect is zero, or with probability `RATE` normal with variance
`slab`. The deviations `noise` and `roughness` have flat priors. In the paper's symbols,
τ = 1 / noise², γ = 1 / roughness², τ_δ = 1 / slab and effect = s δ.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vedette_models.arrays import Floats, Mask
from vedette_models.graph import Graph
from vedette_models.jit import kernel
from vedette_models.rounding import rounding_step

# The paper gives each station its own Beta(1, 9) rate, which integrates out to the mean.
RATE = 0.1
# Slab variances, in robust variances of the values.
PAPER_SLAB, WIDE_SLAB = 2.0, 8.0
# Standardised values and the noise stay within this factor of 1, so sums keep their precision.
RANGE = 1e6
MEDIAN_DEVIATION, UPPER_DECILE_DEVIATION = 0.6745, 1.645  # of |standard normal|
ROUNDING_DEVIATION = 6**-0.5  # in steps: that of the difference of two rounding errors


class Draw(NamedTuple):
    """One sweep of a chain. The next sweep may overwrite the arrays."""

    probability: Floats  # conditional on the rest of the state, which averages better than 0 or 1
    signal: Floats
    noise: float
    roughness: float


@dataclass(frozen=True)
class Model:
    graph: Graph  # weights scaled to a mean degree of 1
    values: Floats  # standardised; 0 where there is no observation
    observed: Mask
    slab: Floats
    tie_squares: float  # the noise's prior has the factor exp(-tie_squares / (2 noise²))
    centre: float
    scale: float

    @classmethod
    def build(cls, graph: Graph, values: Floats, wide: bool) -> "Model":
        observed = ~np.isnan(values)
        centre = float(np.median(values[observed]))
        distance = np.abs(values[observed] - centre)
        # With most values tied the median distance is 0; the rest then give the scale.
        typical = np.median(distance) or np.median(distance[distance > 0])
        scale = float(typical / MEDIAN_DEVIATION)
        standard = np.clip(values - centre, -RANGE * scale, RANGE * scale) / scale
        rounding = rounding_step(values) / scale * ROUNDING_DEVIATION
        floor = max(_tie_floor(graph, standard), min(rounding, RANGE), 1 / RANGE)
        standard = np.nan_to_num(standard)
        # A fixed slab cannot reach a reading like -9999: the noise would grow and hide it.
        slab = np.maximum(WIDE_SLAB, standard**2) if wide else np.full(graph.n, PAPER_SLAB)
        graph = Graph(graph.n, graph.edges, graph.weight * graph.n / (2 * graph.weight.sum()))
        return cls(graph, standard, observed, slab, float(observed.sum() * floor**2), centre, scale)

    def starting_effects(self) -> Floats:
        """Start with extreme values as outliers, so that they do not drag their neighbours."""
        return np.where(np.abs(self.values) > 4, self.values, 0.0)


def _tie_floor(graph: Graph, values: Floats) -> float:
    """The least noise that rounding or saturation may be hiding; 0 without ties.

    Exact ties would otherwise be evidence of no noise at all, and make every other value an
    outlier. The floor is the share of tied edges times a spread that ignores the top tenth.
    """
    steps = np.abs(np.diff(values[graph.edges])).ravel()
    steps = steps[~np.isnan(steps)]
    if not len(steps):
        return 0.0
    spread = min(np.nanquantile(part, 0.9, method="lower") for part in (steps, np.abs(values)))
    return float(np.mean(steps == 0) * spread / UPPER_DECILE_DEVIATION)


@kernel
def outlier_chance(surprise: float, variance: float, slab: float) -> float:
    """P(outlier) for a value `surprise` from its prediction, with the effect integrated out."""
    wider = variance + slab
    density_ratio = math.exp(-0.5 * surprise**2 * slab / (variance * wider))
    return 1 / (1 + (1 - RATE) / RATE * math.sqrt(wider / variance) * density_ratio)
