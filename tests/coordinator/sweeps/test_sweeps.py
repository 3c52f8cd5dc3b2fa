import json
from concurrent.futures import Future
from dataclasses import replace

import numpy as np
import pytest
import xarray

from benchmarks import recordings
from tests.coordinator.rig import HUBS, IDS, SENSORS, Rig, make_spec, normal
from tests.coordinator.sweeps.scattered import scattered
from vedette.jobs import run_now
from vedette.sensors import SensorTable
from vedette.store.layout import Store
from vedette.store.readings import Row
from vedette.store.writer import FieldWriter
from vedette.sweeps.reference import Reference
from vedette.sweeps.task import run_sweep


def sweep_alarms(alarms):
    return [alarm for alarm in alarms if alarm.kind in ("outlier", "edge")]


def findings(store, field="hall"):
    return xarray.open_zarr(store / "readings.zarr", group=f"{field}/findings", consolidated=False)


def offset(start, stop=None, size=1.0):
    values = normal(1000, seed=2)
    values[start:stop, 7] += size
    return values


def holding_sweeps(held):
    def submit(function, *arguments):
        if function is not run_sweep:
            return run_now(function, *arguments)
        held.append((Future(), arguments[-1]))
        return held[-1][0]

    return submit


@pytest.mark.slow
def test_lasting_offset_gives_one_alarm_across_a_restart_and_clears(tmp_path):
    rig = Rig(tmp_path, make_spec(sweep_ticks=10), offset(30, 200))
    rig.run(120)
    rig.crash()
    rig.run(60)
    (alarm,) = sweep_alarms(rig.alarms())
    assert (alarm.kind, alarm.sensors, alarm.cleared_ms) == ("outlier", ("t7",), None)
    assert alarm.sizes[0] == pytest.approx(1.0, abs=0.25)
    rig.run(140)
    (cleared,) = sweep_alarms(rig.alarms())
    assert (cleared.id, cleared.cleared_ms is None) == (alarm.id, False)


@pytest.mark.slow
def test_passing_finding_is_stored_and_raises_no_alarm(tmp_path):
    rig = Rig(tmp_path, make_spec(sweep_ticks=10), offset(30, 55))
    rig.run(101)
    rig.stop()
    stored = findings(tmp_path)
    assert stored.sizes["time"] == 10
    assert stored.outlier.sel(sensor="t7")[3:5].all()  # the sweeps of ticks 40 and 50
    assert stored.probability.sel(sensor="t7").max() > 0.9
    assert sweep_alarms(rig.alarms()) == []


@pytest.mark.slow
def test_one_reading_swept_many_times_is_one_finding(tmp_path):
    values = offset(20, 22, size=2.0)
    values[22:, 7] = np.nan
    rig = Rig(tmp_path, make_spec(sweep_ticks=1, budget=SENSORS), values)
    rig.run(30)
    assert findings(tmp_path).outlier.sel(sensor="t7").sum() >= 5
    assert sweep_alarms(rig.alarms()) == []


def test_slow_sweep_delays_no_tick_and_sweeps_do_not_pile_up(tmp_path, caplog):
    held = []
    rig = Rig(tmp_path, make_spec(sweep_ticks=5), submit=holding_sweeps(held))
    rig.run(33)
    assert [tick for _, tick in held] == [5]
    held[0][0].set_exception(MemoryError("too large"))
    rig.run(1)
    assert [tick for _, tick in held] == [5, 30]
    assert "the sweep of tick 5 failed: too large" in caplog.text
    assert rig.field.report().totals.ticks == 34


@pytest.mark.parametrize(("allowed", "at_sweep"), [(False, 4), (True, SENSORS)])
def test_budget_is_exceeded_only_where_the_site_allows(tmp_path, allowed, at_sweep):
    rig = Rig(tmp_path, make_spec(sweep_ticks=10, sweep_reads_all=allowed))
    rig.run(21)
    rig.stop()
    assert np.isfinite(rig.stored()).sum(axis=1)[1:].tolist() == ([4] * 9 + [at_sweep]) * 2


def test_every_sensor_is_revisited_in_time_during_a_fault(tmp_path):
    rig = Rig(tmp_path, make_spec(budget=2), offset(10, size=3.0))
    rig.run(200)
    rig.stop()
    for read in np.isfinite(rig.stored()).T:
        assert np.diff([0, *np.flatnonzero(read), 199]).max() <= 5 * SENSORS / 2 + 1


def test_field_too_small_to_sweep_still_runs(tmp_path):
    table = SensorTable.of(IDS, hubs=HUBS, quantities=IDS)
    rig = Rig(tmp_path, make_spec(sensors=table, sweep_ticks=5))
    rig.run(12)
    assert rig.field.report().phase == "watching"
    assert not (tmp_path / "readings.zarr/hall/findings").exists()


def sweep_of_last_row(folder, table, values):
    """The sweep of the last row, against a reference that the others give."""
    store, last = Store(folder).prepared(), values[-1]
    writer = FieldWriter(store, "hall", table, 1000, 0)
    writer.readings.write([Row(0, np.arange(len(last)), last)], 1)
    Reference.fit(table, values[:-1], 1000 * np.arange(len(values) - 1), 5).save(store, "hall")
    return run_sweep(store, "hall", 0)


def test_edgewise_sweeps_one_quantity_and_allows_for_an_inversion(tmp_path):
    rng = np.random.default_rng(0)
    values = rng.normal(10, 3, (300, 1)) + rng.normal(0, 0.1, (300, 30))
    height = rng.uniform(0, 1000, 30)
    values[-1] += height / 200 + 1.5 * (np.arange(30) == 4)
    height[height.argmax()] = np.nan  # a guess at it would get this station blamed
    table = scattered(["t"], covariates={"height": height, "serial": rng.random(30)})
    sweep = sweep_of_last_row(tmp_path / "a", table, values)
    assert np.flatnonzero(sweep.disagrees).tolist() == [4]
    assert not sweep_of_last_row(tmp_path / "b", scattered(["t"]), values).disagrees[4]


def test_edgewise_heeds_only_the_ratios_of_a_composition(tmp_path):
    parts = ("cars", "vans", "buses")
    values = np.random.default_rng(0).lognormal(0, 0.02, (300, 3, 30)) * [[50], [30], [20]]
    values[-1, :, 2] *= 2
    values[-1, 0, 4] *= 1.3
    table, values = scattered(parts), values.reshape(300, -1)
    for name, wholes, blamed in (("a", (), [2, 4]), ("b", (parts,), [4])):
        sweep = sweep_of_last_row(tmp_path / name, replace(table, compositions=wholes), values)
        assert np.flatnonzero(sweep.disagrees[:30]).tolist() == blamed


def test_one_rounding_step_is_no_finding(tmp_path):
    values = np.tile(20 + 0.5 * (np.arange(300) % 3)[:, None], 30)
    values[-1, [1, 2, 3, 4]] += [0.5, 0.5, -0.5, 3]
    sweep = sweep_of_last_row(tmp_path, scattered(["t"]), values)
    assert np.flatnonzero(sweep.outlier | sweep.disagrees).tolist() == [4]


@pytest.mark.slow
def test_store_can_be_swept_again_and_again(vedette, tmp_path):
    rig = Rig(tmp_path / "store", make_spec(sweep_ticks=20), offset(0))
    rig.run(61)
    rig.stop()
    live = findings(rig.store.root).load()
    flags = ["--every", 10, "--from", "2027-01-15T08:00:15Z", "--direct", "--json"]
    first = vedette("sweep", "store", *flags).out
    assert vedette("sweep", "store", *flags).out == first
    top = json.loads(first)[0]
    assert (top["sensor"], top["sweeps"], top["outlier"]) == ("t7", 5, 5)
    again = findings(rig.store.root)
    assert sorted(again.time.dt.second.values.tolist()) == [0, 20, 30, 40, 50]
    xarray.testing.assert_equal(again.sel(time=live.time), live)
    result = vedette("sweep", "store", "--from", "2030-01-01", "--direct")
    assert (result.code, "leave no tick" in result.err) == (2, True)


@pytest.mark.slow
def test_drifting_vlinder_station_ends_in_one_sweep_alarm(data):
    network = recordings.vlinder()
    network.values[2500:, network.column("vlinder11")] += np.linspace(0, 5, 1820)
    alarms = sweep_alarms(recordings.replay(network, budget=7, learn_ticks=2016))
    (alarm,) = [alarm for alarm in alarms if "vlinder11" in alarm.sensors]
    assert alarm.tick > 2500
    assert len(alarms) <= 3


@pytest.mark.slow
@pytest.mark.long
def test_beijing_site_with_swapped_quantities_ends_in_an_edge_alarm(data):
    network = recordings.beijing()
    columns = [network.column(f"Dongsi/{quantity}") for quantity in ("NO2", "O3")]
    network.values[5000:, columns] = network.values[5000:, columns[::-1]]
    alarms = sweep_alarms(recordings.replay(network, budget=18, learn_ticks=2920))
    (alarm,) = [alarm for alarm in alarms if alarm.sensors[0].startswith("Dongsi")]
    assert (alarm.kind, alarm.tick > 5000) == ("edge", True)
    assert {"Dongsi/NO2", "Dongsi/O3"} <= set(alarm.sensors)


@pytest.mark.slow
def test_upset_of_a_whole_plant_is_one_live_alarm_and_one_sweep_alarm(data):
    network, history = recordings.tep(1)
    alarms = recordings.replay(network, budget=13, history=history)
    assert [alarm.kind for alarm in alarms] == ["change", "outlier"]


def singular(*_, **__):
    raise np.linalg.LinAlgError("Singular matrix")


def test_method_that_fails_is_logged_but_too_few_stations_are_not(tmp_path, monkeypatch, caplog):
    rig = Rig(tmp_path, make_spec(sweep_ticks=10))
    rig.cut_off = {"a", "b"}
    rig.run(25)
    assert "failed" not in caplog.text
    rig.cut_off = set()
    monkeypatch.setattr("vedette.sweeps.task.graph_gibbs", singular)
    rig.run(20)
    assert "graph Gibbs failed: LinAlgError('Singular matrix')" in caplog.text


def test_fit_that_fails_is_logged_and_not_blamed_on_the_history(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("vedette.learning.fit.fit_baseline", singular)
    Rig(tmp_path).run(3)
    assert "the fit failed, and will be tried again: Singular matrix" in caplog.text
