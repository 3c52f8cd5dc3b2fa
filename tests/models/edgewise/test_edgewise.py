import numpy as np
import pytest

from benchmarks import edgewise_cases as cases
from tests.models.edgewise import naive_edgewise as naive
from vedette_models import Graph, edgewise_mcd
from vedette_models.edgewise.resistance import effective_resistances
from vedette_models.edgewise.scale import qn, scales


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def field(rng, n=80, p=3):
    graph = Graph.from_coordinates(rng.uniform(size=(n, 2)))
    return graph, cases.draw_field(graph, (np.eye(p) + 1) / 2, rng)


def blamed(result):
    return np.flatnonzero(result.node_outlier).tolist()


@pytest.mark.parametrize("kind", cases.GRAPHS)
@pytest.mark.parametrize("n", [20, 150])
def test_resistances_match_the_pseudo_inverse(rng, kind, n):
    graph = cases.random_graph(kind, n, rng)
    assert effective_resistances(graph) == pytest.approx(naive.effective_resistances(graph))


def test_resistances_stay_exact_across_a_very_weak_bridge():
    i, j = [0, 1, 2, 3, 4, 5, 2], [1, 2, 0, 4, 5, 3, 3]
    graph = Graph.from_edges(7, i, j, [1] * 6 + [1e-30])
    assert effective_resistances(graph) == pytest.approx([2 / 3] * 6 + [1e30], rel=1e-12)


@pytest.mark.parametrize("n", [2, 3, 4, 11, 500])
def test_qn_matches_the_list_of_all_gaps(rng, n):
    normal = rng.normal(size=n)
    for values in (normal, normal.round(), normal.round(1), normal**9, normal > 0, 0 * normal):
        ordered = np.sort(values).astype(float)
        assert qn(ordered) == pytest.approx(naive.qn(ordered), rel=1e-12, abs=0)


@pytest.mark.parametrize("name", [*cases.SIMULATED, "france"])
def test_scores_match_the_authors_given_their_estimates(data, name):
    case, theirs = cases.stored(data / "edgewise-reference" / name)
    assert cases.rescored(case) == pytest.approx(theirs["delta_std"], abs=1e-8)


def test_f_score_is_at_least_the_authors(data):
    lead = 0
    for name in cases.SIMULATED:
        case, theirs = cases.stored(data / "edgewise-reference" / name)
        ours = edgewise_mcd(case.graph, case.values, case.covariates).outlier
        truth = theirs["flag_true_params"] > 0
        lead += cases.f_score(ours, truth) - cases.f_score(theirs["flag_final"] > 0, truth)
    assert lead >= 0


def test_lot_votes_unlike_correze_and_cantal(data):
    borders = cases.flagged_departments(data)
    assert {"CORREZE", "LOT"} in borders
    assert {"CANTAL", "LOT"} in borders


def test_scores_follow_from_the_reported_estimates(rng):
    network = cases.simulate("knn", 100, 3, 0.2, rng)
    result = edgewise_mcd(network.graph, network.values, network.covariates)
    assert result.score == pytest.approx(network.scores(result.coefficients, result.covariance))


def test_clean_data_gives_the_true_covariance_and_the_promised_flag_rate(rng):
    graph, values = field(rng, n=600)
    result = edgewise_mcd(graph, values)
    assert result.covariance == pytest.approx((np.eye(3) + 1) / 2, abs=0.15)
    assert 0.015 < result.outlier.mean() < 0.04
    assert result.node_score.mean() == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize("decimals", [0, 12])
def test_order_direction_and_units_change_nothing(rng, decimals):
    network = cases.simulate("knn", 80, 3, 0.1, rng)
    graph = Graph.from_edges(80, *network.graph.edges.T)
    values, covariates = network.values.round(decimals), network.covariates.round(decimals)
    label, order = rng.permutation(80), rng.permutation(len(graph.edges))
    i, j = rng.permuted(label[graph.edges[order]], axis=1).T
    back = np.argsort(label)
    first = edgewise_mcd(graph, values, covariates)
    second = edgewise_mcd(
        Graph.from_edges(80, i, j, 7 * graph.weight),
        (values[back] + 273.15) * [1e-9, -1.8, 1e9],
        covariates[back] * np.logspace(-6, 6, 7),
    )
    assert second.score == pytest.approx(first.score[order], rel=1e-6)
    assert second.node_score[label] == pytest.approx(first.node_score, rel=1e-6)


@pytest.mark.parametrize(("n", "p"), [(12, 6), (12, 1), (80, 3)])
@pytest.mark.parametrize("error", [100, 1e30])
@pytest.mark.parametrize("quantities", [slice(1), slice(None)])
def test_wrong_station_is_blamed_and_its_neighbours_are_not(rng, n, p, error, quantities):
    graph, values = field(rng, n, p)
    values[5, quantities] += error
    result = edgewise_mcd(graph, values.squeeze())
    assert result.node_score.argmax() == 5
    assert blamed(result) == [5]
    assert result.outlier[(graph.edges == 5).any(axis=1)].all()


def test_stations_without_values_or_neighbours_are_left_out(rng):
    graph, values = field(rng)
    twice = Graph.from_edges(161, *np.vstack([graph.edges, graph.edges + 80]).T)
    values = np.vstack([values, values + 1000, [0, 0, 0]])
    values[3, 1], values[90, 0] = np.nan, np.inf
    values.flags.writeable = False
    result = edgewise_mcd(twice, values)
    lost = np.isin(twice.edges, [3, 90]).any(axis=1)
    present = np.isfinite(values).all(axis=1)
    assert np.isnan(result.score[lost]).all()
    assert not result.outlier[lost].any()
    assert np.flatnonzero(np.isnan(result.node_score)).tolist() == [3, 90, 160]
    without = edgewise_mcd(twice.subgraph(present), values[present])
    assert result.score[~lost] == pytest.approx(without.score)


def test_redundant_columns_change_nothing(rng):
    graph, values = field(rng)
    height, ones = rng.normal(size=80), np.ones(80)
    values += 2 * height[:, None]
    plain = edgewise_mcd(graph, values, height)
    padded = edgewise_mcd(
        graph, np.c_[ones, values, 3 * values[:, 0], 5 * height], np.c_[ones, height, 2 * height]
    )
    slopes = plain.coefficients[0]
    assert slopes == pytest.approx(2, abs=0.3)
    assert padded.score == pytest.approx(plain.score)
    assert (padded.outlier == plain.outlier).all()
    assert padded.coefficients[1] == pytest.approx([0, *slopes, 3 * slopes[0], 5])
    assert padded.covariance[4, 4] == pytest.approx(9 * plain.covariance[0, 0])


def test_covariate_that_few_edges_cross_is_fitted(rng):
    graph, values = field(rng)
    town = np.arange(80) < 3
    result = edgewise_mcd(graph, values + 50 * town[:, None], np.c_[town, rng.normal(size=80)])
    assert result.coefficients[0] == pytest.approx(50, abs=2)
    assert blamed(result) == []


def test_rounding_steps_are_not_outliers_but_a_jump_is(rng):
    graph, _ = field(rng)
    graph = Graph.from_edges(80, *graph.edges.T)
    values = rng.normal(scale=0.4, size=80).round()
    values[5] = 10
    assert blamed(edgewise_mcd(graph, values)) == [5]


def test_identical_stations_agree_and_a_lone_dissenter_is_blamed(rng):
    graph, _ = field(rng)
    values = np.ones((80, 2))
    assert not edgewise_mcd(graph, values).score.any()
    values[5, 0] = 2
    assert blamed(edgewise_mcd(graph, values)) == [5]


def test_composition_ignores_each_stations_total(rng):
    graph, values = field(rng)
    values[5, 0] += 10
    shares = edgewise_mcd(graph, np.exp(values), compositional=True)
    counts = edgewise_mcd(graph, np.exp(values) * rng.uniform(1, 99, (80, 1)), compositional=True)
    assert counts.score == pytest.approx(shares.score)
    assert shares.covariance.sum(axis=0) == pytest.approx(np.zeros(3))
    assert blamed(shares) == [5]


def test_bad_input_is_explained(rng):
    graph, values = field(rng, n=6, p=6)
    with pytest.raises(ValueError, match="too few stations"):
        edgewise_mcd(graph, values)
    with pytest.raises(ValueError, match="too few stations"):
        edgewise_mcd(graph, np.full(6, np.nan))
    with pytest.raises(ValueError, match="covariates has shape"):
        edgewise_mcd(graph, values, np.ones(5))
    with pytest.raises(ValueError, match="must be positive"):
        edgewise_mcd(graph, values, compositional=True)


def test_confidence_is_over_99_percent_just_where_a_station_is_blamed(rng):
    graph, values = field(rng)
    values[:8, 0] += np.arange(8)
    result = edgewise_mcd(graph, values)
    assert 0 < result.node_outlier.sum() < 8
    assert ((result.node_confidence > 0.99) == result.node_outlier).all()


def test_scale_of_many_edges_is_close_to_their_exact_qn(rng):
    differences = rng.standard_t(3, (3000, 4))
    exact = [qn(np.sort(np.r_[column, -column])) for column in differences.T]
    assert scales(differences) == pytest.approx(exact, rel=0.02)
