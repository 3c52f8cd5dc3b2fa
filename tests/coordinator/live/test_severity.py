import numpy as np
import pytest

from vedette.alarms.alarm import new_alarm
from vedette.inputs.sensor_file import read_sensor_table
from vedette.live.judges.severity import graded
from vedette.sensors import SensorTable
from vedette.store.description import StoredField
from vedette_models import Baseline


@pytest.mark.parametrize("unit", [1e-3, 1e4])
@pytest.mark.parametrize(
    ("kind", "sizes", "count", "severity"),
    [
        ("change", [5], 100, "low"),
        ("outlier", [-12], 100, "medium"),
        ("change", [40], 100, "high"),
        ("change", [5] * 4, 100, "medium"),
        ("change", [5] * 30, 100, "high"),
        ("edge", [np.nan], 100, "low"),
        ("stuck", [np.nan], 100, "medium"),
        ("range", [1], 100, "medium"),
        ("range", [1e300], 100, "high"),
        ("silent", [np.nan] * 8, 100, "high"),
        ("silent", [np.nan] * 2, 2, "high"),
    ],
)
def test_severity_grows_with_size_and_breadth_in_any_unit(unit, kind, sizes, count, severity):
    table = SensorTable.of([f"t{n}" for n in range(count)])
    field = StoredField("hall", "", 0, 1000, table)
    alarm = new_alarm(field, kind, 7, range(len(sizes)), np.multiply(sizes, unit))
    column = {name: n for n, name in enumerate(table.ids)}
    baseline = Baseline(np.ones((count, 1)), noise_sd=unit)
    assert graded(alarm, field, column, baseline).severity == severity


@pytest.mark.parametrize(
    ("cells", "weights"),
    [(("3", "", "0"), [3, 1, 0]), (("2", "heavy", "light"), [1] * 3), (("-1", "2", "5"), [1] * 3)],
)
def test_weight_column_counts_only_if_it_holds_weights(tmp_path, cells, weights):
    rows = "".join(f"t{n},{cell}\n" for n, cell in enumerate(cells))
    (tmp_path / "sensors.csv").write_text(f"sensor,Weight\n{rows}")
    assert read_sensor_table(tmp_path / "sensors.csv").weights.tolist() == weights
