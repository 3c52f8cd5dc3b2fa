import numpy as np
import pytest

from vedette_models import Graph
from vedette_models.comparison.covariates import covariate_effects
from vedette_models.comparison.levels import Levels


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("share", [0.1, 1])
def test_levels_are_not_bent_by_gaps_or_wild_readings(rng, share):
    true = rng.normal(size=20)
    values = true + np.linspace(0, 20, 2000)[:, None] + rng.normal(0, 0.1, (2000, 20))
    values[1000:, 3] = np.nan  # it was read only in the cold half
    values[::10, 4] = -999
    values[3:, 5] = np.nan
    ticks, sensors = np.nonzero(np.isfinite(values) & (rng.random(values.shape) < share))
    levels = Levels.fit(20, ticks, sensors, values[ticks, sensors])
    error = levels.level - true
    assert np.flatnonzero(np.isnan(error)).tolist() == [5]
    assert np.nanmax(error) - np.nanmin(error) < 0.3
    assert levels.noise == pytest.approx(0.1, abs=0.05)


@pytest.mark.parametrize("fault", [0, 3, 1e30])
def test_only_a_covariate_that_explains_is_chosen(rng, fault):
    graph = Graph.from_coordinates(rng.random((40, 2)))
    height = rng.uniform(0, 1000, 40)
    values = -0.0065 * height + rng.normal(0, 0.3, 40)
    values[7] += fault
    height[9], values[11] = np.nan, np.nan
    others = rng.normal(size=40), np.ones(40), np.full(40, np.nan)
    effects = covariate_effects(graph, values, np.column_stack([*others, height]))
    assert effects.chosen.tolist() == [3]
    assert effects.slopes == pytest.approx([-0.0065], rel=0.1)


def test_class_of_a_few_stations_is_chosen(rng):
    graph, town = Graph.from_coordinates(rng.random((40, 2))), np.arange(40) < 3
    effects = covariate_effects(graph, 3 * town + rng.normal(0, 0.3, 40), 1.0 * town[:, None])
    assert effects.slopes == pytest.approx([3], abs=0.5)
