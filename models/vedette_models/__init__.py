"""The statistics: arrays in, frozen results out."""

from vedette_models.baseline import Baseline
from vedette_models.detector import Detector, Step
from vedette_models.discovery import Discovery, Equation, discover
from vedette_models.edgewise import EdgewiseResult, edgewise_mcd
from vedette_models.gibbs import GibbsResult, graph_gibbs
from vedette_models.graph import Graph
from vedette_models.patterns import patch_patterns, sensor_patterns, spline_patterns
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
