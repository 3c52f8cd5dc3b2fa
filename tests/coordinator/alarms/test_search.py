import json
from collections import Counter
from dataclasses import replace
from random import Random

import pytest

from tests.coordinator.alarms.samples import alarm, copy, mixed
from vedette.alarms import search
from vedette.alarms.alarm import SEVERITIES
from vedette.alarms.database import AlarmDatabase, Filter
from vedette.store.layout import Store

CHOICES = {
    "q": ["PUMP0", "p03/F", "STRASSE", "öl_", "%", "_", "p_m", "flow\npump", "nowhere"],
    "condition": ["active", "standing", "cleared,superseded"],
    "severity": ["high", "low,medium"],
    "state": ["open", "closed", "open,acknowledged"],
    "kind": ["stuck"],
    "field": ["yard"],
    "sensor": ["pump01/flow"],
    "lead": ["pump01/flow"],
    "station": ["pump01"],
    "start_ms": [1_750_003_000_000],
}


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "store").prepared()


@pytest.fixture
def database(store):
    with AlarmDatabase(store.alarms) as database:
        yield database


def matches(entry, name, value):
    one = entry.alarm
    if name in ("condition", "severity", "state", "kind", "field"):
        return entry.to_json()[name] in value.split(",")
    if name == "q":
        return any(value.casefold() in sensor.casefold() for sensor in one.sensors)
    if name == "start_ms":
        return one.time_ms >= value
    lead = one.sensors[0]
    return value in {"sensor": one.sensors, "lead": [lead], "station": lead.split("/")[:1]}[name]


@pytest.mark.parametrize("few_piles", [0, 500])
def test_every_search_agrees_with_going_through_all_alarms(database, monkeypatch, few_piles):
    monkeypatch.setattr(search, "FEW_PILES", few_piles)
    first = mixed(200)
    copy(database, *first)
    database.act([one.id for one in first[::3]], "ack", "ann")
    database.act([one.id for one in first[::4]], "close", "ann", verdict="real")
    revised = zip(first[:100], mixed(100, seed=1), strict=True)
    copy(database, *(replace(new, field=old.field) for old, new in revised))
    ids = [
        one.id for field in (first[0].field, None) for one in first if field in (one.field, None)
    ]
    everything = sorted(map(database.get, dict.fromkeys(ids)), key=lambda one: one.alarm.time_ms)
    random = Random(0)
    for _ in range(150):
        names = random.sample(sorted(CHOICES), random.randrange(4))
        given = {name: random.choice(CHOICES[name]) for name in names}
        wanted = Filter(**given)
        found = [e for e in everything if all(matches(e, *test) for test in given.items())]
        by_severity = sorted(found, key=lambda one: SEVERITIES.index(one.alarm.severity))
        assert database.count(wanted) == len(found), given
        offset = random.randrange(len(found) + 1)
        orders = {"oldest": found, "newest": found[::-1], "severity": by_severity[::-1]}
        for sort, order in orders.items():
            assert database.sorted(wanted, sort, 9, offset) == order[offset:][:9], (given, sort)
        groups, _ = database.groups(wanted, "station", "alarms", 100)
        led = Counter((e.alarm.field, e.alarm.sensors[0].split("/")[0]) for e in found)
        assert {(one.field, one.name): one.alarms for one in groups} == led, given


def test_action_on_all_spares_what_came_to_match_after_the_look(database):
    seen, later = alarm("a", cleared_ms=5000), alarm("b")
    copy(database, seen, later, alarm("s", cleared_ms=5000))
    database.act(["s"], "close", "ann", verdict="real")
    wanted = Filter(condition="cleared", revision=database.revision())
    copy(database, replace(later, cleared_ms=6000), alarm("c", time_ms=1, cleared_ms=2))
    copy(database, replace(seen, sizes=(9.0,)))
    assert database.act_on_all(wanted, "ack", "ann") == (1, 1)
    states = {entry.alarm.id: entry.state for entry in database.entries()}
    assert states == {"a": "acknowledged", "b": "open", "c": "open", "s": "closed"}


def test_history_of_a_superseded_alarm_does_not_say_that_it_cleared(database):
    copy(database, alarm("a"))
    copy(database, replace(alarm("a", cleared_ms=5000), superseded=True))
    (line,) = database.history("a")
    assert (line.action, line.time_ms) == ("supersede", 5000)
    assert "change of settings" in line.text


def test_command_searches_sorts_and_groups(vedette, store, database):
    high = replace(alarm("b", "Öl/heat", time_ms=2000), severity="high")
    copy(database, alarm("a", "Öl/flow"), high, alarm("c", "gas", cleared_ms=3000))

    def listed(*flags):
        return json.loads(vedette("alarms", "store", "--json", *flags).out)

    assert [one["id"] for one in listed("--q", "öL", "--sort", "severity")] == ["b", "a"]
    assert [one["id"] for one in listed("--condition", "cleared", "--severity", "medium")] == ["c"]
    group = {"field": "hall", "name": "Öl", "alarms": 2, "active": 2, "severity": "high"}
    assert listed("--group", "station")[0] == group
    assert "use one of low, medium, high" in vedette("alarms", "store", "--severity", "bad").err
