import numpy as np
import pytest

from vedette_models import Graph
from vedette_models import graph as graph_module


def edge_set(graph):
    return set(map(tuple, graph.edges.tolist()))


def test_edges_keep_their_order_and_direction():
    graph = Graph.from_edges(4, [2, 0], [1, 1], [3, 0.5])
    assert graph.edges.tolist() == [[2, 1], [0, 1]]
    expected = [[0.5, -0.5, 0, 0], [-0.5, 3.5, -3, 0], [0, -3, 3, 0], [0, 0, 0, 0]]
    assert graph.laplacian().toarray().tolist() == expected
    assert graph.components().tolist() == [0, 0, 0, 1]


def test_subgraph_renumbers_in_order():
    graph = Graph.from_edges(4, [0, 3, 1], [1, 2, 2], [1, 2, 3]).subgraph(np.arange(4) != 1)
    assert (graph.n, graph.edges.tolist(), graph.weight.tolist()) == (3, [[2, 1]], [2])


@pytest.mark.parametrize(
    ("i", "j", "weight", "message"),
    [
        ([0, 1], [1, 1], None, "edge 1 .* is a loop"),
        ([0, 1], [1, 0], None, "edge 1 .* repeats"),
        ([0], [3], None, r"j\[0\] is 3"),
        ([0.5], [1], None, r"i\[0\] is 0.5"),
        ([0], [1], [0], "positive, finite weight"),
        ([0], [1], [np.nan], "positive, finite weight"),
        ([0], [1, 2], None, "one entry per edge"),
    ],
)
def test_bad_edges_are_explained(i, j, weight, message):
    with pytest.raises(ValueError, match=message):
        Graph.from_edges(3, i, j, weight)


def test_us_stations_give_the_published_graph(data):
    nodes = np.loadtxt(data / "us-stations/nodes.csv", delimiter=",", skiprows=1)
    edges = np.loadtxt(data / "us-stations/edges.csv", delimiter=",", skiprows=1)
    graph = Graph.from_coordinates(nodes[:, [2, 1]], geographic=True)
    np.testing.assert_array_equal(graph.edges, edges[:, :2])
    np.testing.assert_allclose(graph.weight, np.maximum(edges[:, 3], graph_module.MIN_WEIGHT))


def test_neighbours_are_found_across_the_date_line():
    lat_lon = [[0, 179], [0, -179], [0, 170], [0, 169]]
    assert edge_set(Graph.from_coordinates(lat_lon, k=1, geographic=True)) == {(0, 1), (2, 3)}


def test_stations_in_one_place_all_get_neighbours():
    graph = Graph.from_coordinates(np.zeros((20, 2)), k=3)
    assert graph.adjacency().sum(axis=1).min() >= 3


def test_a_remote_station_stays_attached_and_an_unplaced_one_is_isolated():
    xy = np.vstack([np.random.default_rng(0).random((300, 2)), [[1e6, 0], [np.nan, 0]]])
    assert Graph.from_coordinates(xy).components().tolist() == [0] * 301 + [1]


@pytest.mark.parametrize("n", [0, 1, 2, 5])
def test_few_stations_are_all_joined(n):
    assert len(Graph.from_coordinates(np.arange(n)[:, None]).edges) == n * (n - 1) // 2


def test_history_joins_the_best_correlated():
    history = np.random.default_rng(0).standard_normal((50, 30))
    correlation = np.corrcoef(history.T) - 2 * np.eye(30)
    best = np.argsort(-correlation)[:, :3]
    graph = Graph.from_history(1e9 + history, k=3)
    assert edge_set(graph) == {(min(i, j), max(i, j)) for i in range(30) for j in best[i]}
    np.testing.assert_allclose(graph.weight, correlation[tuple(graph.edges.T)], atol=1e-5)


def test_history_isolates_constant_empty_and_opposed_stations():
    wave = np.sin(np.arange(60))
    history = np.column_stack([wave, 2 * wave, -wave, np.full(60, 0.1), np.full(60, np.nan)])
    history[::7, [0, 3]] = np.nan
    assert edge_set(Graph.from_history(history)) == {(0, 1)}


def test_split_search_finds_most_of_the_exact_neighbours(monkeypatch):
    rng = np.random.default_rng(0)
    history = np.sin(rng.normal(0, 5, (100, 2)) @ rng.random((2, 1000)) + 6 * rng.random((100, 1)))
    exact = edge_set(Graph.from_history(history))
    monkeypatch.setattr(graph_module, "MAX_GROUP", 100)
    assert len(exact & edge_set(Graph.from_history(history))) > 0.95 * len(exact)
