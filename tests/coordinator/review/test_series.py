import numpy as np
import pytest

from tests.coordinator.rig import IDS, Rig, normal
from vedette.errors import InputError
from vedette.live.status import read_status, write_status
from vedette.review import series
from vedette.sensors import SensorTable
from vedette.store.description import StoredField
from vedette.store.layout import Store
from vedette.store.readings import Row
from vedette.store.writer import FieldWriter


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    values = normal(1000, seed=2)
    values[60:, 7] += 1.5
    rig = Rig(tmp_path_factory.mktemp("store"), values=values)
    rig.run(120)
    rig.stop()
    return rig


def test_readings_leave_the_band_and_evidence_crosses_the_threshold_at_the_fault(rig):
    (alarm,) = rig.alarms()
    window = series.around_alarm(rig.store, StoredField.load(rig.store, "hall"), alarm)
    np.testing.assert_array_equal(window.readings, rig.stored()[:, [7]])
    read = np.isfinite(window.readings[:, 0])
    inside = ((window.low < window.readings) & (window.readings < window.high))[:, 0]
    assert inside[:60][read[:60]].all()
    assert not inside[60:].any()
    assert np.flatnonzero(window.statistic > window.threshold).tolist() == [alarm.tick]


def test_status_tells_of_hubs_the_plan_and_suspicion(rig):
    write_status(rig.store, [rig.field.report()], running=True)
    status = read_status(rig.store)
    (report,) = status.fields
    assert (status.running, report) == (True, rig.field.report())
    assert [(hub.name, hub.online) for hub in report.hubs] == [("a", True), ("b", True)]
    assert report.reading == np.flatnonzero(np.isfinite(rig.stored()[-1])).tolist()
    assert report.suspicion[0] == (7, 1.0)
    assert (report.stalled(rig.now + 2), report.stalled(rig.now + 20)) == (False, True)


def test_thinning_keeps_spikes_and_refuses_too_long_a_range(tmp_path, monkeypatch):
    writer = FieldWriter(Store(tmp_path).prepared(), "hall", SensorTable.of(IDS), 1000, 0)
    values = np.random.default_rng(0).normal(size=20_001)
    values[[777, 15_001]] = 50, -40
    rows = [Row(tick, np.array([3]), values[tick : tick + 1]) for tick in range(20_001)]
    writer.readings.write(rows[:5000] + rows[9000:], ticks=20_001)
    thinned = series.sensor_history(writer.store, writer.field, 3, None, None)
    assert 1000 < len(thinned.values) <= series.POINTS
    np.testing.assert_array_equal(thinned.values, values[thinned.times_ms // 1000])
    assert {777_000, 15_001_000} <= set(thinned.times_ms)
    assert len(series.sensor_history(writer.store, writer.field, 3, 10**9, 10**10).values) == 0
    monkeypatch.setattr(series, "MAX_CELLS", 1200)
    with pytest.raises(InputError, match="too long to plot; ask for 100s or less"):
        series.sensor_history(writer.store, writer.field, 3, 0, None)
