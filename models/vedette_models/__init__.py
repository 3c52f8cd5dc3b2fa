"""The statistics: arrays in, frozen results out. No files, sockets, clocks or Ray.

A running field meets them in this order: `health` sets aside readings from broken sensors,
`signals` turns running totals into rates and angles into deviations, `baseline` says what normal
looks like, with a daily and weekly `routine`, and `detection` plans the reads and finds changes.
For a sweep, `comparison` prepares the readings and gives them, with a `graph` of neighbours, to
`gibbs` and `edgewise`, which allow for `rounding`. `spatial` and `discovery` explain an alarm on
request. `formats` says how each model is saved and migrated, and `jit` how kernels are compiled and
cached, for which alone it reads files. `arrays`, `errors` and `convergence` are shared by all, and
`fitting` only lets old pickles load.

The names in `__all__` are public and keep their meaning. Everything else is internal.
"""

from vedette_models.baseline.model import Baseline
from vedette_models.detection.detector import Detector, Step
from vedette_models.detection.patterns import patch_patterns, sensor_patterns, spline_patterns
from vedette_models.discovery import Discovery, Equation, discover
from vedette_models.edgewise import EdgewiseResult, edgewise_mcd
from vedette_models.gibbs import GibbsResult, graph_gibbs
from vedette_models.graph import Graph
from vedette_models.spatial import SpatialDiagnostics, SpatialResult, spatial_outliers

__all__ = [
    "Baseline",
    "Detector",
    "Discovery",
    "EdgewiseResult",
    "Equation",
    "GibbsResult",
    "Graph",
    "SpatialDiagnostics",
    "SpatialResult",
    "Step",
    "discover",
    "edgewise_mcd",
    "graph_gibbs",
    "patch_patterns",
    "sensor_patterns",
    "spatial_outliers",
    "spline_patterns",
]
