"""The statistics: arrays in, frozen results out."""

from vedette_models.baseline import Baseline
from vedette_models.detector import Detector, Step
from vedette_models.edgewise import EdgewiseResult, edgewise_mcd
from vedette_models.gibbs import GibbsResult, graph_gibbs
from vedette_models.graph import Graph
from vedette_models.patterns import patch_patterns, sensor_patterns, spline_patterns

__all__ = [
    "Baseline",
    "Detector",
    "EdgewiseResult",
    "GibbsResult",
    "Graph",
    "Step",
    "edgewise_mcd",
    "graph_gibbs",
    "patch_patterns",
    "sensor_patterns",
    "spline_patterns",
]
