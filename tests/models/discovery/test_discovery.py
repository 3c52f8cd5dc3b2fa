import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.discovery_cases import TRUE, duffing
from benchmarks.samplers import discovery_geweke, enumeration_error
from vedette_models import discover
from vedette_models.discovery import SLABS
from vedette_models.discovery.smoothing import best_window, smoothed


def sample(seed=0, count=300):
    x, y, z, noise = np.random.default_rng(seed).normal(size=(4, count))
    return np.column_stack([x**0, x, y, z, x * y, x**3]), 2 * x - 0.5 * x * y + 0.1 * noise


def chosen(found):
    return np.flatnonzero(found.inclusion > 0.5).tolist()


@pytest.mark.parametrize("g_prior", [False, True])
@pytest.mark.slow
def test_sampler_passes_gewekes_test(g_prior):
    assert discovery_geweke(g_prior, 4000) < 3.8


def test_gewekes_test_notices_a_wrong_prior():
    assert discovery_geweke(False, 4000, noise_shape=3.5) > 3.8


@pytest.mark.parametrize("slab", SLABS)
def test_inclusion_matches_exact_enumeration(slab):
    assert max(enumeration_error(slab, seed, terms=7) for seed in range(3)) < 0.03


@pytest.mark.parametrize("slab", SLABS)
def test_coefficients_and_intervals_are_in_the_original_units(slab):
    library, target = sample()
    units = np.array([1, 1e-9, 1e150, 3, 1e7, 1e-3])
    found = discover(library * units, 50 * target, slab=slab)
    best = found.equations[0]
    assert chosen(found) == best.terms.tolist() == [1, 4]
    truth = 50 * np.array([2, -0.5]) / units[[1, 4]]
    np.testing.assert_allclose(found.coefficients[[1, 4]], truth, rtol=0.03)
    np.testing.assert_allclose(best.intervals, found.intervals[[1, 4]], rtol=0.005)
    assert best.noise_sd == pytest.approx(5, rel=0.1)
    assert found.rhat < 1.05


def test_intervals_cover_the_truth_even_when_the_misfit_is_slow():
    covered = spurious = 0
    for seed in range(40):
        *terms, noise = lfilter([1], [1, -0.95], np.random.default_rng(seed).normal(size=(7, 5000)))
        found = discover(np.transpose(terms), terms[0] + 0.3 * noise, sweeps=200, chains=2)
        covered += found.intervals[0, 0] < 1 < found.intervals[0, 1]
        spurious += len(chosen(found)) - 1
    assert covered >= 35
    assert spurious <= 2


def test_exact_data_give_the_exact_equation():
    library, _ = sample()
    found = discover(library, library @ [273.15, 1e-3, 0, 0, 0, 2])
    assert chosen(found) == [0, 1, 5]
    np.testing.assert_allclose(found.coefficients, [273.15, 1e-3, 0, 0, 0, 2], atol=1e-6)


@pytest.mark.parametrize(("level", "spread"), [(293, 1), (1013, 5)])
def test_terms_that_nearly_cancel_are_found(level, spread):
    x, noise = np.random.default_rng(0).normal(size=(2, 500))
    x = level + spread * x
    found = discover(np.column_stack([x**0, x, x**2]), (x - level) ** 2 + 0.01 * noise)
    np.testing.assert_allclose(found.coefficients, [level**2, -2 * level, 1], rtol=0.01)
    assert found.equations[0].noise_sd == pytest.approx(0.01, rel=0.1)


def test_redundant_terms_are_named_and_gaps_left_out():
    library, target = sample()
    more = [0 * target, 0 * target + 7, library[:, 1] - 2 * library[:, 2]]
    target[3] = library[5, 2] = np.nan
    found = discover(np.column_stack([library, *more]), target)
    assert found.redundant == {6: (), 7: (0,), 8: (1, 2)}
    assert (chosen(found), found.samples) == ([1, 4], 298)


def test_more_terms_than_samples():
    library = np.random.default_rng(0).normal(size=(30, 60))
    assert chosen(
        discover(library, library[:, 50] - library[:, 59] + 0.01 * np.cos(range(30)))
    ) == [50, 59]


def test_noise_alone_has_no_term():
    found = discover(sample()[0], np.random.default_rng(9).normal(size=300))
    assert (chosen(found), found.equations[0].terms.tolist()) == ([], [])


def test_duffing_oscillators_are_recovered():
    assert [set(chosen(discover(*duffing(seed, 0.02)))) for seed in range(3)] == [TRUE] * 3


def test_derivatives_of_a_noisy_signal():
    time = np.arange(4000) / 100
    signal = 500 + np.sin(time) + np.random.default_rng(0).normal(0, 0.01, 4000)
    signal[1000] = np.nan
    window = best_window(signal)
    assert np.nanstd(100 * smoothed(signal, window, 1) - np.cos(time)) < 0.02
    assert np.nanstd(100**2 * smoothed(signal, window, 2) + np.sin(time)) < 0.05
    assert np.isnan(smoothed(signal, window)).sum() == 2 * window - 1


@pytest.mark.parametrize(
    ("library", "target", "message"),
    [
        (np.ones((9, 2)), np.ones(8), "one value for each sample"),
        (np.ones((9, 2)), np.zeros(9), "target is 0 throughout"),
        (np.ones((3, 2)), np.ones(3), "only 3 samples"),
        (np.full((9, 2), np.inf), np.ones(9), "sample 0 holds an infinite"),
    ],
)
def test_bad_arguments_are_named(library, target, message):
    with pytest.raises(ValueError, match=message):
        discover(library, target)
