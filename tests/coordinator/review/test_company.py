import numpy as np

from vedette.review.company import moves, nearest_peers
from vedette.sensors import SensorTable


def numbered(count):
    return SensorTable.of([str(number) for number in range(count)])


def test_swing_of_a_whole_quantity_counts_only_if_it_is_clear_for_most_of_its_sensors():
    readings = np.random.default_rng(0).normal(size=(130, 50))
    readings[:, 9] *= 0.5
    later, suspects = (np.arange(130) >= 100)[:, None], np.array([0])
    assert moves(numbered(50), readings + 2 * later, 100, suspects).sensors == []
    assert len(moves(numbered(50), readings + 9 * later, 100, suspects).sensors) == 49


def test_peers_are_the_nearest_of_the_same_quantity_that_were_read_and_are_not_in_the_alarm():
    places = [[x, 0] for x in (0, 0, 1, 2, 9, 5, 3, 20)]
    table = SensorTable.of("abcdefgh", quantities="tptttttt", coordinates=places)
    readings = np.array([[1, 1, 1, np.nan, 1, 1, 1, 1]])
    assert nearest_peers(table, 0, np.array([0, 2]), readings).tolist() == [6, 5, 4]


def test_sensors_of_which_nothing_is_known_have_no_peers():
    assert not len(nearest_peers(SensorTable.of("abc"), 0, np.array([0]), np.ones((1, 3))))


def test_only_a_real_move_is_found_among_many_sparsely_read_sensors():
    random = np.random.default_rng(0)
    readings = random.normal(size=(130, 20_000))
    readings[random.random(readings.shape) > 0.1] = np.nan
    readings[:, [5, 6]] = random.normal(size=(130, 2)) - 8 * (np.arange(130) >= 98)[:, None]
    readings[:, 7] = np.where(np.arange(130) < 100, 0.1, 0.2)  # its last digit turned
    found = moves(numbered(20_000), readings, 100, suspects=np.array([5]))
    assert found.sensors == [6]
    assert abs(found.sizes[0] + 8) < 0.5
