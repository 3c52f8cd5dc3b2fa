import csv
import io
import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.coordinator.review.served import FORMULA, add_alarms, alarm, client_of, small_store
from vedette.alarms.database import AlarmDatabase
from vedette.alarms.lifecycle import ACTIONS
from vedette.live.status import HubReport, Report, Totals, write_status
from vedette.review import spreadsheet
from vedette.spans import format_time


@pytest.fixture
def store(tmp_path):
    return small_store(tmp_path / "store")


@pytest.fixture
def client(store):
    with client_of(store) as client:
        yield client


@pytest.fixture(scope="module")
def unchanged(tmp_path_factory):
    """One server for the requests that must change nothing."""
    with client_of(small_store(tmp_path_factory.mktemp("store"))) as client:
        yield client
        assert [client.get(f"/api/alarms/{id}").json()["history"] for id in "abc"] == [[], [], []]


def ids(response):
    return "".join(each["id"] for each in response.json())


def report(name, seconds_ago):
    return Report(
        name=name,
        sensors=10,
        budget=2,
        tick_ms=1000,
        phase="watching",
        next_tick=100,
        event_pages=0,
        ticked_at=time.time() - seconds_ago,
        finished=False,
        totals=Totals(ticks=100, planned=200, stored=190),
        last_request=0,
        caveat="",
        troubles={'a "late"\nreading': 4},
        hubs=[
            HubReport("north", True, time.time(), 7, 40, -9.5, ["sent <b>"]),
            HubReport("south", False, None, 0),
        ],
        reading=[],
        suspicion=[],
    )


def test_list_is_what_the_command_prints(client, store, vedette):
    assert client.get("/api/alarms").json() == json.loads(
        vedette("alarms", store.root, "--json").out
    )


@pytest.mark.parametrize(
    ("query", "expected", "total"),
    [
        ("field=&kind=&state=&sensor=&from=&to=", "abc", 3),
        ("field=yard", "c", 1),
        ("kind=stuck", "b", 1),
        ("state=closed", "", 0),
        ("sensor=t1", "ab", 2),
        ("sensor=' OR 1=1 --", "", 0),
        ("from=2025-01-01T00:01&to=2025-01-01T01:02%2B01:00", "b", 1),
        ("from=0001-01-01&to=9999-12-31", "abc", 3),
        ("limit=1&offset=1", "b", 3),
    ],
)
def test_list_is_filtered_and_paged(unchanged, query, expected, total):
    response = unchanged.get(f"/api/alarms?{query}")
    assert (ids(response), response.headers["x-total-count"]) == (expected, str(total))


def test_actions_are_recorded_with_their_user_and_outlive_the_server(store):
    until = format_time(int(time.time() + 3600) * 1000)
    with client_of(store) as client:
        for action, body, state in [
            ("ack", {}, "acknowledged"),
            ("note", {"note": "<i>valve</i> ☃"}, "acknowledged"),
            ("shelve", {"until": until}, "shelved"),
            ("unshelve", {"note": None}, "open"),
            ("close", {"verdict": "false"}, "closed"),
            ("reopen", {}, "open"),
            ("normal", {"user": "Ann"}, "closed"),
        ]:
            assert client.post(f"/api/alarms/a/{action}", json=body).json()["state"] == state
    with client_of(store) as client:
        history = client.get("/api/alarms/a").json()["history"]
    assert [line["user"] for line in history] == ["local"] * 6 + ["Ann"]
    assert [line["text"] for line in history[1:3]] == ["<i>valve</i> ☃", f"until {until}"]


def test_bulk_action_takes_all_or_none(client):
    def bulk(action, *chosen):
        return client.post("/api/actions", json={"ids": chosen, "action": action})

    assert bulk("ack", "a", "missing").status_code == 404
    assert bulk("normal", "a", "b").status_code == 409
    assert ids(client.get("/api/alarms?state=open")) == "abc"
    assert ids(bulk("ack", "a", "c")) == "ac"
    assert ids(client.get("/api/alarms?state=open")) == "b"


def test_no_note_is_lost_among_concurrent_requests(client):
    def note(number):
        return client.post("/api/alarms/a/note", json={"note": str(number)}).status_code

    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(note, range(24))) == {200}
    history = client.get("/api/alarms/a").json()["history"]
    assert sorted(int(line["text"]) for line in history) == list(range(24))


def test_refit_waits_in_the_database_for_its_field(client, store):

    (store.field("hall") / "field.json").write(b"")
    assert client.post("/api/fields/hall/refit").status_code == 202
    assert client.post("/api/fields/shed/refit").status_code == 404
    with AlarmDatabase(store.alarms) as database:
        assert [request.kind for request in database.requests("hall", 0)] == ["refit"]


def rows(response):
    return list(csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"))))


def test_csv_keeps_names_as_text_and_sizes_as_numbers(unchanged):
    (row,) = rows(unchanged.get("/api/alarms.csv?kind=stuck"))
    assert (row["sensor"], row["sensors"]) == (f"'{FORMULA}", f"'{FORMULA} t1")
    assert (row["size"], row["unit"]) == ("-1.5", "°C")


def test_csv_has_each_alarm_once_when_pages_end_among_equal_times(client, store, monkeypatch):
    monkeypatch.setattr(spreadsheet, "PAGE", 2)
    add_alarms(store, *(alarm(f"d{number}", 1 + number // 5) for number in range(8)))
    listed = [each["id"] for each in client.get("/api/alarms").json()]
    assert [row["id"] for row in rows(client.get("/api/alarms.csv"))] == listed
    assert len(listed) == 11


@pytest.mark.parametrize(
    ("url", "status", "cause"),
    [
        ("/api/alarms?limit=0", 422, "limit"),
        ("/api/alarms?limit=10001", 422, "10000"),
        (f"/api/alarms?offset={10**30}", 422, "offset"),
        pytest.param("/api/alarms?offset=" + "9" * 5000, 422, "offset", id="5000 digits"),
        ("/api/alarms?to=9999-12-31T23:59-23:00", 422, "out of range"),
        ("/api/alarms?from=yesterday", 422, "from"),
        ("/api/alarms?from=2025-02-01&to=2025-01-01", 422, "before"),
        ("/api/alarms.csv?to=2025-13-01", 422, "to"),
        ("/api/alarms?state=opened", 422, "acknowledged"),
        ("/api/alarms?kind=odd", 422, "change"),
        ("/api/alarms?sensor=%00", 400, "NUL"),
        ("/api/alarms/%ED%A0%80", 400, "UTF-8"),
        ("/api/alarms/missing", 404, "missing"),
        ("/api/nothing", 404, "/api/nothing"),
        pytest.param("/api/alarms?sensor=" + "x" * 9000, 414, "8192", id="long URL"),
    ],
)
def test_bad_parameter_is_named(unchanged, url, status, cause):
    response = unchanged.get(url)
    assert response.status_code == status
    assert cause in response.json()["detail"]


@pytest.mark.parametrize(
    ("route", "body", "status", "cause"),
    [
        ("alarms/a/ack", "{", 422, "not JSON"),
        ("alarms/a/ack", "[]", 422, "body"),
        ("alarms/a/ack", b'{"note": "\xff"}', 400, "body"),
        pytest.param("alarms/a/ack", "[" * 50_000, 400, "body", id="deep"),
        ("alarms/a/ack", '{"notes": "x"}', 422, "notes"),
        ("alarms/a/ack", '{"note": NaN}', 422, "note"),
        ("alarms/a/ack", r'{"\ud800": 1}', 422, "body"),
        ("alarms/a/ack", r'{"user": "\ud800"}', 422, "surrogate"),
        ("alarms/a/note", r'{"note": "a\u0000"}', 422, "NUL"),
        ("alarms/a/note", "{}", 422, "empty"),
        pytest.param("alarms/a/note", json.dumps({"note": "x" * 2001}), 422, "2000", id="long"),
        ("alarms/a/close", '{"verdict": "maybe"}', 422, "real or false"),
        ("alarms/a/shelve", "{}", 422, "time"),
        ("alarms/a/shelve", '{"until": "soon"}', 422, "until"),
        ("alarms/a/shelve", '{"until": "2001-01-01"}', 422, "future"),
        ("alarms/a/shelve", '{"until": "9999-12-31T23:59Z"}', 422, "90 days"),
        ("alarms/b/normal", "{}", 409, "stuck"),
        ("alarms/missing/ack", "{}", 404, "missing"),
        ("actions", '{"ids": [], "action": "ack"}', 422, "ids"),
        ("actions", '{"ids": ["a"], "action": "expire"}', 422, "not an action"),
    ],
)
def test_bad_body_is_named(unchanged, route, body, status, cause):
    response = unchanged.post(f"/api/{route}", content=body)
    assert response.status_code == status
    assert cause in response.json()["detail"]


def test_openapi_has_every_action_and_every_key_of_an_alarm(unchanged):
    document = unchanged.get("/openapi.json").json()
    assert {f"/api/alarms/{{id}}/{action}" for action in ACTIONS} <= set(document["paths"])
    documented = document["components"]["schemas"]["AlarmWithHistory"]["properties"]
    assert set(documented) == set(unchanged.get("/api/alarms/a").json())
    assert unchanged.get("/docs").status_code == 404


def test_status_and_metrics_follow_the_reports(client, store):
    assert client.get("/api/status").json()["fields"] == []
    assert "vedette_running 0.0" in client.get("/metrics").text
    assert "vedette_messages_refused_total 0.0" in client.get("/metrics").text
    write_status(store, [report("hall", 0), report("yard", 600)], running=True)
    status = client.get("/api/status").json()
    assert status["alarms"] == {"open": 3, "acknowledged": 0, "shelved": 0, "closed": 0}
    assert [field["stalled"] for field in status["fields"]] == [False, True]
    samples = {
        (sample.name, *sorted(sample.labels.values())): sample.value
        for family in text_string_to_metric_families(client.get("/metrics").text)
        for sample in family.samples
    }
    assert samples["vedette_alarms", "hall", "open", "stuck"] == 1
    assert [samples["vedette_field_ticking", name] for name in ("hall", "yard")] == [1, 0]
    assert samples["vedette_field_readings_total", "hall"] == 190
    assert samples["vedette_field_troubles_total", 'a "late"\nreading', "hall"] == 4
    assert samples["vedette_hub_backlog", "hall", "north"] == 7
    assert samples["vedette_hub_lost_readings_total", "hall", "north"] == 40
    assert samples["vedette_hub_clock_skew_seconds", "hall", "north"] == -9.5
    assert samples["vedette_hub_complaints", "hall", "north"] == 1
    assert ("vedette_hub_last_contact_timestamp_seconds", "hall", "south") not in samples


def test_live_health_names_the_field_that_has_stopped(store):
    with client_of(store, live=True) as client:
        assert client.get("/healthz").status_code == 503
        write_status(store, [report("hall", 0), report("yard", 0)], running=True)
        assert client.get("/healthz").status_code == 200
        write_status(store, [report("hall", 0), report("yard", 600)], running=True)
        response = client.get("/healthz")
    assert response.status_code == 503
    assert "yard" in response.text
    assert "hall" not in response.text


def test_review_is_healthy_for_as_long_as_the_store_opens(client, store):
    write_status(store, [report("hall", 600)], running=True)
    assert client.get("/healthz").status_code == 200
    store.root.rename(store.root.with_name("moved"))
    assert client.get("/healthz").status_code == 503
    assert client.get("/api/alarms").status_code == 503


def test_action_on_all_that_match_needs_a_revision_and_known_filters(client):
    listed = client.get("/api/alarms?q=T1&condition=active,cleared&sort=newest")
    assert ids(listed) == "ba"
    body = {"action": "ack", "revision": int(listed.headers["X-Revision"])}
    assert client.post("/api/actions/matching?q=T1", json={"action": "ack"}).status_code == 422
    assert "not a filter" in client.post("/api/actions/matching?p=T1", json=body).json()["detail"]
    assert client.post("/api/actions/matching?q=T1", json=body).json() == {"taken": 2, "refused": 0}
    assert ids(client.get("/api/alarms?state=acknowledged")) == "ab"
    (group,) = client.get("/api/groups?state=open").json()
    assert (group["field"], group["alarms"], group["severity"]) == ("yard", 1, "medium")
