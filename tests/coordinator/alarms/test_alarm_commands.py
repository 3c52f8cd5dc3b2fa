import json

import pytest

from tests.coordinator.alarms.samples import alarm, copy
from vedette.alarms.database import AlarmDatabase
from vedette.store.layout import Store


@pytest.fixture(autouse=True)
def store(tmp_path, monkeypatch):
    monkeypatch.setenv("LOGNAME", "ann")
    with AlarmDatabase(Store(tmp_path / "store").prepared().alarms) as database:
        copy(database, alarm("aa11", "t1"), alarm("aa22", "t2", kind="stuck", time_ms=60_000))


def test_every_action_is_a_command_and_shows_in_the_history(vedette):
    for command, says in [
        ("ack", "is acknowledged"),
        ("shelve --until 8h", "is shelved until"),
        ("unshelve", "is open"),
        ("close --verdict false", "is closed as false"),
        ("reopen", "is open"),
        ("note --user bo -m \x1b[2J", "has the note"),
        ("normal", "is closed as normal"),
    ]:
        name, *flags = command.split()
        assert f"Alarm aa11 {says}" in vedette(name, "store", "aa1", *flags).out
    history = json.loads(vedette("alarms", "store", "aa1", "--json").out)["history"]
    assert [line["user"] for line in history] == ["ann"] * 5 + ["bo", "ann"]
    assert "\\x1b[2J" in vedette("alarms", "store", "aa1").out


@pytest.mark.parametrize(
    ("flags", "ids"),
    [
        ("", "aa11 aa22"),
        ("--kind stuck", "aa22"),
        ("--state closed", ""),
        ("--sensor t1", "aa11"),
        ("--since 1970-01-01T00:01", "aa22"),
        ("--before 1970-01-01T00:01", "aa11"),
        ("--last 1", "aa22"),
    ],
)
def test_list_is_filtered(vedette, flags, ids):
    listed = json.loads(vedette("alarms", "store", "--json", *flags.split()).out)
    assert [one["id"] for one in listed] == ids.split()


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        ("ack store aa", "give more of the id"),
        ("ack store aa11 b", "no alarm 'b'"),
        ("ack store aa11 --user=", "user's name"),
        ("shelve store aa11 --until soon", "not a span or a time"),
        ("normal store aa11 aa22", "no level to adopt"),
        ("alarms store --state new", "use one of open"),
        ("alarms store --since noon", "--since"),
        ("alarms store aa11 --kind stuck", "leave out"),
    ],
)
def test_mistake_gets_one_line_and_changes_nothing(vedette, command, reason):
    result = vedette(*command.split())
    assert (result.code, result.err.count("\n")) == (2, 1)
    assert reason in result.err
    assert {one["state"] for one in json.loads(vedette("alarms", "store", "--json").out)} == {
        "open"
    }


def test_closing_says_that_the_fault_goes_on(vedette):
    assert "has not cleared" not in vedette("ack", "store", "aa1").out
    assert "has not cleared" in vedette("close", "store", "aa1", "--verdict", "real").out
