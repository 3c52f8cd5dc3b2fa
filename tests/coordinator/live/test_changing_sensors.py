import numpy as np
import pytest
import xarray

from tests.coordinator.rig import HUBS, IDS, Rig, make_spec, normal
from vedette.config.site_file import read_site
from vedette.sensors import SensorTable
from vedette.store.history import History
from vedette.store.layout import Store
from vedette.store.writer import FieldWriter

pytestmark = pytest.mark.slow

HISTORY = normal(300, seed=1)


def spec_of(columns, known=None, **changes):
    table = SensorTable.of([IDS[c] for c in columns], hubs=[HUBS[c] for c in columns])
    values = np.where(np.isin(columns, known or columns), HISTORY[:, columns], np.nan)
    settings = {"history": History(values, digest="one file"), "sweep_ticks": 20} | changes
    return make_spec(sensors=table, **settings)


def restart(rig, spec):
    rig.stop()
    rig.crash(spec)


@pytest.mark.parametrize("learn", [False, True])
def test_added_sensor_is_learnt_while_the_rest_are_watched(tmp_path, learn):
    values, old = normal(1000, seed=2), list(range(11))
    values[330:380, 2] += 2
    values[680:, 11] += 2
    source = {"history": None, "learn_ticks": 300} if learn else {}
    rig = Rig(tmp_path, spec_of(old, **source), values)
    rig.run(310)
    restart(rig, spec_of([11, *old], known=old, **source))
    rig.run(400)
    rig.stop()
    rig.assert_all_stored()
    read = np.isfinite(rig.stored())
    assert read[312:610, 11].all()
    assert (read[620:].sum(axis=1) == 4).all()
    found = [alarm for alarm in rig.alarms() if alarm.kind == "change"]
    assert [(alarm.sensors[0], alarm.tick // 10) for alarm in found] == [("t2", 33), ("t11", 68)]
    for group in ("hall", "hall/findings"):
        stored = xarray.open_zarr(rig.store.root / "readings.zarr", group=group, consolidated=False)
        assert stored.sensor.values.tolist() == list(IDS)


def test_retired_hub_keeps_its_data_raises_nothing_and_can_come_back(tmp_path):
    rig = Rig(tmp_path, spec_of(list(range(12))))
    rig.run(20)
    rig.cut_off = {"b"}
    rig.run(60)
    assert [(alarm.kind, alarm.cleared_ms) for alarm in rig.alarms()] == [("silent", None)]
    restart(rig, spec_of(list(range(6))))
    rig.run(100)
    assert [alarm.cleared_ms is None for alarm in rig.alarms()] == [False]
    assert rig.field.report().sensors == 6
    assert (np.isfinite(rig.stored()[80:, :6]).sum(axis=1) == 4).all()
    assert np.isfinite(rig.stored()[:20, 6:]).sum() > 20
    restart(rig, spec_of(list(range(12))))
    rig.cut_off = set()
    rig.run(20)
    rig.stop()
    rig.assert_all_stored()


def test_history_may_lack_a_sensor_only_once_the_field_has_a_store(vedette, tmp_path):
    np.savetxt("history.csv", HISTORY[:, :2], delimiter=",", header="t0,t1", comments="")
    (tmp_path / "sensors.csv").write_text("sensor\nnew\nt1\nt0\n")
    field = 'sensors = "sensors.csv"\nhistory = "history.csv"\ntick = "1s"\nbudget = 1\n'
    (tmp_path / "site.toml").write_text(f'name = "plant"\n[fields.hall]\n{field}')
    assert 'the history lacks "new"' in vedette("check", "site.toml").err
    FieldWriter(Store(tmp_path / "store").prepared(), "hall", SensorTable.of(IDS[:2]), 1000, 0)
    history = read_site(tmp_path / "site.toml").fields[0].history.values
    np.testing.assert_array_equal(history[0], [np.nan, HISTORY[0, 1], HISTORY[0, 0]])
