import numpy as np
import pytest

from vedette_models import Graph, edgewise_mcd, graph_gibbs, spatial_outliers
from vedette_models.rounding import rounding_step

STATIONS, FAULTY = 48, 20
XY = np.random.default_rng(0).random((STATIONS, 2))
GRAPH = Graph.from_coordinates(XY)
# Each gives the stations that it finds likely to be outliers, which is its laxer tier.
METHODS = {
    "gibbs": lambda values: graph_gibbs(GRAPH, values, cut=0.5).outlier,
    "edgewise": lambda values: edgewise_mcd(GRAPH, values).node_confidence > 0.5,
    "glg": lambda values: spatial_outliers(XY, values, sweeps=60).outlier,
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("usual", "step"), [(20, 0.5), (60, 1), (293.15, 0.1), (101_300, 100)])
@pytest.mark.parametrize(("stepped", "fault"), [(2, 0), (4, 0), (1, 10), (4, 10.26)])
@pytest.mark.slow
def test_one_step_is_no_outlier_and_hides_none(method, usual, step, stepped, fault):
    values = np.full(STATIONS, float(usual))
    values[:stepped] += step
    values[FAULTY] += fault * step
    assert np.flatnonzero(METHODS[method](values)).tolist() == [FAULTY] * bool(fault)


@pytest.mark.parametrize("method", METHODS)
def test_error_code_at_two_stations_is_not_taken_for_a_step(method):
    values = np.full(STATIONS, 20.0)
    values[[3, FAULTY]] = -999
    assert np.flatnonzero(METHODS[method](values)).tolist() == [3, FAULTY]


@pytest.mark.parametrize("compositional", [False, True])
def test_steps_in_several_quantities_blame_no_station(compositional):
    values = np.tile([20.0, 30.0, 50.0], (STATIONS, 1))
    values[:3] += [1, 0, -1]
    values[2:5] += [0, 1, -1]
    values[FAULTY] = [50, 30, 20]
    result = edgewise_mcd(GRAPH, values, compositional=compositional)
    assert np.flatnonzero(result.node_outlier).tolist() == [FAULTY]


@pytest.mark.parametrize(
    ("values", "step"),
    [
        ([0.3, 0.1 + 0.2, 0.3, 0.4, 0.4, np.nan], 0.1),
        ([20, 20, 20, 20, 20.5], 0.5),
        ([20, 20, 20, 20, 25], 0),
        ([1.01, 1.37, 1.12, 1.55], 0),
        ([7, 7, 7], 0),
        ([], 0),
    ],
)
def test_step_is_read_from_the_ties(values, step):
    assert rounding_step(np.array(values, dtype=float)) == pytest.approx(step)
