"""The size that is told of one sensor in an episode."""

import pytest

from vedette_models.detection.suspect import Suspect

NOISE = 0.1  # a noise deviation, in the sensor's unit


def followed(named, readings):
    """Both are in noise deviations."""
    suspect = Suspect(sensor=0, size=named * NOISE, departure=named)
    for far in readings:
        suspect.take(far, 1.0, far * NOISE, 20 + far * NOISE)
    return suspect


@pytest.mark.parametrize("side", [1, -1])
def test_sensor_named_on_the_wrong_side_is_sized_by_its_later_readings(side):
    suspect = followed(-12 * side, [16 * side] * 5)
    assert suspect.size == pytest.approx(1.6 * side)
    assert suspect.departure == pytest.approx(16 * side)


@pytest.mark.parametrize("readings", [[-12], [12, 12, -12], [12, -12, -4], [12] * 20 + [-12] * 3])
def test_swing_to_the_other_side_leaves_the_size_as_it_was(readings):
    assert followed(12, readings).size == pytest.approx(1.2)
