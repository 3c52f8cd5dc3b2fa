import numpy as np
import pytest
from scipy import sparse

from vedette_models import patch_patterns, sensor_patterns, spline_patterns

PLACES = np.random.default_rng(0).uniform(size=(40, 2))


@pytest.mark.parametrize(
    ("patterns", "shape"),
    [
        (sensor_patterns(5), (5, 5)),
        (spline_patterns(30, 17), (30, 17)),
        (spline_patterns(1, 1), (1, 1)),
        (spline_patterns((8, 12), 4), (96, 16)),
        (spline_patterns((8, 12), (2, 5)), (96, 10)),
        (patch_patterns(PLACES), (40, 40)),
        (patch_patterns(np.vstack([PLACES, PLACES])), (80, 40)),
        (patch_patterns(np.zeros((3, 2))), (3, 1)),
    ],
)
def test_patterns_are_sparse_have_unit_norm_and_cover_every_sensor(patterns, shape):
    assert sparse.issparse(patterns)
    assert patterns.shape == shape
    np.testing.assert_allclose(np.linalg.norm(patterns.toarray(), axis=0), 1)
    assert (patterns.sum(axis=1) > 0).all()


def test_grid_sensors_are_numbered_row_by_row():
    first = spline_patterns((8, 12), 4).toarray()[:, 0].reshape(8, 12)
    down, across = (spline_patterns(length, 4).toarray()[:, 0] for length in (8, 12))
    np.testing.assert_allclose(first, np.outer(down, across))


def test_a_patch_holds_the_nearest_neighbours_of_its_centre():
    for patch in patch_patterns(PLACES, size=5).toarray().T:
        distance = np.linalg.norm(PLACES - PLACES[patch.argmax()], axis=1)
        assert set(np.flatnonzero(patch)) == set(distance.argsort()[:5])


def test_patches_do_not_depend_on_the_unit_of_length():
    in_kilometres, in_metres = patch_patterns(PLACES), patch_patterns(1000 * PLACES)
    np.testing.assert_allclose(in_kilometres.toarray(), in_metres.toarray())


@pytest.mark.parametrize(
    ("build", "arguments", "message"),
    [
        (sensor_patterns, (0,), "n is 0"),
        (spline_patterns, (5, 6), "at most the 5 sensors"),
        (spline_patterns, (5.5, 2), "shape is 5.5"),
        (spline_patterns, ((5, 5), (2, 2, 2)), "one per axis"),
        (patch_patterns, ([1, 2],), "sensors x 2"),
        (patch_patterns, ([[0, np.nan]],), "finite"),
        (patch_patterns, (PLACES, 0), "size is 0"),
    ],
)
def test_bad_arguments_are_named(build, arguments, message):
    with pytest.raises(ValueError, match=message):
        build(*arguments)
