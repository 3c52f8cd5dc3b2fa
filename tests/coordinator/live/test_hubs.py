from dataclasses import replace

import pytest

from tests.coordinator.review.served import client_of
from tests.coordinator.rig import IDS, START, RecordedSource, Rig
from vedette.live.hubs.complaints import REMEMBER_SECONDS
from vedette.live.status import write_status
from vedette_edge.loop import HubLoop
from vedette_edge.protocol import Publication, Readings, Status
from vedette_edge.spool import Spool


def hub_a(rig):
    return rig.field.report().hubs[0]


def new_hub_a(rig, columns=range(6), spool=None):
    source = RecordedSource({IDS[i]: i for i in columns}, rig.values, rig.given)
    rig.hubs["a"] = HubLoop("plant", "a", Spool(None) if spool is None else spool, [source])
    rig.hubs["a"].connected(rig.moment)
    return rig.hubs["a"]


class WrongClockRig(Rig):
    skew = 0.0

    @property
    def moment(self):
        return replace(super().moment, wall=self.now + self.skew)


def test_wrong_clock_is_reported_and_misplaces_nothing(tmp_path):
    rig = WrongClockRig(tmp_path)
    for skew, words in [(-START, "57 years behind"), (7200, "2 hours ahead"), (-60, "60 seconds")]:
        rig.skew, rig.cut_off = skew, {"a"}
        rig.run(6)
        rig.cut_off = set()
        rig.run(20)
        assert hub_a(rig).skew == pytest.approx(skew, abs=1)
        assert words in hub_a(rig).complaints[0]
    rig.skew = 0
    rig.run(20)
    assert hub_a(rig).complaints == []
    rig.stop()
    rig.assert_all_stored()


def test_restarts_and_backlogs_cause_no_complaint(tmp_path, caplog):
    rig = Rig(tmp_path)
    for spool in (rig.spools["a"], None, None):
        new_hub_a(rig, spool=spool)
        rig.run(5)
        rig.cut_off = {"a"}
        rig.run(20)
        rig.cut_off = set()
        rig.run(20)
    assert not [
        record for record in caplog.records if record.name == "vedette.live.hubs.complaints"
    ]


@pytest.mark.parametrize("cloned", [False, True])
def test_two_hubs_with_one_name_are_reported_until_one_goes(tmp_path, caplog, cloned):
    rig = Rig(tmp_path)
    first, second = rig.hubs["a"], new_hub_a(rig, spool=rig.spools["a"] if cloned else None)
    for hub in (first, second, first):  # each throws the other off the broker
        rig.field.receive(hub.status(online=True), rig.now)
    assert "name of two hubs" in hub_a(rig).complaints[0]
    assert caplog.text.count("hall: hub a is the name of two hubs") == 1
    rig.field.receive(first.status(online=True), rig.now + REMEMBER_SECONDS)
    assert hub_a(rig).complaints == []


def test_sensors_that_disagree_with_the_table_are_named(tmp_path):
    rig = Rig(tmp_path)
    new_hub_a(rig, columns=range(1, 9))
    rig.run(40)
    rig.cut_off = {"a"}
    rig.run(10)
    rig.cut_off = set()
    rig.run(2)
    strays, missing, surplus = hub_a(rig).complaints
    assert strays.startswith("sent 't")
    assert missing.startswith("does not list 't0',")
    assert surplus.startswith("lists 8 sensors, but the sensor table has only 6")
    new_hub_a(rig)
    rig.run(40)
    assert hub_a(rig).complaints == [strays]


def test_losses_are_reported_and_outlast_the_will(tmp_path):
    rig = Rig(tmp_path)
    for status in (Status(online=True, lost=1200, corrupt=True), Status(online=False)):
        rig.field.receive(Publication("vedette/v1/plant/a/status", status.encode()), rig.now)
    lost, corrupt = hub_a(rig).complaints
    assert hub_a(rig).lost == 1200
    assert "dropped 1,200 readings" in lost
    assert "corrupt spool" in corrupt


def test_overview_shows_a_complaint_as_text(tmp_path):
    rig = Rig(tmp_path)
    readings = Readings("spool", 1, None, {"<b>": 1.0}).encode()
    rig.field.receive(Publication("vedette/v1/plant/stranger/readings/hall", readings), rig.now)
    write_status(rig.store, [rig.field.report()], running=True)
    with client_of(rig.store) as client:
        assert "stranger sent &#39;&lt;b&gt;&#39;, which" in client.get("/").text
