"""A site whose hubs sleep for 30 ticks, with each part killed in turn."""

import pytest

from tests.system import faults
from tests.system.plant import Plant


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    with Plant(tmp_path_factory.mktemp("plant"), report_every=30, protocols=(2, 2)) as plant:
        plant.start()
        plant.alarm_for(plant.break_sensor())
        yield plant


def test_killed_hub_sends_what_it_had_read_in_its_sleep(plant):
    with faults.hub_killed(plant, "hub-1"):
        pass
    plant.recovers()


@pytest.mark.parametrize("fault", [faults.broker_killed, faults.actor_killed])
def test_killed_part_costs_no_reading_and_no_alarm(plant, fault):
    with fault(plant):
        plant.recovers()
