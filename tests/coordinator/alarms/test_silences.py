import json
from dataclasses import replace
from itertools import islice

import pytest

from tests.coordinator.alarms.samples import alarm, copy
from tests.coordinator.review.served import client_of
from vedette.alarms.database import AlarmDatabase
from vedette.alarms.outbox import Wishes
from vedette.alarms.silence_order import Wish, make_order
from vedette.errors import InputError
from vedette.sensors import SensorTable
from vedette.spans import format_time, parse_time
from vedette.store.description import StoredField
from vedette.store.layout import Store
from vedette.store.zone import save_site_zone

HOUR_MS = 3_600_000
IDS = ("t1", "t2", "flow1", "flow[1]", "flow[1]/in", "a*", "ab", "pump/temp")


class Clock:
    now = parse_time("2027-03-26T12:00Z")

    def __call__(self):
        return self.now


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path / "store").prepared()
    save_site_zone(store, "Europe/Brussels")
    hubs = ["north"] * 2 + ["south"] * 6
    StoredField("hall", "e", 0, 1000, SensorTable.of(IDS, hubs=hubs)).save(store)
    StoredField("yard", "e", 0, 1000, SensorTable.of(["y1"])).save(store)
    return store


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def db(store, clock):
    with AlarmDatabase(store.alarms, clock) as database:
        database.outbox.set_targets(["pager"], {"pager": Wishes("medium", clears=True)})
        yield database


@pytest.fixture
def silence(store, db, clock):
    def add(*globs, until="1h", **wish):
        return db.set_silence(make_order(store, Wish(globs, until=until, **wish), {}, clock()), "a")

    return add


def owed(db):
    db.end_shelving()
    backlog = db.outbox.backlog("pager")
    return sorted(id for id, _ in db.outbox.newest("pager", backlog, 99)) if backlog else []


@pytest.mark.parametrize(
    ("glob", "covered"),
    [
        ("flow[1]", ["flow[1]"]),
        ("flow[1]*", ["flow[1]", "flow[1]/in"]),
        ("t[1-2]", ["t1", "t2"]),
        ("a*", ["a*"]),
        ("a?", ["a*", "ab"]),
    ],
)
def test_glob_is_read_as_literally_as_finds_a_sensor(silence, glob, covered):
    scope = silence(glob).rule.scope
    assert ([*filter(scope.matches, IDS)], scope.fields) == (covered, ("hall",))


@pytest.mark.parametrize(
    ("wish", "turns"),
    [
        (
            {"start": "06:00", "until": "07:00", "every": "1d"},
            ["27T05:00/27T06:00", "28T04:00/28T05:00", "29T04:00/29T05:00"],
        ),
        (
            {"start": "2027-03-27T06:00", "until": "1h", "every": "12h"},
            ["27T05:00/27T06:00", "27T17:00/27T18:00", "28T05:00/28T06:00"],
        ),
        ({"start": "12:30", "until": "14:00"}, ["26T11:30/26T13:00"]),
        ({"start": "22:00", "until": "2:00"}, ["26T21:00/27T01:00"]),
    ],
)
def test_times_follow_the_sites_clocks(silence, clock, wish, turns):
    schedule = silence("t1", **wish).rule.schedule
    windows = list(islice(schedule.windows(clock()), 3))
    assert [f"{format_time(w.start)[8:16]}/{format_time(w.stop)[8:16]}" for w in windows] == turns
    assert all(schedule.window(window.stop - 1) == window for window in windows)


@pytest.mark.parametrize(
    ("now", "wish", "turns"),
    [
        # In Brussels the clocks go from 02:00 to 03:00 on 28 March, and back on 31 October.
        (
            "03-26T12:00",
            {"start": "02:00", "until": "03:00", "every": "1d"},
            ["27T01:00/27T02:00", "28T01:00/28T02:00", "29T00:00/29T01:00"],
        ),
        (
            "03-27T12:00",
            {"start": "22:00", "until": "8h", "every": "1d"},
            ["27T21:00/28T04:00", "28T20:00/29T04:00", "29T20:00/30T04:00"],
        ),
        ("03-27T12:00", {"start": "22:00", "until": "8h"}, ["27T21:00/28T05:00"]),
        (
            "10-31T00:45",
            {"until": "30min", "every": "1d"},
            ["31T00:45/31T02:15", "01T01:45/01T02:15", "02T01:45/02T02:15"],
        ),
        (
            "10-31T00:45",
            {"until": "2027-10-31T02:15+01:00", "every": "1d"},
            ["31T00:45/31T01:15", "01T01:45/01T02:15", "02T01:45/02T02:15"],
        ),
        ("10-31T01:10", {"until": "02:40"}, ["31T01:10/31T01:40"]),
        (
            "03-28T06:00",
            {"start": "02:30", "until": "12:00", "every": "1d"},
            ["29T00:30/29T10:00", "30T00:30/30T10:00", "31T00:30/31T10:00"],
        ),
    ],
)
def test_a_change_of_the_clocks_neither_loses_a_turn_nor_moves_later_ones(
    silence, clock, now, wish, turns
):
    clock.now = parse_time(f"2027-{now}Z")
    windows = islice(silence("t1", **wish).rule.schedule.windows(clock()), 3)
    assert [f"{format_time(w.start)[8:16]}/{format_time(w.stop)[8:16]}" for w in windows] == turns


@pytest.mark.parametrize(
    "wish",
    [
        {"start": "02:30", "until": "03:00"},
        {"start": "2027-03-28T02:30", "every": "1d"},
        {"start": "01:30", "until": "1h", "every": "1d"},
    ],
)
def test_time_that_the_clocks_skip_is_refused(silence, clock, wish):
    clock.now = parse_time("2027-03-27T12:00Z")
    with pytest.raises(InputError, match="the clocks skip 02:30 on 2027-03-28"):
        silence("t1", **wish)


def test_withheld_alarm_that_is_superseded_is_not_said_to_be_over(db, silence):
    silence("t1")
    copy(db, alarm("a", "t1"))
    copy(db, replace(alarm("a", "t1", cleared_ms=2000), superseded=True))
    assert db.history("a")[-1].text == "closed: it was superseded before its silence ended"
    assert owed(db) == []


def test_alarm_waits_for_the_last_silence_that_covers_it(db, clock, silence):
    silence("t1")
    silence(hub="north", start="30min")
    silence("flow1")
    copy(db, alarm("a", "t1"), alarm("b", "t1", "flow1"), alarm("c", "t1", "ab"))
    copy(db, alarm("d", "t1", field="yard"))
    assert owed(db) == ["c", "d"]
    clock.now += HOUR_MS
    assert (owed(db), db.get("a").state) == (["b", "c", "d"], "shelved")
    clock.now += HOUR_MS // 2
    assert (owed(db), db.get("a").state) == (["a", "b", "c", "d"], "open")


def test_withheld_alarms_that_clear_spread_rise_or_are_taken_in_hand(db, silence):
    silence("t*")
    minor = replace(alarm("rises", "t1"), severity="low")
    copy(db, minor, *(alarm(id, "t1") for id in ("clears", "spreads", "seen")))
    copy(db, alarm("clears", "t1", cleared_ms=2000), alarm("spreads", "t1", "ab"))
    copy(db, replace(minor, severity="high"), alarm("brief", "t2", cleared_ms=2000))
    db.act(["seen"], "close", "bob", verdict="real")
    assert owed(db) == ["spreads"]
    db.end_silences([1], "bob")
    assert owed(db) == ["rises", "spreads"]
    assert {entry.alarm.id for entry in db.entries() if entry.state == "open"} == set(owed(db))


def test_shelving_that_ends_in_a_silence_is_announced_after_it(db, clock, silence):
    copy(db, alarm("a", "t1"))
    db.act(["a"], "shelve", "bob", until_ms=clock.now + 1)
    silence("t1")
    clock.now += 1
    assert owed(db) == []
    clock.now += HOUR_MS
    assert owed(db) == ["a"]


def test_command_sets_lists_and_ends(store, vedette):
    done = vedette("silence", "store", "--hub", "north", "--until", "2h", "--user", "ann")
    assert "Silence 1 is on for hub north in field hall (2 sensors)" in done.out
    weekly = ("--from", "1d", "--until", "1h", "--every", "1w", "-m", "Wash-down", "--json")
    assert json.loads(vedette("silence", "store", "--field", "yard", *weekly).out)["every"] == "7d"
    assert vedette("silence", "store", "--end", 2, "--end", 9).code == 2
    assert vedette("silence", "store", "--end", 1, "--user", "bob", "-m", "Done").code == 0
    (left,) = json.loads(vedette("silence", "store", "--json").out)
    assert (left["id"], left["state"], left["set"]["note"]) == (2, "planned", "Wash-down")
    assert json.loads(vedette("status", "store", "--json").out)["silences"][0]["id"] == 2
    assert "field yard" in vedette("status", "store").out
    listed = vedette("silence", "store", "--all").out
    assert "set by ann; ended" in listed
    assert "by bob (Done)" in listed


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--sensor T1 --until 1h", 'did you mean "t1"'),
        ("--sensor pump --until 1h", 'try "pump/*"'),
        ("--sensor y1 --hub north --until 1h", 'no sensor of hub north matches "y1"'),
        ("--hub nort --until 1h", 'did you mean "north"'),
        ("--field hal --until 1h", 'did you mean "hall"'),
        ("--until 1h", "say what to silence"),
        ("--sensor t1", "--until: a silence needs an end"),
        ("--sensor t1 --until 25:00", "is not a time or a span"),
        ("--sensor t1 --until 2020-01-01", "too early"),
        ("--sensor t1 --until 99999999w", "at most 366 days"),
        ("--sensor t1 --until 2d --every 1d", "would never be off"),
        ("--sensor t1 --until 1h --end 1", "one thing at a time"),
    ],
)
def test_slips_are_refused(store, db, vedette, flags, message):
    result = vedette("silence", "store", *flags.split())
    assert (result.code, message in result.err) == (2, True), result.err
    assert db.silences(ended_too=True) == []


def test_api_sets_lists_and_ends(store):
    with client_of(store) as client:
        body = {"sensors": ["t*"], "until": "1h", "user": "ann", "note": "<b>"}
        made = client.post("/api/silences", json=body).json()
        assert (made["state"], made["set"]["user"]) == ("on", "ann")
        assert client.get("/api/silences").json() == [made]
        assert "&lt;b&gt;" in client.get("/silences").text
        assert "sensors t* in field hall" in client.get("/alarms").text
        for wrong in ({"sensors": ["zzz"]}, {"until": "soon"}, {"note": "x" * 9999}):
            assert client.post("/api/silences", json=body | wrong).status_code == 422
        assert client.post(f"/api/silences/{2**70}/end", json={}).status_code == 404
        ended = client.post("/api/silences/1/end", json={"user": "bob"}).json()
        assert (ended["state"], ended["ended"]["user"]) == ("ended", "bob")
        assert client.post("/api/silences/1/end", json={"user": "eve"}).json() == ended
        assert client.get("/api/silences").json() == []
        assert client.get("/api/silences?all=true").json() == [ended]
