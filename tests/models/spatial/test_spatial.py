from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

from benchmarks.samplers import PROCESSES, spatial_geweke
from benchmarks.spatial import study
from benchmarks.spatial_cases import survey
from vedette_models import spatial_outliers
from vedette_models.spatial import MAX_STATIONS, MODELS, diagnostics, kernels
from vedette_models.spatial.chain import Chain
from vedette_models.spatial.checks import checked_survey
from vedette_models.spatial.model import Survey

CASE = survey(0, 0)
SPIKED = CASE.values + 6 * (np.arange(30) == 4)


def settled_chain(model="glg", nugget=True, faults=False):
    standard = Survey.of(CASE.xy, SPIKED, CASE.xy, model, 0.5, nugget)
    chain = Chain(standard, faults, np.random.default_rng(0))
    for _ in range(100):
        chain.sweep()
    return chain


@pytest.mark.parametrize("process", PROCESSES, ids=str)
@pytest.mark.slow
def test_sampler_passes_gewekes_test(process):
    assert spatial_geweke(process, 700) < 3.8


def test_gewekes_test_notices_a_wrong_sampler():
    def spoil(chain):
        chain.shape = replace(chain.shape, log_weights=chain.shape.log_weights + 0.03)

    assert spatial_geweke(PROCESSES[3], 700, spoil) > 3.8


@pytest.mark.parametrize("smoothness", [0.5, 1.5, 2.5])
def test_correlation_is_materns(smoothness):
    x = np.sqrt(2 * smoothness) * 0.3 / 0.7
    expected = 2 ** (1 - smoothness) / gamma(smoothness) * x**smoothness * kv(smoothness, x)
    found = kernels.correlations(np.array([[0, 0.3], [0.3, 0]]), 0.7, smoothness)
    assert found[0, 1] == pytest.approx(expected)


@pytest.mark.parametrize("nugget", [False, True])
def test_visits_keep_the_precision_in_step(nugget):
    chain = settled_chain(nugget=nugget, faults=True)
    np.testing.assert_allclose(chain.precision @ chain.shape.covariance(), np.eye(30), atol=1e-6)


def test_residuals_are_white_under_the_process():
    chain = settled_chain()
    rest, covariance = chain.rest, chain.variance * chain.shape.covariance()
    assert np.sum(diagnostics.residuals(chain) ** 2) == pytest.approx(
        rest @ np.linalg.solve(covariance, rest)
    )


def test_predictive_terms_are_krigings():
    chain = settled_chain("gaussian")
    rest, covariance = chain.rest, chain.variance * chain.shape.covariance()
    weights = np.linalg.solve(covariance[1:, 1:], covariance[0, 1:])
    given = stats.norm(weights @ rest[1:], np.sqrt(covariance[0, 0] - weights @ covariance[0, 1:]))
    expected = [stats.norm.sf(rest[0] / np.sqrt(covariance[0, 0])), given.logpdf(rest[0])]
    found = diagnostics.predictive_terms(chain)[:3, 0]
    np.testing.assert_allclose(found, [*expected, given.sf(rest[0])])


def test_savage_dickey_ratio_counts_the_draws_near_a_weight_of_one():
    chain, near, densities = settled_chain(), [], []
    for _ in range(3000):
        chain.sweep()
        near.append(np.abs(chain.shape.log_weights) < 0.1)
        densities.append(diagnostics.predictive_terms(chain)[3])
    assert np.mean(densities) == pytest.approx(np.mean(near) / 0.2, rel=0.05)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.slow
def test_every_diagnostic_points_at_a_spike(model):
    found = spatial_outliers(CASE.xy, SPIKED, model)
    shown = found.diagnostics
    assert found.outlier[4]
    assert abs(found.expected[4] - CASE.values[4]) < 3 * found.deviation[4] < 3
    assert shown.residual.argmax() == shown.tail_probability().argmax() == 4
    assert shown.concordance.argmin() == shown.cpo.argmin() == shown.cpo_p.argmin() == 4
    assert shown.savage_dickey[4] < 0.3 if model == "glg" else np.isnan(shown.savage_dickey).all()
    pairs = shown.pair_probability(1.0)
    np.testing.assert_allclose(pairs.diagonal(), shown.tail_probability(1.0))
    assert (pairs <= pairs.diagonal() + 1e-12).all()


@pytest.mark.slow
def test_default_verdict_spares_clean_surveys_and_finds_most_sites_that_are_far_off():
    assert study("glg", 0, range(12), sweeps=200)[:, 3].mean() < 1
    _, far, found, _, _ = sum(
        study("glg", count, range(6), sweeps=200).sum(axis=0) for count in (3, 8)
    )
    assert found > far / 2


def test_units_of_values_and_places_do_not_matter():
    plain = spatial_outliers(CASE.xy, SPIKED, sweeps=40)
    other = spatial_outliers(1000 * CASE.xy + 5e5, 1e-6 * SPIKED + 273, sweeps=40)
    np.testing.assert_allclose(other.probability, plain.probability, atol=0.02)
    np.testing.assert_allclose(other.diagnostics.cpo, 1e6 * plain.diagnostics.cpo, rtol=0.01)


@pytest.mark.slow
def test_covariate_explains_a_station_that_is_otherwise_odd():
    height = np.random.default_rng(1).normal(0, 0.2, 30) + 4 * (np.arange(30) == 4)
    values = CASE.values + 3 * height
    assert spatial_outliers(CASE.xy, values).outlier[4]
    assert not spatial_outliers(CASE.xy, values, covariates=height).outlier[4]


@pytest.mark.parametrize("correlation", ["exponential", "matern"])
@pytest.mark.slow
def test_twins_gaps_and_a_wild_value(correlation):
    xy, values = np.vstack([CASE.xy, CASE.xy[:3]]), np.append(CASE.values, CASE.values[:3] + 0.1)
    values[7], values[31] = np.nan, 1e12
    found = spatial_outliers(xy, values, correlation=correlation, nugget=False)
    assert found.outlier[[0, 1, 2, 7, 30, 31, 32]].tolist() == [0, 0, 0, 0, 0, 1, 0]
    assert found.probability[7] == 0
    assert np.flatnonzero(np.isnan(found.diagnostics.cpo_p + found.expected)).tolist() == [7]


def test_constant_survey_has_no_outlier_until_one_value_differs():
    assert not spatial_outliers(CASE.xy, np.full(30, 20.1), sweeps=60).outlier.any()
    found = spatial_outliers(CASE.xy, 20.1 + (np.arange(30) == 4), sweeps=60)
    assert np.flatnonzero(found.outlier).tolist() == [4]


def test_fill_value_hides_no_other_outlier_and_rounding_makes_none():
    found = spatial_outliers(CASE.xy, np.where(np.arange(30) == 9, 9.97e36, SPIKED), sweeps=100)
    assert found.outlier[[4, 9]].all()
    assert abs(found.expected[9] - CASE.values[9]) < 3
    coarse = np.random.default_rng(0).normal(20, 0.04, 30).round(1)
    assert np.count_nonzero(coarse != 20) >= 4
    assert spatial_outliers(CASE.xy, coarse, sweeps=100).outlier.sum() <= 1


def test_network_across_the_date_line_stays_in_one_piece():
    degrees = np.add(CASE.xy, [-0.5, 179.5])
    degrees[:, 1] = (degrees[:, 1] + 180) % 360 - 180
    on_sphere = Survey.of(CASE.xy, SPIKED, CASE.xy, "glg", 0.5, True).distances
    found, _ = checked_survey(degrees, SPIKED, None, "glg", "exponential", 1.5, True, True)
    np.testing.assert_allclose(found.distances, on_sphere, atol=1e-3)
    assert cdist(degrees, degrees).max() > 300


@pytest.mark.parametrize(
    ("xy", "values", "options", "message"),
    [
        (CASE.xy[:5], SPIKED[:5], {}, "too few stations"),
        (CASE.xy[1:], SPIKED, {}, "xy has shape"),
        (CASE.xy * 0, SPIKED, {}, "at one place"),
        (CASE.xy, SPIKED * np.inf, {}, r"values\[0\] is infinite"),
        (CASE.xy, SPIKED, {"model": "cauchy"}, "model is 'cauchy'"),
        (np.zeros((MAX_STATIONS + 1, 2)), np.zeros(MAX_STATIONS + 1), {}, "or use graph Gibbs"),
    ],
)
def test_bad_arguments_are_named(xy, values, options, message):
    with pytest.raises(ValueError, match=message):
        spatial_outliers(xy, values, **options)
