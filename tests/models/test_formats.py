import pickle
from types import SimpleNamespace

import numpy as np
import pytest

from vedette_models import Baseline
from vedette_models.formats import BASELINE, Format

FIRST = Format("thing", {"size": "size"})
SECOND = Format(
    "thing",
    {"size": "length", "count": "count"},
    migrations=(lambda saved: saved | {"count": np.array(len(saved["size"]))},),
)


@pytest.mark.parametrize("saved", [{"size": np.ones(3)}, FIRST.pack(SimpleNamespace(size=[1] * 3))])
def test_older_arrays_are_migrated_with_or_without_a_version(saved):
    loaded = SECOND.unpack(saved)
    assert (loaded["length"].tolist(), loaded["count"]) == ([1, 1, 1], 3)


def test_newer_arrays_are_refused_with_the_fix():
    with pytest.raises(ValueError, match=r"version 2.*upgrade Vedette"):
        FIRST.unpack(SECOND.pack(SimpleNamespace(length=[1], count=1)))


def test_every_attribute_of_a_baseline_has_a_key_and_survives_a_pickle():
    baseline = Baseline.fit(np.random.default_rng(0).normal(size=(100, 4)))
    assert set(vars(baseline)) == {*BASELINE.keys.values(), "held_out"}
    np.testing.assert_equal(pickle.loads(pickle.dumps(baseline)).to_arrays(), baseline.to_arrays())
