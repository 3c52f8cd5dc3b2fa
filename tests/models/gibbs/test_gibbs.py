import numpy as np
import pytest

from tests.models.gibbs.naive_gibbs import exact_posterior
from vedette_models import Graph, gibbs, graph_gibbs


@pytest.fixture(params=["dense", "sparse"])
def sampler(request, monkeypatch):
    if request.param == "sparse":
        monkeypatch.setattr(gibbs, "MAX_DENSE", 0)


def field(n=80, noise=0.1):
    rng = np.random.default_rng(0)
    xy = rng.random((n, 2))
    signal = np.sin(3 * xy[:, 0]) + xy[:, 1]
    return Graph.from_coordinates(xy), signal, signal + noise * rng.standard_normal(n)


def flagged(graph, values, **options):
    return np.flatnonzero(graph_gibbs(graph, values, **options).outlier).tolist()


@pytest.mark.parametrize("priors", ["wide", "paper"])
@pytest.mark.slow
def test_posterior_matches_enumeration_with_a_gap_and_two_components(sampler, priors):
    i, j = [0, 1, 2, 3, 4, 0, 1, 6, 7], [1, 2, 3, 4, 5, 2, 5, 7, 8]
    graph = Graph.from_edges(9, i, j, [1, 2, 0.5, 1, 3, 1, 0.3, 1, 2])
    values = np.array([0.1, 0.3, 2.9, np.nan, 0.7, 0.45, 1.0, 1.3, 1.15])
    probability, signal = exact_posterior(graph, values, wide=priors == "wide")
    result = graph_gibbs(graph, values, priors=priors, sweeps=4000)
    assert 0.2 < probability[2] < 0.95
    np.testing.assert_allclose(result.probability, probability, atol=0.025)
    np.testing.assert_allclose(result.signal, signal, atol=0.04)


@pytest.mark.parametrize("noise", [0.01, 0.2, 10])
@pytest.mark.slow
def test_dense_and_sparse_samplers_agree(monkeypatch, noise):
    graph, _, values = field(150, noise)
    values[:6] += max(noise, 0.1) * np.arange(2, 8)
    values[20:40] = np.nan
    dense = graph_gibbs(graph, values, sweeps=800)
    monkeypatch.setattr(gibbs, "MAX_DENSE", 0)
    sparse = graph_gibbs(graph, values, sweeps=800)
    np.testing.assert_allclose(sparse.probability, dense.probability, atol=0.04)
    np.testing.assert_allclose(sparse.signal, dense.signal, atol=0.05 * np.nanstd(values))
    assert max(dense.rhat, sparse.rhat) < 1.1


def test_clean_snapshots_are_seldom_flagged():
    graph, _, _ = field(40)
    snapshots = np.random.default_rng(1).standard_normal((30, 40))
    assert sum(bool(flagged(graph, values)) for values in snapshots) <= 3


@pytest.mark.parametrize("wild", [-9999, 1e30])
def test_a_wild_reading_does_not_hide_a_modest_outlier(sampler, wild):
    graph, _, values = field()
    values[3] += 1.5
    values[9] = wild
    assert flagged(graph, values) == [3, 9]


@pytest.mark.parametrize(("unit", "offset"), [(1e-9, 0), (1.8, 32), (1e6, -1e9)])
def test_unit_and_offset_do_not_matter(sampler, unit, offset):
    graph, _, values = field()
    plain, moved = graph_gibbs(graph, values), graph_gibbs(graph, unit * values + offset)
    np.testing.assert_allclose(moved.probability, plain.probability, atol=1e-6)
    np.testing.assert_allclose((moved.signal - offset) / unit, plain.signal, atol=1e-6)


def test_seed_decides_the_result_and_read_only_values_work(sampler):
    graph, _, values = field()
    values.flags.writeable = False
    first, again, other = (graph_gibbs(graph, values, seed).probability for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_stations_without_a_value_are_filled_in_and_never_flagged(sampler):
    graph, signal, values = field()
    values[::4] = np.nan
    result = graph_gibbs(graph, values)
    assert not result.probability[::4].any()
    assert np.std((result.signal - signal)[::4]) < 0.5 * signal.std()


def test_isolated_stations_and_pairs_are_not_judged(sampler):
    graph, _, values = field()
    values[3] += 1.5
    i, j = np.vstack([graph.edges, [[81, 82], [83, 84]]]).T
    graph = Graph.from_edges(86, i, j, np.r_[graph.weight, 1, 1])
    result = graph_gibbs(graph, np.r_[values, 50, 0, 90, 7, np.nan, np.nan])
    assert np.flatnonzero(result.outlier).tolist() == [3]
    assert not result.probability[80:].any()
    assert result.signal[80:85].tolist() == [50, 0, 90, 7, 7]
    assert np.isfinite(result.signal[85])


def test_constant_values_have_no_outliers():
    result = graph_gibbs(field()[0], np.full(80, 0.1))
    assert not result.probability.any()
    assert (result.signal == 0.1).all()


def test_components_that_are_each_constant_have_no_outliers(sampler):
    graph = Graph.from_coordinates(np.r_[np.arange(8), 100 + np.arange(8)][:, None], k=2)
    result = graph_gibbs(graph, np.repeat([1.0, 5.0], 8))
    assert result.probability.max() < 0.1


def test_one_station_that_differs_from_a_constant_is_flagged(sampler):
    assert flagged(field()[0], 20.0 + (np.arange(80) == 5)) == [5]


def test_rounding_makes_no_outliers_and_hides_none(sampler):
    values = np.round(np.random.default_rng(2).normal(20, 0.45, 80))
    values[5] += 6
    assert flagged(field()[0], values) == [5]


def test_rhat_exposes_chains_that_are_too_short(monkeypatch):
    monkeypatch.setattr(gibbs, "MAX_DENSE", 0)
    graph, _, values = field(400)
    assert graph_gibbs(graph, values, sweeps=6).rhat > 1.2


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (np.r_[1, 2, 3, 4, np.full(76, np.nan)], {}, "too few stations: 4 have a value"),
        (np.full(80, np.nan), {}, "too few stations: 0"),
        (np.zeros(79), {}, "expected 80"),
        (np.r_[0, np.inf, np.zeros(78)], {}, r"values\[1\] is infinite"),
        (np.zeros(80), {"cut": 50}, "cut is 50"),
        (np.zeros(80), {"priors": "flat"}, "priors is 'flat'"),
        (np.zeros(80), {"sweeps": 1}, "sweeps is 1"),
    ],
)
def test_bad_input_is_explained(values, options, message):
    with pytest.raises(ValueError, match=message):
        graph_gibbs(field()[0], values, **options)
