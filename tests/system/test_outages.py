"""Outages of the broker, the links and the store in turn, on one site that has Mosquitto, a small
disk and an open alarm."""

import time

import pytest

from tests.system import faults
from tests.system.plant import Plant
from vedette_edge.outbox import WINDOW

TICKS_PAST_A_COMMIT = 30  # the plant commits for a sweep every 20 ticks


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    with (
        faults.small_disk(folder / "disk") as (inside, disk),
        Plant(folder, mosquitto=True, under=inside, store="disk/store") as plant,
    ):
        plant.store = disk / "store"
        plant.start()
        plant.alarm_for(plant.break_sensor())
        yield plant


def spools_more(plant, count, hub="hub-1"):
    before = len(plant.messages(hub))
    plant.wait(lambda: len(plant.messages(hub)) > before + count, pause=0.5)


def test_killed_mosquitto_loses_nothing(plant):
    with faults.broker_killed(plant):
        spools_more(plant, 3)
    plant.recovers()


def test_backlogs_of_a_silent_link_and_a_refused_one_are_stored_at_their_ticks(plant):
    began = time.time() * 1000
    with faults.link_silent(plant, "hub-1"), faults.link_refused(plant, "hub-2"):
        spools_more(plant, WINDOW + 10, "hub-2")
        assert not plant.stored(since_ms=int(began) + 1000)
    plant.recovers()
    silent = [a for a in plant.alarms() if a["kind"] == "silent"]
    assert {"hub-1", "hub-2"} <= {hub for a in silent for hub in (a["hub"] or "").split(", ")}


def test_full_disk_delays_readings_and_an_alarm_until_it_is_freed(plant):
    with faults.disk_full(plant):
        began, sensor = time.time() * 1000, plant.break_sensor("hall-2")
        spools_more(plant, TICKS_PAST_A_COMMIT)
        assert not plant.stored(since_ms=int(began) + 1000)
    plant.recovers()
    plant.clears(sensor)


@pytest.mark.parametrize("parts", [("fields", "readings.zarr"), ()], ids=["folders", "whole"])
def test_store_that_goes_away_is_used_again_when_it_returns(plant, parts):
    with faults.store_missing(plant, *parts):
        spools_more(plant, TICKS_PAST_A_COMMIT)
    plant.recovers()
