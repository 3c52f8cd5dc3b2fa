import numpy as np

from tests.coordinator.rig import Rig, make_spec, normal
from vedette.learning.dry_run import DryRun
from vedette.learning.fit import fit_model
from vedette.learning.model import Fitted


def test_model_for_watching_judges_alike_without_its_held_out_history():
    spec, rows = make_spec(), normal(100, seed=2)
    rows[50:, 3] += 2
    fitted = fit_model(spec, spec.history)
    whole, slim = fitted.model, fitted.for_watching().model
    assert whole.baseline.held_out_ticks == slim.baseline.held_out_ticks == 600
    assert sum(block.readings.size for block in slim.baseline.held_out) == 0
    runs = [DryRun(spec, model, 0) for model in (whole, slim)]
    for row in rows:
        assert np.array_equal(runs[0].plan(), runs[1].plan())
        assert runs[0].step(row) == runs[1].step(row)
    assert runs[0].episodes


def test_store_keeps_the_held_out_history(tmp_path):
    rig = Rig(tmp_path)
    rig.run(20)
    blocks = Fitted.load(rig.store, rig.spec.name).model.baseline.held_out
    assert [block.readings.shape for block in blocks] == [(120, 12)] * 5
