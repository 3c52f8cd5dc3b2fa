import numpy as np
import pytest
from scipy import sparse

from tests.models.detection import naive
from vedette_models import spline_patterns
from vedette_models.baseline.projection import background_basis, without_background
from vedette_models.detection import paper_rule
from vedette_models.detection.planner import new_schedule, note_answers
from vedette_models.detection.spike_slab import absorb, index_patterns, quiet_posterior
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
    posterior, twin = quiet_posterior(patterns, 0.4), naive.Posterior(dense, loadings, 0.4)
    for tick in range(40):
        sensors = rng.permutation(SENSORS)[: rng.integers(1, 9)]
        field = loadings @ rng.normal(size=2) + rng.normal(size=SENSORS)
        values = (field + 8 * dense[:, 2] * (tick > 20))[sensors]
        basis = background_basis(loadings, sensors)
        absorb(patterns, posterior, basis, sensors, values)
        twin.absorb(sensors, values)

        for part in ("inclusion", "size", "variance"):
            np.testing.assert_allclose(getattr(posterior, part), getattr(twin, part), atol=1e-9)
        statistic = paper_rule.statistic(patterns, posterior, basis, sensors, values)
        assert statistic == pytest.approx(twin.statistic(sensors, values))
        scores = paper_rule.thompson_scores(
            patterns, posterior, np.arange(SENSORS), np.random.default_rng(tick)
        )
        expected = twin.thompson_scores(np.random.default_rng(tick))
        np.testing.assert_allclose(scores, expected, atol=1e-9)
        named, sizes = find_suspects(
            patterns, posterior, loadings, sensors, values, np.zeros(SENSORS)
        )
        change = twin.change(sensors, values, PATTERN_SHARE)
        assert set(named) == set(np.flatnonzero(abs(change) > SENSOR_SHARE * abs(change).max()))
        np.testing.assert_allclose(sizes, change[named])


def test_replay_gives_the_statistics_of_single_ticks_and_skips_gaps():
    rng = np.random.default_rng(2)
    patterns = index_patterns(sparse.csr_array(PATTERNS["splines"]))
    loadings = rng.normal(size=(SENSORS, 2))
    readings = rng.normal(size=(50, SENSORS)).astype(np.float32)
    readings[rng.random(readings.shape) < 0.5] = np.nan

    def start():
        rng = np.random.default_rng(3)
        schedule = new_schedule(patterns, np.zeros(SENSORS, dtype=int), np.array([4]), 4, rng)
        return quiet_posterior(patterns, 0.3), schedule, rng

    posterior, schedule, rng = start()
    replayed = paper_rule.replay(patterns, posterior, schedule, loadings, readings, rng)
    posterior, schedule, rng = start()
    for row, expected in zip(readings.astype(float), replayed, strict=True):
        read = schedule.plan[np.isfinite(row[schedule.plan])]
        note_answers(schedule, read)
        statistic = paper_rule.tick(patterns, posterior, schedule, loadings, read, row[read], rng)
        assert statistic == expected
