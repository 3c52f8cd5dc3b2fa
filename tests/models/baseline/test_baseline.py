import io
import pickle
import tracemalloc

import numpy as np
import pytest
from scipy.signal import lfilter

from vedette_models import Baseline, Detector
from vedette_models.baseline.refit import refit_routine


def history(ticks=400, sensors=24, rank=2, seed=0):
    """Shared movements of about 1 and noise of 0.2, around 10."""
    rng = np.random.default_rng(seed)
    shared = rng.normal(size=(ticks, rank)) @ rng.normal(size=(rank, sensors))
    return 10 + shared + rng.normal(0, 0.2, (ticks, sensors))


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("rank", [0, 1, 4])
def test_fit_finds_the_rank_and_the_noise(rank, gaps):
    readings = history(rank=rank)
    readings[np.random.default_rng(1).random(readings.shape) < gaps] = np.nan
    baseline = Baseline.fit(readings)
    assert baseline.rank == rank
    assert np.median(baseline.noise_sd) == pytest.approx(0.2, rel=0.1)
    np.testing.assert_allclose(baseline.mean, 10, atol=0.5)


def test_fit_does_not_depend_on_units():
    units = np.logspace(-25, 25, 24)
    plain, mixed = Baseline.fit(history()), Baseline.fit((history() + 273) * units)
    np.testing.assert_allclose(mixed.noise_sd / units, plain.noise_sd, rtol=1e-3)
    np.testing.assert_allclose(mixed.loadings, plain.loadings, atol=1e-2)


def test_constant_rare_copied_and_unseen_sensors_leave_the_others_alone():
    readings = history()
    readings[:, :2] = 0, 0.1
    readings[:, 2] = readings[1:, 3] = readings[3:, 4] = np.nan
    readings[:, 5] = readings[:, 6]
    baseline = Baseline.fit(readings)
    assert np.flatnonzero(~baseline.known).tolist() == [2]
    assert (baseline.noise_sd > 0).all()
    assert np.median(baseline.noise_sd[7:]) == pytest.approx(0.2, rel=0.1)
    assert np.isfinite(Detector(baseline, budget=6).threshold)


def test_a_sensor_that_moved_only_once_gets_no_more_noise_than_spread():
    readings = history()
    readings[:, 0] = 0
    readings[100:120, 0] = 3
    assert Baseline.fit(readings).noise_sd[0] == pytest.approx(readings[:, 0].std(), rel=0.2)


@pytest.mark.parametrize("readings", [np.ones((10, 3)), history(10, 1), history(10, 200)])
def test_the_least_history_still_gives_a_working_detector(readings):
    assert 0 < Detector(Baseline.fit(readings), budget=2, arl0=1e6).threshold < np.inf


def test_a_wide_field_is_fitted_without_a_sensors_by_sensors_array():
    readings = history(ticks=30, sensors=20_000)
    tracemalloc.start()
    Detector(Baseline.fit(readings), budget=200, threshold=1)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 20 * readings.nbytes


def through_arrays(baseline):
    file = io.BytesIO()
    np.savez(file, **baseline.to_arrays())
    file.seek(0)
    return Baseline.from_arrays(np.load(file, allow_pickle=False))


def through_read_only_buffers(baseline):
    buffers = []
    pickled = pickle.dumps(baseline, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(pickled, buffers=[bytes(buffer.raw()) for buffer in buffers])


@pytest.mark.parametrize("copy", [through_arrays, through_read_only_buffers])
@pytest.mark.parametrize("fitted", [True, False])
def test_a_copied_baseline_gives_the_same_threshold(copy, fitted):
    readings = history()
    readings[:, 0] = np.nan
    baseline = Baseline.fit(readings) if fitted else Baseline(np.ones((24, 1)), 0.3, 0.05)
    original, copied = (Detector(b, budget=6, arl0=10) for b in (baseline, copy(baseline)))
    assert copied.threshold == original.threshold
    np.testing.assert_array_equal(copied.baseline.mean, baseline.mean)
    np.testing.assert_array_equal(copied.baseline.noise_sd, baseline.noise_sd)


@pytest.mark.parametrize(
    ("build", "arguments", "message"),
    [
        (Baseline.fit, (np.ones(50),), "ticks x sensors"),
        (Baseline.fit, (np.ones((9, 3)),), "9 ticks"),
        (Baseline.fit, (np.full((50, 3), np.nan),), "0 ticks"),
        (Baseline.fit, (np.full((50, 3), np.inf),), "infinite"),
        (Baseline, (np.ones(5),), "sensors x rank"),
        (Baseline, (np.ones((5, 1)), -1), "background_sd"),
        (Baseline, (np.ones((5, 1)), 1, 0), "noise_sd"),
        (Baseline, (np.ones((5, 1)), 1, [1, 2]), "noise_sd"),
        (Baseline.from_arrays, ({},), "lacks 'loadings'"),
    ],
)
def test_bad_arguments_are_named(build, arguments, message):
    with pytest.raises(ValueError, match=message):
        build(*arguments)


@pytest.mark.parametrize("seed", range(4))
def test_a_routine_refitted_from_readings_in_rotation_keeps_alike_sensors_alike(seed):
    rng, ticks = np.random.default_rng(seed), np.arange(1400)
    weather = lfilter([0.25], [1, -0.97], rng.normal(size=(1400, 1)), axis=0)
    values = weather + rng.normal(0, 0.1, (1400, 8))
    baseline = Baseline.fit(values[:800], period=96)
    cycle = 3 * np.sin(2 * np.pi * ticks / 96)
    read = (ticks[:, None] + rng.integers(4, size=(1400, 1)) * (ticks[:, None] % 7 == 0)) % 4
    later = np.where(read == np.arange(8) % 4, values + cycle[:, None], np.nan)[800:]
    routine = refit_routine(baseline, later, 800)[0] * baseline.noise_sd
    assert np.abs(routine - cycle[:96, None]).max() < 1.2
    assert np.ptp(routine, axis=1).max() < 0.3
