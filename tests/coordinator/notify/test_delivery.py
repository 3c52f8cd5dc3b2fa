"""Limits, refusals, webhooks and the test message."""

import base64
import threading
from dataclasses import replace

import pytest
from apprise.plugins import pagerduty, pushover

from tests.coordinator.alarms.samples import alarm, copy
from tests.coordinator.notify.mocks import SECRET, wait_for
from vedette.alarms.entry import Entry
from vedette.config.notify import NotifySettings
from vedette.config.site_file import read_site
from vedette.notify.failures import NotDelivered, RefusedForGood
from vedette.notify.message import News, wordings
from vedette.notify.notifier import Notifier
from vedette.notify.service import Service
from vedette.notify.target import targets_of
from vedette.notify.webhook import Webhook


def wide(id):
    return alarm(id, *(f"boiler_house<{id}>/température_du_retour_numéro_{n}" for n in range(9)))


def news(*alarms):
    listed = [(Entry(one, "open"), "new") for one in alarms]
    return News("plant", "https://desk.example", None, listed, len(listed), 0)


def refusals(db, id):
    return [line.text for line in db.history(id) if line.action == "refused"]


@pytest.mark.parametrize(
    "url", ["pagerduty://key@token", "pover://user@token", "pover://user@token?format=html"]
)
def test_five_alarms_fit_in_1024_characters(url, hook, monkeypatch):
    mock = f"http://127.0.0.1:{hook.server_port}/"
    monkeypatch.setattr(pushover.NotifyPushover, "notify_url", mock)
    for region in pagerduty.PAGERDUTY_API_LOOKUP:
        monkeypatch.setitem(pagerduty.PAGERDUTY_API_LOOKUP, region, mock)

    def text(posted):
        return posted.get("message") or posted["payload"]["summary"]

    hook.refuses = lambda posted: len(text(posted)) > 1024
    five = news(*map(wide, "abcde"))
    assert len(next(wordings(five)).body) > 1024
    Service(url).announce(five)
    (sent,) = map(text, hook.posts)
    assert "desk.example/alarms/a" in sent
    assert f"{5 - sent.count('/alarms/')} more." in sent.replace("\xa0", " ")


@pytest.mark.parametrize("limit", [160, 70])
def test_message_fits_a_service_as_small_as_sms(limit, hook, monkeypatch):
    monkeypatch.setattr("apprise.plugins.custom_json.NotifyJSON.body_maxlen", limit)
    monkeypatch.setattr("apprise.plugins.custom_json.NotifyJSON.title_maxlen", 0)
    Service(hook.url).announce(news(*map(wide, "abcde")))
    (sent,) = hook.messages
    assert len(sent) <= limit
    assert sent.startswith("Vedette plant: 5 alarms\r\nMedium: boiler_house")


@pytest.mark.parametrize("kind", ["url", "plain"])
def test_refused_message_is_reported_and_passed_over(kind, db, notifier, hook, log, tmp_path):
    hook.refuses = lambda posted: "sensor-bad" in str(posted)
    with notifier(getattr(hook, kind)):
        copy(db, alarm("bad"))
        wait_for(lambda: refusals(db, "bad"))
        copy(db, alarm("good"))
        wait_for(lambda: "/alarms/good" in str(hook.posts))
    (refusal,) = refusals(db, "bad")
    assert "HTTP 400" in refusal
    assert f"{refusal}; it told of bad" in log.getvalue()
    assert db.outbox.refusals() == 1
    assert SECRET not in log.getvalue()
    assert not any(SECRET.encode() in path.read_bytes() for path in tmp_path.iterdir())


def test_mail_that_is_rejected_is_replaced_by_a_notice(mail):
    mail.server.start()
    with pytest.raises(RefusedForGood, match="SMTP 554"):
        Service(mail.url).announce(news(alarm("spam")))
    (notice,) = mail.messages
    assert "https://desk.example/alarms" in notice.get_body(("plain",)).get_content()


def test_wrong_token_that_is_answered_with_400_loses_nothing(db, notifier, hook, log):
    hook.status = 400
    with notifier(hook.url):
        copy(db, alarm("a"))
        wait_for(lambda: "kept for another try" in log.getvalue())
    hook.status = 200
    with notifier(hook.url.replace("ann", "anne")):
        wait_for(lambda: hook.messages)
    assert "/alarms/a" in hook.messages[0]
    assert not refusals(db, "a")


@pytest.mark.parametrize("status", [302, 401, 403, 404, 408, 429, 500, 503])
def test_other_failures_are_worth_another_try(status, hook):
    hook.status = status
    with pytest.raises(NotDelivered, match=f"HTTP {status}") as caught:
        Webhook(hook.plain).announce(news(alarm("a")))
    assert caught.type is NotDelivered


def test_plain_url_gets_each_alarm_and_its_all_clear_as_json(db, notifier, hook):
    hook.status = 503
    high = [replace(alarm(f"id{n}"), severity="high") for n in range(7)]
    with notifier(f"high={hook.plain}", clears=True):
        copy(db, alarm("medium"), *high)
        wait_for(lambda: hook.tries)
        hook.status = 200
        wait_for(lambda: len(hook.posts) == 7)
        copy(db, replace(high[0], cleared_ms=5000))
        wait_for(lambda: len(hook.posts) == 8)
    assert [(post["id"], post["event"]) for post in hook.posts[:7]] == [(a.id, "new") for a in high]
    more = {"event": "clear", "site": "plant", "link": "http://127.0.0.1:8080/alarms/id0"}
    assert hook.posts[7] == db.get("id0").to_json() | more
    login = base64.b64encode(f"ann:{SECRET}".encode()).decode()
    assert hook.request == (f"/{SECRET}?key=%C3%A9", f"Basic {login}")


def test_a_services_own_web_address_stays_with_apprise():
    slack = "https://hooks.slack.com/services/T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ"
    urls = [f"high={slack}", "https://example.org/hook?a=b", f"medium = {slack}"]
    assert [(one.name, one.least) for one in targets_of(NotifySettings(urls=urls))] == [
        ("target 1 (Slack)", "medium"),
        ("target 2 (webhook)", "low"),
    ]


def test_all_clear_in_the_sites_zone_follows_a_restart(db, site, hook, tmp_path):
    path = site(f'urls = ["{hook.url}"]\nclears = true\ngroup = "1ms"\nat_most_every = "1ms"')
    path.write_text('timezone = "Asia/Tokyo"\n' + path.read_text())
    notifier = Notifier(tmp_path / "alarms.db", "plant", read_site(path).notify, "")
    for count, cleared_ms in enumerate([None, 5000], 1):
        with notifier:
            copy(db, alarm("a", cleared_ms=cleared_ms))
            wait_for(lambda count=count: len(hook.posts) == count)
    assert not [one for one in threading.enumerate() if one.name.startswith("target")]
    what = "hall, change: sensor-a +2.5 °C (since 1970-01-01 09:00:01 JST"
    assert hook.messages == [
        f"Medium: {what})",
        f"Cleared, was medium: {what}; cleared 1970-01-01 09:00:05 JST)",
    ]
    assert hook.posts[1]["title"] == "Vedette plant: change alarm in hall cleared"


def test_superseded_alarm_is_never_called_cleared():
    ended = replace(alarm("a", cleared_ms=5000), superseded=True)
    messages = list(wordings(news(ended)))
    assert "superseded" in messages[0].body
    assert not any("cleared" in (one.title + one.body).lower() for one in messages)


def test_command_says_what_arrived_and_why_not(vedette, site, hook, mail):
    hook.refuses = lambda posted: "event" in posted
    result = vedette("notify", site(f'urls = ["high={hook.url}", "{mail.url}", "{hook.plain}"]'))
    assert result.code == 1
    assert result.out.splitlines() == [
        "target 1 (JSON), least severity high: arrived",
        "target 2 (E-Mail), least severity low: did not arrive: "
        "the connection was refused; check the host and the port",
        "target 3 (webhook), least severity low: did not arrive: "
        "HTTP 400: it does not accept the request",
    ]
    assert hook.posts[0]["title"] == "Vedette plant: test message"
    assert SECRET not in result.err
