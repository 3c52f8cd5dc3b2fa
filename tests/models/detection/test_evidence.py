"""The kernels of the rule `evidence`, against their dense twins."""

import numpy as np
import pytest
from scipy import sparse

from benchmarks.cases import NOISE_SD, grid
from benchmarks.speed_peers import PlainNumpy
from tests.models.detection import naive
from tests.models.detection.test_kernels import PATTERNS, SENSORS
from vedette_models import Baseline
from vedette_models.baseline.kalman import STRAYED, Dynamics, follow, new_track
from vedette_models.baseline.rarity import ALONGSIDE
from vedette_models.detection import evidence_rule
from vedette_models.detection.patterns import unit_columns
from vedette_models.detection.planner import choose, new_schedule
from vedette_models.detection.spike_slab import index_patterns


def dynamics(rank, score_memory, own_share, own_memory):
    rng = np.random.default_rng(0)
    return Dynamics(
        rng.normal(0, 2, (SENSORS, rank)),
        score_memory * rng.uniform(0.7, 1, rank),
        *(most * rng.uniform(0.7, 1, SENSORS) for most in (own_share, own_memory)),
    )


def ticks(count=30):
    """Some are skipped, and each has from 1 to 8 readings, of which none has strayed."""
    rng = np.random.default_rng(1)
    for tick in np.cumsum(rng.integers(1, 4, count)).tolist():
        sensors = rng.permutation(SENSORS)[: rng.integers(1, 9)]
        yield tick, sensors, rng.normal(size=len(sensors)).clip(-STRAYED, STRAYED)


def precision_of(surprise):
    basis = surprise.basis[:, : len(surprise.weight)]
    return np.outer(surprise.weight, surprise.weight) * (np.eye(basis.shape[1]) - basis.T @ basis)


@pytest.mark.parametrize(
    "model",
    [dynamics(3, 0.95, 0, 0), dynamics(0, 0, 0.9, 0.95), dynamics(3, 0, 0.9, 0)],
    ids=["slow background", "slow sensors", "no memory"],
)
def test_following_is_a_kalman_filter_while_sensors_levels_are_unrelated(model):
    track = new_track(model)
    for (tick, sensors, values), twin in zip(ticks(), naive.kalman(*model, ticks()), strict=True):
        innovations, spread, scores = twin
        surprise = follow(model, track, sensors, values, tick)
        precision = np.linalg.inv(spread)
        np.testing.assert_allclose(precision_of(surprise), precision, atol=1e-10)
        np.testing.assert_allclose(surprise.weight * surprise.residual, precision @ innovations)
        np.testing.assert_allclose(surprise.weight**2 * surprise.information, precision.diagonal())
        np.testing.assert_allclose(track.scores, scores)


def test_one_sensors_jump_neither_drags_the_background_nor_makes_the_others_odd():
    model = Dynamics(np.full((4, 1), 10.0), np.zeros(1), np.zeros(4), np.zeros(4))
    track = new_track(model)
    views = follow(model, track, np.arange(4), np.array([40.0, 0, 0, 0]), 0).views
    assert views[0, ALONGSIDE] == pytest.approx(40 * np.sqrt(3 / 4), rel=0.01)
    assert np.abs(views[1:, ALONGSIDE]).max() < 0.5  # least squares would make it 11.5
    assert abs(10 * track.scores[0]) < 0.5  # and this 10


def test_with_no_memory_following_is_the_woodbury_form():
    model = dynamics(3, 0, 0, 0)
    track = new_track(model)
    for tick, sensors, values in ticks():
        expected = values - naive.hat(model.loadings[sensors]) @ values
        np.testing.assert_allclose(follow(model, track, sensors, values, tick).residual, expected)


def test_lasting_is_what_remains_of_a_constant_offset():
    model = dynamics(0, 0, 0.9, 0.95)
    track = new_track(model)
    for tick, sensors, _ in ticks():
        surprise = follow(model, track, sensors, np.ones(len(sensors)), tick)
        np.testing.assert_allclose(surprise.lasting, surprise.residual / surprise.weight)


@pytest.mark.parametrize("name", PATTERNS)
@pytest.mark.parametrize("real", [False, True], ids=["known model", "memory and tails"])
def test_weighing_agrees_with_its_twin(name, real):
    rng, matrix = np.random.default_rng(2), unit_columns(sparse.csr_array(PATTERNS[name]))
    dense, patterns, model = (
        matrix.toarray(),
        index_patterns(matrix),
        dynamics(2, *[0.9 * real] * 3),
    )
    baseline = Baseline(model.loadings, 1, 1)
    if real:
        baseline.unit, baseline.spread, baseline.wander = rng.uniform(1, 2, (3, SENSORS))
        baseline.tail = rng.uniform(0.05, 0.3, SENSORS)
    hypotheses = evidence_rule.new_hypotheses(patterns, baseline, 100, rng)
    weighed, track = evidence_rule.no_evidence(dense.shape[1]), new_track(model)
    for tick, sensors, values in ticks(12):
        weighed.waited[:] += 1
        expected, waited = weighed.ratios.copy(), weighed.waited.copy()
        surprise = follow(model, track, sensors, values, tick)
        evidence_rule.weigh(patterns, hypotheses, weighed, surprise, sensors, np.zeros((0, 0)))
        precision = precision_of(surprise)
        innovations = np.linalg.solve(precision, surprise.weight * surprise.residual)
        for j in np.flatnonzero(dense[sensors].any(axis=0)):
            changes = dense[sensors, j], dense[sensors, j] * surprise.lasting
            constants = (getattr(hypotheses, n)[j] for n in ("unit", "spread", "wander", "power"))
            expected[j] = naive.weigh(
                expected[j], waited[j], *changes, innovations, precision, *constants
            )
            waited[j] = 0
        np.testing.assert_allclose(weighed.ratios[:, :-1], expected[:, :-1], rtol=1e-6)
        # The jump's tail probability comes from Mills' ratio, which is at its worst near 0.8.
        np.testing.assert_allclose(weighed.ratios[:, -1], expected[:, -1], rtol=0.45)
        np.testing.assert_allclose(weighed.total, weighed.ratios.mean(axis=1))
        np.testing.assert_array_equal(weighed.waited, waited)


@pytest.mark.parametrize("name", PATTERNS)
@pytest.mark.parametrize("hub_budgets", [(5, 5, 5), (1, 2, 5)])
@pytest.mark.parametrize("budget", [1, 3, 7])
def test_the_lazy_plan_is_the_greedy_plan(name, hub_budgets, budget):
    rng, hubs = np.random.default_rng(3), np.arange(SENSORS) % 3
    gain = 1 - np.exp(-2 * PATTERNS[name] ** 2)
    patterns = index_patterns(sparse.csr_array(gain))
    schedule = new_schedule(patterns, hubs, np.array(hub_budgets), budget, rng)
    for _ in range(20):
        weights, jitter = rng.lognormal(0, 2, gain.shape[1]), rng.uniform(1, 1.05, SENSORS)
        schedule.waited[:] = 0
        choose(
            schedule,
            gain @ weights * jitter,
            patterns,
            patterns.weight,
            weights.copy(),
            gain @ weights,
        )
        expected = naive.greedy_plan(gain, weights, jitter, hubs, hub_budgets, budget)
        assert schedule.plan.tolist() == expected


def test_the_plain_numpy_peer_does_the_same_tick():
    rng, case = np.random.default_rng(4), grid()
    detector = case.detector(threshold=np.inf)
    loadings = detector.baseline.loadings
    plain = PlainNumpy(loadings, case.patterns, case.budget, detector.revisit_ticks)
    for _ in range(20):
        sensors, values = plain.plan.copy(), rng.normal(size=case.budget)
        step = detector.update(sensors, NOISE_SD * values)
        assert step.statistic == pytest.approx(plain.update(sensors, values))
        np.testing.assert_allclose(detector.state()["size"], plain.size, atol=1e-8)
