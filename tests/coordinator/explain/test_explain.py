import json

import numpy as np
import pandas as pd
import pytest

from benchmarks.spatial_cases import survey
from tests.coordinator.review.served import client_of
from tests.coordinator.rig import HUBS, IDS, SENSORS, Rig, make_spec, normal
from tests.system.processes import wait_for
from vedette.explain import related
from vedette.explain.worker import Explainer, explain
from vedette.jobs import run_now
from vedette.sensors import SensorTable
from vedette.store.history import History

PLACED = SensorTable.of(IDS, hubs=HUBS, coordinates=np.random.default_rng(0).random((SENSORS, 2)))


def faulty(folder, fault, ticks=400, **settings):
    """Sensor t3 has the fault from tick 200."""
    values = normal(400, seed=2)
    values[200:, 3] = fault(values[200:, 3])
    rig = Rig(folder, make_spec(**({"budget": 8} | settings)), values)
    rig.run(ticks)
    rig.stop()
    return rig.store, rig.alarms()[0]


@pytest.fixture(scope="module")
def offset(tmp_path_factory):
    return faulty(tmp_path_factory.mktemp("offset"), lambda x: x + 2, sensors=PLACED)


def changes(result):
    return {term["term"]: term["change"] for term in result["terms"] if term["change"]}


@pytest.mark.slow
def test_offset_is_really_off_and_moves_only_the_constant(offset):
    lead, *rest = explain(*offset, "spatial")["stations"]
    assert (lead["sensor"], lead["outlier"]) == ("t3", True)
    assert lead["departure"] - lead["expected"] == pytest.approx(2, abs=0.4)
    assert len(rest) == SENSORS - 1
    result = explain(*offset, "equation")
    assert changes(result) == {"1": "moved"}
    assert result["terms"][0]["after"] - result["terms"][0]["before"] == pytest.approx(2, abs=0.1)


@pytest.mark.slow
def test_small_offset_shows_on_values_as_large_as_air_pressure(tmp_path):
    values = normal(400, seed=2) + 101_305
    values[200:, 3] += 0.6
    rig = Rig(tmp_path, make_spec(budget=8, history=History(normal(600, 1) + 101_305)), values)
    rig.run(400)
    rig.stop()
    assert changes(explain(rig.store, rig.alarms()[0], "equation")) == {"1": "moved"}


@pytest.mark.slow
def test_sensor_that_comes_loose_loses_its_neighbours(tmp_path):
    noise = np.random.default_rng(5).normal(20, 0.1, 200)
    result = explain(*faulty(tmp_path, lambda _: noise), "equation")
    # The constant is the sensor's level when its neighbours are at their means, so it may move.
    constant, changed = result["terms"][0], changes(result)
    assert (constant["term"], constant["after"]) == ("1", pytest.approx(20, abs=0.05))
    changed.pop("1", None)
    assert set(changed.values()) == {"vanished"}
    assert all(any(sensor in term for sensor in result["related"]) for term in changed)


@pytest.mark.slow
def test_drift_appears_as_a_term_in_time(tmp_path):
    result = explain(*faulty(tmp_path, lambda x: x + np.arange(200) / 50), "equation")
    assert changes(result)["hours since the alarm"] == "appeared"
    assert result["terms"][-1]["after"] == pytest.approx(3600 / 50, rel=0.05)


def test_too_few_ticks_and_no_coordinates_are_said_and_not_guessed(tmp_path):
    young = faulty(tmp_path, lambda x: x + 2, ticks=210)
    assert explain(*young, "equation").startswith("Too few ticks to tell.")
    assert explain(*young, "spatial").startswith("t3 has no coordinates.")


def test_request_waits_for_a_worker_and_its_result_is_kept(offset):
    store, alarm = offset
    path = f"/api/alarms/{alarm.id}/explanations"
    with client_of(store) as client:
        assert client.post(f"{path}/equation", json={}).json()["state"] == "waiting"
        assert client.post(f"{path}/other", json={}).status_code == 404
        assert client.post("/api/alarms/none/explanations/spatial", json={}).status_code == 404
        assert "Working on it" in client.get(f"/alarms/{alarm.id}").text
        with Explainer(store, run_now):
            wait_for(lambda: client.get(path).json()["equation"]["state"] == "done")
        for submit in (lambda *_: run_now(int, "x"), lambda *_: int("x")):
            with Explainer(store, submit):
                client.post(f"{path}/spatial", json={})
                wait_for(lambda: client.get(path).json()["spatial"]["state"] == "declined")
    with client_of(store) as client:
        assert changes(client.get(path).json()["equation"]["result"]) == {"1": "moved"}
        assert "It failed: invalid literal" in client.get(f"/alarms/{alarm.id}").text


@pytest.mark.slow
def test_table_is_swept_with_twins_gaps_and_a_covariate(vedette, tmp_path):
    case, height = survey(0, 0, sites=40), np.random.default_rng(0).normal(0, 100, 40)
    frame = pd.DataFrame(case.xy, columns=["x", "y"]).assign(height=height)
    frame = frame.assign(station=[f"s{n}" for n in range(40)], heat=case.values - height / 20)
    frame.loc[40] = [*frame.loc[0].iloc[:3], "twin", frame.heat[0] + 5]
    frame.loc[7, "heat"] = np.nan
    frame.to_csv(tmp_path / "f.csv", index=False)
    result = vedette("sweep", "f.csv", "--method", "glg", "--covariate", "height", "--json")
    first, *_, last = json.loads(result.out)["stations"]
    assert (first["station"], first["flagged"]) == ("twin", True)
    assert first["cpo_p"]["heat"] < 0.01
    assert (last["station"], last["score"]) == ("s7", None)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--method", "glg"], "or use graph Gibbs"),
        (["--method", "glg", "--neighbours", 3], "--neighbours is not for --method glg"),
        (["--model", "student"], "--model is only for --method glg"),
    ],
)
def test_large_table_and_odd_flags_are_refused(vedette, tmp_path, flags, message):
    rows = np.random.default_rng(0).random((600, 3))
    pd.DataFrame(rows, columns=["x", "y", "heat"]).to_csv(tmp_path / "f.csv", index=False)
    result = vedette("sweep", "f.csv", *flags)
    assert result.code == 2
    assert message in result.err


def test_neighbours_are_pooled_where_no_two_sensors_are_often_read_together():
    level, offsets = np.random.default_rng(0).normal(size=(500, 1)), np.arange(30.0)
    values = np.where(np.random.default_rng(1).random((500, 30)) < 0.1, level + offsets, np.nan)
    found = related._level(values)
    assert np.isnan(found).tolist() == np.isnan(values).all(axis=1).tolist()
    assert np.nanstd(found - level[:, 0]) < 0.01
