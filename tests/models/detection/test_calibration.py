import numpy as np
import pytest

from vedette_models.detection.calibration import threshold_for

# Independent exponential statistics cross h once in exp(h) ticks.
STATISTICS = np.random.default_rng(0).exponential(size=200_000)


def run_length(statistics, arl0):
    return np.exp(threshold_for(statistics, arl0, len(statistics)))


@pytest.mark.parametrize("arl0", [3, 20, 200])
def test_a_rate_that_the_ticks_show_is_met(arl0):
    assert run_length(STATISTICS, arl0) == pytest.approx(arl0, rel=0.1)


def test_a_burst_of_crossings_counts_as_one_false_alarm():
    assert run_length(np.repeat(STATISTICS, 5), 1000) == pytest.approx(1000 / 5, rel=0.1)


def test_a_rarer_rate_is_extrapolated_to_the_safe_side():
    promises = (1e5, 1e6, 1e7)
    lengths = [run_length(STATISTICS, arl0) for arl0 in promises]
    assert lengths == sorted(lengths)
    assert all(
        arl0 / 2 < length < 20 * arl0 for arl0, length in zip(promises, lengths, strict=True)
    )


def test_replaying_a_short_history_does_not_cap_the_threshold_at_its_maximum():
    history = STATISTICS[:500]
    assert threshold_for(np.tile(history, 100), 1e5, len(history)) > history.max()
