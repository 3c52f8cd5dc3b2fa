"""kill -9 of each part in turn, on a site that has the embedded broker and an open alarm.

That is Mosquitto. A hub, the broker and the coordinator are also killed on amqtt.
"""

import contextlib

import pytest

from benchmarks.soak import soak
from tests.system import faults
from tests.system.brokers import brokers_among, insist_on
from tests.system.plant import Plant
from tests.system.processes import wait_for


@contextlib.contextmanager
def alarmed_plant(folder, broker):
    # To Ray, the machine is then always short of memory, as if another program had taken it.
    short_of_memory = {"RAY_memory_usage_threshold": "0.001"}
    with Plant(folder, environment=short_of_memory | insist_on(broker), passwords=True) as plant:
        plant.start()
        assert f"127.0.0.1:{plant.broker_port} (embedded {broker})" in plant.run.err.lower()
        plant.alarm_for(plant.break_sensor())
        yield plant


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    with alarmed_plant(tmp_path_factory.mktemp("plant"), "mosquitto") as plant:
        yield plant


@pytest.mark.long
def test_site_on_amqtt_outlives_a_killed_hub_broker_and_coordinator(tmp_path):
    with alarmed_plant(tmp_path, "amqtt") as plant:
        test_killed_hub_sends_what_it_had_spooled(plant)
        test_killed_part_is_started_again(plant, faults.broker_killed)
        test_children_of_a_killed_coordinator_end_and_do_not_block_the_next(plant)


def test_killed_hub_sends_what_it_had_spooled(plant):
    with faults.link_silent(plant, "hub-1"):  # so that it dies with the only copy of some readings
        before = len(plant.messages("hub-1"))
        plant.wait(lambda: len(plant.messages("hub-1")) > before + 3)
        plant.hubs["hub-1"].kill_family()
    plant.start_hub("hub-1")
    plant.recovers()


@pytest.mark.parametrize("fault", [faults.broker_killed, faults.actor_killed])
def test_killed_part_is_started_again(plant, fault):
    with fault(plant):
        plant.recovers()


def test_sweeps_go_on_after_one_is_killed(plant):
    with faults.sweep_killed(plant):
        faults.running_sweep(plant).resume()
        plant.recovers()


def test_running_site_explains_an_alarm(plant):
    path = f"alarms/{plant.changes(plant.planted[0])[0]['id']}/explanations"
    plant.post(f"{path}/equation")
    plant.wait(lambda: plant.api(path)["equation"]["state"] != "waiting")
    found = plant.api(path)["equation"]
    assert found["state"] == "done" or found["reason"].startswith("Too few ticks")


def test_second_coordinator_is_refused_and_disturbs_nothing(plant):
    second = plant.launch("vedette", "run", "site.toml").finish(code=1)
    assert "in use by another Vedette" in second.err
    assert second.family() == []
    plant.recovers()


def test_children_of_a_killed_coordinator_end_and_do_not_block_the_next(plant):
    killed = plant.run
    assert len(brokers_among(killed.family())) == 1
    assert "raylet" in {process.name() for process in killed.family()}
    with faults.coordinator_killed(plant):
        wait_for(lambda: not killed.family(), seconds=20)
        plant.recovers()


def test_everything_killed_at_once_starts_again_and_still_follows_its_alarm(plant):
    with faults.everything_killed(plant):
        plant.recovers()
    plant.clears(plant.planted[0])


def test_short_soak(plant):
    for sensor in plant.faulty():
        plant.clears(sensor)
    assert soak(plant, count=6, seed=1).total() == 6
    plant.recovers()


def test_audit_finds_what_is_lost_doubled_or_repeated(plant, monkeypatch):
    stored, alarms = plant.stored(), plant.alarms()
    gone, twice, *_ = stored
    change = next(alarm for alarm in alarms if alarm["kind"] == "change")
    everything = plant.stored

    def tampered():
        found = everything()
        found.update({gone: -1, twice: 1})
        return +found

    monkeypatch.setattr(plant, "stored", tampered)
    monkeypatch.setattr(plant, "alarms", lambda: [*alarms, change | {"id": "again"}])
    monkeypatch.setattr(plant, "planted", [*plant.planted, "unnoticed"])
    monkeypatch.setattr(plant.webhook, "bodies", plant.webhook.bodies * 2)
    audit = plant.audit(patience=0)
    assert gone in audit.lost
    assert audit.doubled == [twice]
    assert "unnoticed" in audit.alarms_lost
    assert "again" in audit.alarms_repeated
    assert "again" in audit.unannounced
    assert change["id"] in audit.announced_twice
