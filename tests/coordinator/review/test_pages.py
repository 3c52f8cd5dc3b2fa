import json
import time
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

from tests.coordinator.alarms.samples import copy
from tests.coordinator.review.served import client_of
from tests.coordinator.rig import HUBS, IDS, Rig, make_spec, normal
from vedette.alarms.alarm import new_alarm
from vedette.alarms.database import AlarmDatabase
from vedette.alarms.lifecycle import KINDS
from vedette.live.status import write_status
from vedette.review.pages.maps import MAX_STATIONS, FieldMap
from vedette.sensors import SensorTable
from vedette.store.description import StoredField
from vedette.store.findings import write_findings
from vedette.store.layout import Store
from vedette.store.writer import FieldWriter
from vedette.store.zone import save_site_zone
from vedette.sweeps.inspection import Inspection, Listed


class Page(HTMLParser):
    def __init__(self, response):
        super().__init__()
        assert response.status_code == 200, response.text
        self.elements, self._words = [], []
        self.feed(response.text)
        self.text = " ".join("".join(self._words).split())

    def handle_starttag(self, tag, attributes):
        self.elements.append(dict(attributes))

    def handle_data(self, data):
        self._words.append(data)

    def values(self, attribute):
        return [element[attribute] for element in self.elements if attribute in element]

    def traces(self, id):
        (plot,) = (element for element in self.elements if element.get("id") == id)
        return json.loads(plot["data-figure"])["data"]


@pytest.fixture
def rig(tmp_path):
    values = normal(1000, seed=2)
    values[40:, 3] += 2
    rig = Rig(tmp_path, values=values)
    rig.run(80)
    rig.stop()
    return rig


@pytest.fixture
def client(tmp_path):
    with client_of(Store(tmp_path).prepared()) as client:
        client.timeout = 120  # the first alarm page may have to compile its kernels
        yield client


def add_alarms(rig, kinds):
    field = StoredField.load(rig.store, "hall")
    alarms = [new_alarm(field, kind, tick, [0, 1], [np.nan] * 2) for tick, kind in enumerate(kinds)]
    with AlarmDatabase(rig.store.alarms) as database:
        database.intake.copy_page("hall", 0, alarms)
    return alarms


def field_map(ids, **columns):
    return FieldMap(StoredField("hall", "", 0, 1000, SensorTable.of(ids, **columns)))


def test_empty_store_says_so_on_each_page(client):
    assert "no fields yet" in Page(client.get("/")).text
    assert "There have been no alarms" in Page(client.get("/alarms")).text
    assert "No sweeps yet" in Page(client.get("/sweeps")).text


def test_alarm_page_shows_the_fault_outside_its_band(rig, client):
    (alarm,) = rig.alarms()
    page = Page(client.get(f"/alarms/{alarm.id}"))
    assert f"t3 moved {alarm.sizes[0]:.3g} °C above what was expected" in page.text
    _, high, _, *peers, readings = page.traces("readings-1")
    np.testing.assert_array_equal(np.array(readings["y"], float), rig.stored()[:, 3])
    assert None in readings["y"]
    drawn = np.array([peer["y"] for peer in peers], float).T
    np.testing.assert_array_equal(drawn, rig.stored()[:, [2, 4, 1]])
    assert "No other sensor moved clearly" in page.text
    assert readings["y"][alarm.tick] > high["y"][alarm.tick]
    threshold, statistic = page.traces("evidence")
    assert statistic["y"][alarm.tick] >= threshold["y"][alarm.tick]


def test_alarm_page_warns_if_the_sensor_had_left_its_band_before(tmp_path, client):
    values = normal(1000, seed=2)
    values[40:, 3] += 2
    rig = Rig(tmp_path, values=values)
    rig.run(200)
    rig.stop()
    alarm = rig.alarms()[0]
    late = replace(alarm, id="late", tick=alarm.tick + 140, time_ms=alarm.time_ms + 140_000)
    with AlarmDatabase(rig.store.alarms) as database:
        database.intake.copy_page("hall", database.intake.pages_copied("hall"), [late])
    assert "had wandered to" in Page(client.get("/alarms/late")).text
    assert "had wandered to" not in Page(client.get(f"/alarms/{alarm.id}")).text


def test_every_kind_of_alarm_has_a_page_with_only_its_actions(rig, client):
    for alarm in add_alarms(rig, KINDS):
        page = Page(client.get(f"/alarms/{alarm.id}"))
        actions = page.values("data-action")
        # The rig's sensors have no coordinates, so there is never a second opinion.
        methods = [path.rpartition("/")[2] for path in page.values("data-explain")]
        assert methods == ([] if alarm.kind in ("range", "stuck", "silent") else ["equation"])
        assert "ack" in actions
        assert ("normal" in actions) == (alarm.kind in ("change", "outlier", "edge"))


def test_list_keeps_its_filter_in_paging_and_download(rig, client):
    alarms = add_alarms(rig, ["stuck", "range"] * 30)
    first = Page(client.get("/alarms?kind=stuck"))
    assert "/api/alarms.csv?kind=stuck" in first.values("href")
    (older,) = (link for link in first.values("href") if "page=2" in link)
    pages = (first, Page(client.get(older)))
    listed = [one["value"] for page in pages for one in page.elements if one.get("name") == "ids"]
    assert listed == [alarm.id for alarm in alarms[::2]][::-1]


def test_overview_tells_a_stalled_field_from_a_stopped_site(rig, client):
    report = replace(rig.field.report(), ticked_at=time.time() - 600)
    write_status(rig.store, [report], running=True)
    page = Page(client.get("/"))
    assert "Not ticking" in page.text
    assert "4 of 12 sensors" in page.text
    assert len(page.traces("map-hall")[2]["x"]) == len(report.reading) > 0
    write_status(rig.store, [report], running=False)
    text = Page(client.get("/")).text
    assert "The site is not running" in text
    assert "Not ticking" not in text


def test_sweeps_page_shows_the_nearest_sweep_and_its_disagreeing_edges(rig, client):
    field = StoredField.load(rig.store, "hall")
    for tick, flagged in [(70, [False, False]), (10, [False, True])]:
        findings = {
            "departure": np.zeros(12),
            "edge_from": np.array([0, 4]),
            "edge_to": np.array([1, 5]),
            "edge_score": np.array([1.0, 30.0]),
            "edge_outlier": np.array(flagged),
        }
        write_findings(rig.store, field, field.sensors.ids, tick, findings)
    assert Page(client.get("/sweeps")).traces("map")[0]["x"] == []
    early = Page(client.get("/sweeps?at=2001-01-01"))
    assert "t4 and t5" in early.text
    assert len(early.traces("map")[0]["x"]) == 3  # two ends and a break


def test_sweeps_page_lists_stations_to_inspect_until_they_are_known(rig, client):
    assert "Stations to inspect" not in Page(client.get("/sweeps")).text
    listed = [Listed("t7", 3.04, "°C"), Listed("gone", 2.5, ""), Listed("t2", -2.0, "°C")]
    Inspection(0, 60_000, listed, []).save(rig.store, "hall")
    assert "t7 +3.04 °C Mark as known t2 \N{MINUS SIGN}2 °C" in Page(client.get("/sweeps")).text

    def mark(**body):
        return client.post("/api/fields/hall/known", json=body)

    reply = mark(station="t7", user="ann", note="<b>oven").json()
    assert reply == client.get("/api/fields/hall/inspect").json()
    assert [[row["sensor"] for row in reply[key]] for key in ("inspect", "known")] == [
        ["t2"],
        ["t7"],
    ]
    assert "by ann <b>oven Undo" in Page(client.get("/sweeps")).text
    assert mark(station="t7", known=False).json()["known"] == []
    assert mark(station="t99").status_code == 404
    assert mark(station="t7", note="x" * 3000).status_code == 422
    assert client.get("/api/fields/yard/inspect").status_code == 404


def test_sensor_page_plots_every_reading_of_a_short_history(rig, client):
    low, high, _, trace = Page(client.get("/sensor?field=hall&id=t5")).traces("history")
    band = dict(zip(low["x"], zip(low["y"], high["y"], strict=True), strict=True))
    read = [(y, *band[x]) for x, y in zip(trace["x"], trace["y"], strict=True) if y and x in band]
    assert len(read) > 10
    assert all(y - 1 < least < y < most < y + 1 for y, least, most in read)
    stored = rig.stored()[:, 5]
    assert [y for y in trace["y"] if y is not None] == stored[~np.isnan(stored)].tolist()
    assert "no readings" in Page(client.get("/sensor?id=t5&to=2001-01-01")).text
    assert "no readings" in Page(client.get("/sensor?id=t5&from=2101-01-01")).text


def test_pages_plots_and_forms_use_the_sites_zone_and_the_api_does_not(rig, client):
    (alarm,) = rig.alarms()
    save_site_zone(rig.store, "Asia/Kolkata")  # the rig starts at 08:00 UTC, or 13:30 there
    page = Page(client.get(f"/alarms/{alarm.id}"))
    assert f"Active since 2027-01-15 13:30:{alarm.tick} IST" in page.text
    assert page.traces("readings-1")[-1]["x"][0] == "2027-01-15T13:30:00.000"
    sensor = Page(client.get("/sensor?id=t3&from=2027-01-15T13:30:50"))
    assert "2027-01-15T13:30:50" in sensor.values("value")
    assert sensor.traces("history")[0]["x"][-1] == "2027-01-15T13:31:19.000"
    assert "t3 moved" in Page(client.get("/alarms?from=2027-01-15T13:30")).text
    assert "t3 moved" not in Page(client.get("/alarms?from=2027-01-15T13:32")).text
    assert alarm.id not in client.get("/api/alarms?from=2027-01-15T13:30").text
    assert client.get(f"/api/alarms/{alarm.id}").json()["time"].startswith("2027-01-15T08:00")


def test_range_alarm_gives_its_value_and_limit_and_is_marked_on_the_map(tmp_path, client):
    values = normal(1000, seed=2)
    values[30:, 3] = 77.5
    table = SensorTable.of(IDS, hubs=HUBS, units=("°C",) * 12, high=60)
    rig = Rig(tmp_path, make_spec(sensors=table), values)
    rig.run(45)
    rig.stop()
    (alarm,) = rig.alarms()
    text = Page(client.get(f"/alarms/{alarm.id}")).text
    assert "t3 read 77.5 °C. The highest that the sensor table allows is 60 °C." in text
    dots = Page(client.get("/")).traces("map-hall")[1]
    marks = dict(zip(dots["meta"], dots["marker"]["symbol"], strict=True))
    assert marks == dict.fromkeys(IDS, "circle") | {"t3": "x"}
    assert (dots["hovertext"][-1], dots["marker"]["color"][-1]) == ("t3<br>in alarm: range", 1)


def test_superseded_alarm_is_not_said_to_have_cleared(rig, client):
    (alarm,) = rig.alarms()
    ended = replace(alarm, id="ended", cleared_ms=alarm.time_ms + 5000, superseded=True)
    with AlarmDatabase(rig.store.alarms) as database:
        database.intake.copy_page("hall", 1000, [ended])
    text = Page(client.get("/alarms/ended")).text
    assert "a change of settings ended it" in text
    assert "cleared" not in text


def test_sweeps_page_shows_one_quantity(tmp_path, client):
    ids = ["a/t", "a/rh", "b/t", "b/rh"]
    table = SensorTable.of(ids, stations="aabb", quantities=["t", "rh"] * 2)
    writer = FieldWriter(Store(tmp_path), "hall", table, 1000, 0)
    probability = np.array([0.25, 1, 0.5, 0])
    findings = {"departure": probability, "probability": probability, "outlier": probability > 0.9}
    write_findings(writer.store, writer.field, ["a", "b"], 0, findings)
    assert "1 of 4 sensors flagged" in Page(client.get("/sweeps")).text
    page = Page(client.get("/sweeps?quantity=t"))
    assert "0 of 2 sensors flagged" in page.text
    assert page.traces("map")[1]["marker"]["color"] == [0.25, 0.5]


def test_unforeseen_failure_gets_a_page_too(rig, client):
    (rig.store.field("hall") / "field.json").write(b"{}")
    response = client.get("/")
    assert (response.status_code, "Something went wrong" in response.text) == (500, True)


def test_bad_parameters_are_named(rig, client):
    for path, status, cause in [
        ("/alarms/nope", 404, "nope"),
        ("/alarms?page=0", 422, "page"),
        ("/sweeps?field=yard", 404, "use one of hall"),
        ("/sweeps?quantity=wind", 404, "no quantity"),
        ("/sweeps?at=noon", 422, "at: "),
        ("/sensor?id=t99", 404, "t99"),
        ("/sensor?id=t1&from=2027-01-02&to=2027-01-01", 422, "swap them"),
        ("/static/render.py", 404, "render.py"),
    ]:
        response = client.get(path)
        assert (response.status_code, cause in response.text) == (status, True), path


def test_browser_need_not_fetch_plotly_twice(client):
    tag = client.get("/static/plotly.min.js").raise_for_status().headers["etag"]
    assert client.get("/static/plotly.min.js", headers={"If-None-Match": tag}).status_code == 304


def test_station_shows_the_highest_level_among_its_quantities():
    places = field_map(["a/t", "a/rh", "b/t", "b/rh"], stations=["a", "a", "b", "b"])
    dots = places.draw(np.array([0.1, 0.9, 0.3, np.nan]), lambda sensor: "")["data"][1]
    assert (dots["hovertext"], dots["marker"]["color"]) == (["b/t", "a/rh"], [0.3, 0.9])


def test_stations_without_coordinates_get_places_of_their_own():
    places = field_map(list("abcd"), coordinates=[[0, 0], [5, 5], [np.nan] * 2, [np.nan] * 2])
    dots = places.draw(np.zeros(4), lambda sensor: "")["data"][1]
    assert len(set(zip(dots["x"], dots["y"], strict=True))) == 4
    assert max(dots["y"][2:]) < 0


def test_large_map_is_cut_but_keeps_the_suspect():
    levels = np.zeros(20_000)
    levels[12_345] = 0.8
    dots = field_map([f"s{i}" for i in range(20_000)]).draw(levels, lambda sensor: "")["data"][1]
    assert len(dots["x"]) <= MAX_STATIONS
    assert dots["hovertext"][-1] == "s12345"


def test_sensor_that_never_answered_gets_words_in_place_of_an_empty_plot(tmp_path, client):
    values = normal(1000, seed=2)
    values[:, 3] = np.nan
    rig = Rig(tmp_path, values=values)
    rig.run(80)
    rig.stop()
    (alarm,) = rig.alarms()
    page = Page(client.get(f"/alarms/{alarm.id}"))
    assert "t3 This sensor has no readings around this time" in page.text
    assert "readings-1" not in page.values("id")


def test_short_alarm_is_plotted_without_a_later_event_and_names_its_first_lead(tmp_path, client):
    values = normal(1000, seed=2)
    values[110:, 1] += 50
    rig = Rig(tmp_path, values=values)
    rig.run(160)
    rig.stop()
    field = StoredField.load(rig.store, "hall")
    raised = new_alarm(field, "change", 40, [0, 1], [1.0, 0.5])
    ended = replace(raised, sensors=("t1", "t0"), cleared_ms=field.time_of(50))
    with AlarmDatabase(rig.store.alarms) as database:
        for alarm in (raised, ended):
            copy(database, alarm)
    page = Page(client.get(f"/alarms/{raised.id}"))
    drawn = np.array(page.traces("readings-1")[-1]["y"], float)
    np.testing.assert_array_equal(drawn, rig.stored()[:81, 1])
    assert "raised on t0, and more readings then pointed to t1. This page" in page.text
