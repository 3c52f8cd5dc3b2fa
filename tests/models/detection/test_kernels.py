import numpy as np
import pytest
from scipy import sparse, stats

from tests.models.detection import naive
from vedette_models import Baseline, Detector, spline_patterns
from vedette_models.baseline.projection import background_basis, without_background
from vedette_models.detection import diffuse, paper_rule, tick
from vedette_models.detection.arguments import RULES
from vedette_models.detection.spike_slab import (
    PAPER,
    absorb,
    index_patterns,
    quiet_posterior,
    reads_behind,
)
from vedette_models.detection.suspects import PATTERN_SHARE, SENSOR_SHARE, find_suspects

SENSORS = 15
PATTERNS = {
    "one per sensor": np.eye(SENSORS),
    "splines": spline_patterns(SENSORS, 8).toarray(),
    "dense": np.random.default_rng(0).normal(0, 0.3, (SENSORS, 4)),
}


@pytest.mark.parametrize(("count", "rank"), [(8, 3), (2, 5), (4, 0)])
def test_background_removal_agrees_with_its_twin(count, rank):
    rng = np.random.default_rng(0)
    loadings, values = rng.normal(0, 3, (SENSORS, rank)), rng.normal(size=count)
    sensors = rng.permutation(SENSORS)[:count]
    rest = without_background(background_basis(loadings, sensors), values)
    np.testing.assert_allclose(rest, values - naive.hat(loadings[sensors]) @ values)


@pytest.mark.parametrize("name", PATTERNS)
def test_update_statistic_sampling_and_suspects_agree_with_their_twins(name):
    rng = np.random.default_rng(1)
    dense, loadings = PATTERNS[name], rng.normal(size=(SENSORS, 2))
    patterns = index_patterns(sparse.csr_array(dense))
    posterior = quiet_posterior(patterns, PAPER, 0.4)
    twin = naive.Posterior(dense, loadings, PAPER, 0.4)
    for now in range(40):
        sensors = rng.permutation(SENSORS)[: rng.integers(1, 9)]
        field = loadings @ rng.normal(size=2) + rng.normal(size=SENSORS)
        values = (field + 8 * dense[:, 2] * (now > 20))[sensors]
        basis = background_basis(loadings, sensors)
        absorb(patterns, posterior, PAPER, basis, sensors, values)
        twin.absorb(sensors, values)

        for part in ("inclusion", "size", "variance"):
            np.testing.assert_allclose(getattr(posterior, part), getattr(twin, part), atol=1e-9)
        statistic = paper_rule.statistic(patterns, posterior, basis, sensors, values)
        assert statistic == pytest.approx(twin.statistic(sensors, values))
        scores = paper_rule.thompson_scores(
            patterns, posterior, np.arange(SENSORS), np.random.default_rng(now)
        )
        expected = twin.thompson_scores(np.random.default_rng(now))
        np.testing.assert_allclose(scores, expected, atol=1e-9)
        named, sizes = find_suspects(
            patterns, posterior, loadings, sensors, values, np.zeros(SENSORS)
        )
        change = twin.change(sensors, values, PATTERN_SHARE)
        assert set(named) == set(np.flatnonzero(abs(change) > SENSOR_SHARE * abs(change).max()))
        np.testing.assert_allclose(sizes, change[named])


@pytest.mark.parametrize("name", PATTERNS)
def test_the_estimates_evidence_is_the_likelihood_ratio_of_last_ticks_estimate(name):
    rng = np.random.default_rng(1)
    dense, loadings = PATTERNS[name], rng.normal(size=(SENSORS, 2))
    patterns = index_patterns(sparse.csr_array(dense))
    posterior = quiet_posterior(patterns, diffuse.THIN, 0.4)
    twin, ratio, expected = naive.Posterior(dense, loadings, diffuse.THIN, 0.4), 0.0, 0.0
    for _ in range(30):
        sensors = rng.permutation(SENSORS)[: rng.integers(1, 9)]
        values = (loadings @ rng.normal(size=2) + rng.normal(0.5, 1, SENSORS))[sensors]
        covariance = loadings[sensors] @ loadings[sensors].T + np.eye(len(sensors))
        density = stats.multivariate_normal(cov=covariance).pdf
        change = dense[sensors] @ (twin.inclusion * twin.size)
        expected = (expected + 1) * density(values - change) / density(values)
        twin.absorb(sensors, values)
        basis = background_basis(loadings, sensors)
        ratio = diffuse.weigh(patterns, posterior, ratio, basis, sensors, values)
        assert ratio == pytest.approx(expected)


@pytest.mark.parametrize("name", PATTERNS)
def test_reads_are_recovered_from_the_sums_that_format_1_saved(name):
    dense, reads = PATTERNS[name], np.random.default_rng(0).random(SENSORS)
    gram = dense.T * reads @ dense
    saved = gram[np.abs(dense.T) @ np.abs(dense) > 0]
    found = reads_behind(index_patterns(sparse.csr_array(dense)), saved)
    np.testing.assert_allclose(dense.T * found @ dense, gram, atol=1e-8)


@pytest.mark.parametrize("rule", RULES)
def test_replay_gives_the_statistics_of_single_ticks_and_skips_gaps(rule):
    rng = np.random.default_rng(2)
    baseline = Baseline(rng.normal(size=(SENSORS, 2)), 1, 1)
    readings = rng.normal(size=(50, SENSORS)).astype(np.float32)
    readings[rng.random(readings.shape) < 0.5] = np.nan
    whole, single = (Detector(baseline, 4, rule=rule, threshold=np.inf) for _ in range(2))
    sampling, no_routine = whole._rng if rule == "paper" else None, np.zeros((0, 0), np.float32)
    replayed = tick.replay(whole._plain, readings, no_routine, 0, np.inf, sampling)
    for now, (row, expected) in enumerate(zip(readings, replayed, strict=True)):
        plan = single.plan()
        assert single.update(plan, row[plan], now).statistic == pytest.approx(expected)
