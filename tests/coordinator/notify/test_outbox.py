"""Who is owed what, by severity and by what they have been told."""

from dataclasses import replace

import pytest

from tests.coordinator.alarms.samples import alarm, copy
from vedette.alarms.database import now_ms
from vedette.alarms.outbox import Wishes

WISHES = {"log": Wishes(), "chat": Wishes("low", True), "pager": Wishes("high", True)}
LOW, MEDIUM, HIGH = (replace(alarm("a"), severity=one) for one in ("low", "medium", "high"))


@pytest.fixture(autouse=True)
def targets(db):
    db.outbox.set_targets(list(WISHES), WISHES)


def deliver(db, keys=WISHES):
    reasons = {}
    for key in keys:
        if backlog := db.outbox.backlog(key):
            ((id, reasons[key]),) = db.outbox.newest(key, backlog, 9)
            db.outbox.tried(key, backlog, 0, delivered=True, ids=[id])
    return reasons


def after(db, one, **changes):
    copy(db, replace(one, **changes))
    return deliver(db)


def test_all_clear_goes_once_to_those_who_were_told_and_want_it(db):
    assert after(db, LOW) == {"log": "new", "chat": "new"}
    assert after(db, LOW, cleared_ms=5000) == {"chat": "clear"}
    assert after(db, LOW, cleared_ms=5000) == {}


def test_rise_is_announced_once_and_its_all_clear_follows_at_any_severity(db):
    after(db, LOW)
    assert after(db, MEDIUM) == {}
    assert after(db, HIGH) == {"pager": "rise"}
    assert after(db, LOW) == after(db, HIGH) == {}
    assert after(db, LOW, cleared_ms=5000) == {"chat": "clear", "pager": "clear"}


def test_shelved_alarm_rises_quietly(db):
    after(db, LOW)
    db.act(["a"], "shelve", "ann", until_ms=now_ms() + 3_600_000)
    assert after(db, HIGH) == {}


def test_superseded_alarm_gets_no_all_clear(db):
    after(db, HIGH)
    assert after(db, HIGH, cleared_ms=5000, superseded=True) == {}


def test_alarm_that_is_superseded_does_not_rise(db):
    after(db, LOW)
    assert after(db, HIGH, cleared_ms=5000, superseded=True) == {}


def test_alarm_that_clears_unheard_is_one_message(db):
    copy(db, LOW)
    assert after(db, LOW, cleared_ms=5000) == {"log": "new", "chat": "new"}


def test_alarm_that_clears_while_it_is_being_sent_gets_its_all_clear(db):
    copy(db, LOW)
    on_its_way = db.outbox.backlog("chat")
    copy(db, replace(LOW, cleared_ms=5000))
    db.outbox.tried("chat", on_its_way, 0, delivered=True, ids=["a"])
    assert deliver(db)["chat"] == "clear"


def test_corrected_url_takes_over_all_clears_but_nothing_below_its_least(db):
    after(db, HIGH)
    copy(db, alarm("medium"))
    db.outbox.set_targets(["heir"], {"heir": WISHES["pager"]})
    copy(db, replace(HIGH, cleared_ms=5000))
    assert deliver(db, ["heir"]) == {"heir": "clear"}


def test_severe_alarms_are_listed_first_and_all_clears_last(db):
    after(db, HIGH)
    copy(db, replace(HIGH, id="high"), alarm("medium"), replace(HIGH, cleared_ms=5000))
    waiting = db.outbox.newest("chat", db.outbox.backlog("chat"), 9)
    assert waiting == [("high", "new"), ("medium", "new"), ("a", "clear")]
