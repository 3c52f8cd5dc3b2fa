import itertools
import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.coordinator.alarms.samples import alarm, copy
from vedette.alarms.database import AlarmDatabase, Filter
from vedette.alarms.intake import FIRST_MOMENTS_MS
from vedette.alarms.lifecycle import ACTIONS, KINDS, NoSuchAlarm, Refused, allowed
from vedette.alarms.request import Request

HOUR = 3_600_000


class Clock:
    now = 1000 * HOUR

    def __call__(self):
        return self.now


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def db(tmp_path, clock):
    with AlarmDatabase(tmp_path / "alarms.db", clock) as database:
        database.outbox.set_targets(["mail"])
        yield database


def act(db, action, *ids, **more):
    usual = {"until_ms": Clock.now + HOUR, "verdict": "real", "note": "hm" * (action == "note")}
    return db.act(ids, action, "ann", **(usual | more))


def announced(db):
    backlog = db.outbox.backlog("mail")
    if backlog is None:
        return []
    news = db.outbox.newest("mail", backlog, 100)
    db.outbox.tried("mail", backlog, 0, delivered=True)
    return news[::-1]


@pytest.mark.parametrize(
    ("first", "offered", "refused"),
    [
        ("note", "ack shelve close note normal", ""),
        ("ack", "shelve close reopen note normal", "unshelve"),
        ("shelve", "shelve unshelve close note normal", "ack reopen"),
        ("close", "reopen note normal", "ack shelve unshelve"),
        ("normal", "reopen note", "ack shelve unshelve"),
    ],
)
def test_each_state_offers_and_refuses_its_own_actions(db, first, offered, refused):
    copy(db, *(alarm(action) for action in ACTIONS))
    entries = act(db, first, *ACTIONS)
    assert allowed(entries[0]) == offered.split()
    for action in ACTIONS:
        if action in refused.split():
            with pytest.raises(Refused, match=f"it is {entries[0].state}"):
                act(db, action, action)
        else:
            assert act(db, action, action) == [db.get(action)]


@pytest.mark.parametrize("action", ["ack", "shelve", "close", "normal"])
def test_repeating_an_action_changes_nothing(db, action):
    copy(db, alarm("a"))
    assert act(db, action, "a") == act(db, action, "a", "a")
    assert [(line.user, line.action) for line in db.history("a")] == [("ann", action)]
    asked = {"normal": ("normal", "a"), "close": ("real", "a", alarm("a"))}
    requests = [Request(3_600_000_000, "hall", *asked[action])] if action in asked else []
    assert db.requests("hall", 0) == requests  # numbered by their time


@pytest.mark.parametrize("bad", ["missing", "stuck", "cleared"])
def test_one_refusal_undoes_the_whole_action(db, bad):
    copy(db, alarm("a"), alarm("stuck", kind="stuck"), alarm("cleared", cleared_ms=5000))
    with pytest.raises(NoSuchAlarm if bad == "missing" else Refused, match=bad):
        act(db, "normal", "a", bad)
    assert (db.get("a").state, db.history("a"), db.requests("hall", 0)) == ("open", [], [])


@pytest.mark.parametrize(
    ("action", "given", "reason"),
    [
        ("expire", {}, "not an action"),
        ("note", {"note": " "}, "empty"),
        ("note", {"note": "x" * 2001}, "shorten it to 2000"),
        ("note", {"note": "\ud800"}, "Unicode"),
        ("close", {"verdict": "normal"}, "real or false"),
        ("shelve", {"until_ms": None}, "needs a time"),
        ("shelve", {"until_ms": Clock.now}, "future"),
        ("shelve", {"until_ms": 10**30}, "90 days"),
    ],
)
def test_bad_arguments_are_refused_with_the_reason(db, action, given, reason):
    copy(db, alarm("a"))
    with pytest.raises(Refused, match=reason):
        act(db, action, "a", **given)


def test_shelving_ends_by_itself_and_a_standing_fault_is_announced(db, clock):
    copy(db, alarm("a"), alarm("b", cleared_ms=5000))
    act(db, "shelve", "a", "b")
    assert announced(db) == []
    clock.now += 2 * HOUR
    assert db.counts() == {("hall", "change", "open"): 2}
    assert (db.history("a")[-1].action, db.history("a")[-1].time_ms) == ("expire", 1001 * HOUR)
    assert announced(db) == [("a", "expire")]


def test_alarm_on_shelved_sensors_is_silent_until_it_reaches_others(db):
    copy(db, alarm("a", "t1", "t2"))
    act(db, "shelve", "a")
    copy(db, alarm("b", "t1"), alarm("c", "t1", "t3"), alarm("d", "t1", field="yard"))
    assert announced(db) == [("c", "new"), ("d", "new")]
    copy(db, alarm("b", "t1", "t4"), alarm("a", "t1", "t2", "t5"))
    assert announced(db) == [("b", "spread")]


@pytest.mark.parametrize("action", ["ack", "close"])
def test_spreading_reopens_an_alarm_once_its_first_moments_are_over(db, clock, action):
    copy(db, alarm("a", "t1"))
    announced(db)
    act(db, action, "a")
    copy(db, alarm("a", "t1", "t2"))
    clock.now += FIRST_MOMENTS_MS
    copy(db, alarm("a", "t1"), alarm("a", "t2", "t1", kind="stuck"))
    assert (db.get("a").state != "open", announced(db)) == (True, [])
    copy(db, alarm("a", "t1", "t3"))
    assert (db.get("a").state, db.get("a").verdict) == ("open", "")
    assert db.history("a")[-1].text == "reopened: spread to t3"
    assert announced(db) == [("a", "spread")]


def test_clearing_leaves_one_line_and_the_state_alone(db):
    copy(db, alarm("a"))
    act(db, "ack", "a")
    copy(db, alarm("a", cleared_ms=9000), alarm("a", cleared_ms=9000))
    assert [line.action for line in db.history("a")] == ["ack", "clear"]
    assert db.get("a").state == "acknowledged"


def test_people_acting_at_once_make_one_request(db, tmp_path):
    copy(db, alarm("a"))

    def press(_):
        with AlarmDatabase(tmp_path / "alarms.db") as own:
            act(own, "normal", "a")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(press, range(8)))
    assert len(db.requests("hall", 0)) == len(db.history("a")) == 1


def test_searches_agree_with_looking_at_every_alarm(db):
    rng = random.Random(0)
    for _ in range(2):  # the second round changes kinds, sensors and times
        for n in range(60):
            start = rng.randrange(100)
            one = alarm(
                *(f"id{n}", *rng.sample(["'", "%", "c", "d", "e", "f"], 2)),
                field=("hall", "yard")[n % 2],
                kind=rng.choice(KINDS[:2]),
                time_ms=start,
                cleared_ms=rng.choice([None, start, start + 9, start + 20]),
            )
            copy(db, one)
    act(db, "ack", *(f"id{n}" for n in range(0, 60, 3)))
    every = sorted((db.get(f"id{n}") for n in range(60)), key=lambda e: e.alarm.time_ms)
    assert db.counts() == Counter((e.alarm.field, e.alarm.kind, e.state) for e in every)
    for values in itertools.product(*((None, v) for v in ("hall", "change", "open", "%", 20, 70))):
        field, kind, state, sensor, start, end = values
        expected = [
            e
            for e in every
            if field in (None, e.alarm.field)
            and kind in (None, e.alarm.kind)
            and state in (None, e.state)
            and sensor in (None, *e.alarm.sensors)
            and (start or 0) <= e.alarm.time_ms < (end or 100)
        ]
        assert db.count(Filter(*values)) == len(expected)
        assert db.search(Filter(*values), 5, offset=1) == expected[::-1][1:6]

    def touches(a, b):
        overlap = all(
            x.cleared_ms is None or y.time_ms <= x.cleared_ms for x, y in [(a, b), (b, a)]
        )
        return a != b and a.field == b.field and set(a.sensors) & set(b.sensors) and overlap

    for entry in every:
        assert set(db.related(entry)) == {e for e in every if touches(e.alarm, entry.alarm)}
