import logging
import sqlite3

import pytest

from tests.coordinator.alarms.samples import alarm, copy
from tests.coordinator.notify.mocks import SECRET, wait_for
from vedette.alarms.database import now_ms
from vedette.alarms.outbox import Backlog, Outbox
from vedette.config.notify import NotifySettings
from vedette.config.site_file import read_site
from vedette.notify.notifier import due_ms


def test_flood_is_one_message_with_links(db, notifier, hook):
    with notifier(hook.url, link="https://desk.example"):
        copy(db, *(alarm(f"id{n}") for n in range(100)))
        wait_for(lambda: hook.messages)
    (message,) = hook.messages
    assert "sensor-id99 +2.5 °C (since 1970-01-01T00:00:01Z)" in message
    assert "https://desk.example/alarms/id99" in message
    assert "And 95 more." in message


def test_delivery_that_cannot_be_recorded_is_not_repeated(db, notifier, hook, monkeypatch):
    refusals, tried = [], Outbox.tried

    def full_at_first(*arguments, **named):
        if len(refusals) < 3:
            refusals.append(1)
            raise sqlite3.OperationalError("database or disk is full")
        tried(*arguments, **named)

    monkeypatch.setattr(Outbox, "tried", full_at_first)
    monkeypatch.setattr("vedette.notify.notifier.REOPEN_SECONDS", 0.01)
    with notifier(hook.url):
        copy(db, alarm("first"))
        wait_for(lambda: len(refusals) == 3)
        copy(db, alarm("second"))
        wait_for(lambda: "/alarms/second" in "".join(hook.messages))
    assert "".join(hook.messages).count("/alarms/first") == 1


def test_past_and_shelved_alarms_are_not_sent(db, notifier, hook):
    with notifier(hook.url):
        pass
    with notifier():
        copy(db, alarm("past"))
    with notifier(hook.url, group="1h"):
        copy(db, alarm("shelved"), alarm("news"))
    db.act(["shelved"], "shelve", "ann", until_ms=now_ms() + 3_600_000)
    with notifier(hook.url):
        wait_for(lambda: hook.messages)
    (message,) = hook.messages
    assert message.count("/alarms/") == 1
    assert "http://127.0.0.1:8080/alarms/news" in message


@pytest.mark.slow
def test_outage_and_restart_lose_and_repeat_nothing(db, notifier, hook, mail, caplog):
    caplog.set_level(logging.DEBUG, "vedette")
    with notifier(mail.url, hook.url):
        copy(db, alarm("a"))
        wait_for(lambda: hook.messages and caplog.text.count("cannot notify target 1") >= 2)
    mail.server.start()
    with notifier(mail.url, hook.url):
        wait_for(lambda: mail.messages)
        copy(db, alarm("b"))
        wait_for(lambda: len(mail.messages) == len(hook.messages) == 2)
    texts = [message.get_body(("plain",)).get_content() for message in mail.messages]
    for received in (texts, hook.messages):
        assert [("/alarms/a" in text, "/alarms/b" in text) for text in received] == [
            (True, False),
            (False, True),
        ]
    assert mail.messages[0]["Subject"] == "Vedette plant: change alarm in hall"


def test_hanging_target_delays_no_other(db, notifier, hook, mail):
    hook.answering.clear()
    mail.server.start()
    with notifier(hook.url, mail.url):
        copy(db, alarm("a"))
        wait_for(lambda: hook.tries and mail.messages)
        copy(db, alarm("b"))
        wait_for(lambda: len(mail.messages) == 2)
        hook.answering.set()
        wait_for(lambda: len(hook.messages) == 2)


def test_corrected_url_gets_the_backlog_and_no_secret_is_kept(db, notifier, hook, log, tmp_path):
    hook.status = 401
    with notifier(hook.url.replace("ann", "anne")):
        copy(db, alarm("a"))
        wait_for(lambda: "HTTP 401" in log.getvalue())
    hook.status = 200
    with notifier(hook.url):
        wait_for(lambda: hook.messages)
    assert SECRET not in log.getvalue()
    assert not any(SECRET.encode() in path.read_bytes() for path in tmp_path.iterdir())


def test_sensor_names_stay_text(db, notifier, hook, mail):
    mail.server.start()
    with notifier(mail.url + "&format=html", hook.url + "&format=markdown"):
        copy(db, alarm("a", "<b>[x](http://y)\n@everyone <!here>"))
        wait_for(lambda: hook.messages and mail.messages)
    html = mail.messages[0].get_body(("html",)).get_content()
    assert "&lt;b&gt;" in html
    for active in ("<b>", "[x](", "http://y", "@everyone", "!here", "\n@"):
        assert active not in hook.messages[0]


@pytest.mark.parametrize(
    ("failures", "tried_ms", "due"),
    [
        (0, None, 11_000),
        (0, 500, 60_500),
        (1, 20_000, 25_000),
        (3, 20_000, 40_000),
        (9999, 20_000, 620_000),
        (0, 10**12, 11_000),
    ],
)
def test_sending_waits_for_the_group_the_rate_and_the_back_off(failures, tried_ms, due):
    assert due_ms(Backlog(1, 1, 1000, failures, tried_ms), NotifySettings(), 20_000) == due


def test_urls_come_from_the_config_a_file_and_the_environment(site, tmp_path, monkeypatch):
    urls = [f"json://127.0.0.1/{SECRET}{n}" for n in range(3)]
    (tmp_path / "urls").write_text(f"# chat\n\n{urls[1]}\n")
    monkeypatch.setenv("URLS", f"{urls[2]} {urls[0]}")
    spec = read_site(site(f'urls = ["{urls[0]}"]\nurls_file = "urls"\nurls_env = "URLS"'))
    assert spec.notify.urls == urls
    assert SECRET not in repr(spec)


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (f'urls = ["nothing://{SECRET}"]', "notify.urls, item 1: apprise cannot"),
        (f'urls = "json://{SECRET}"', "expected a list"),
        (f'url = "json://{SECRET}"', "did you mean urls?"),
        (f'urls_file = "json://{SECRET}"', "No such file"),
        (f'urls_env = "json://{SECRET}"', "unset or empty"),
        (f'link = "https://ann:{SECRET}@desk"', "notify.link"),
        (f'urls = ["{SECRET}=json://127.0.0.1"]', "not a severity; use low, medium, high"),
        (f'urls = ["https://ann:{SECRET}/hook"]', "not a web address"),
        ('group = "soon"', "notify.group is not a span"),
    ],
)
def test_check_names_the_mistake_but_not_the_secret(vedette, site, line, reason):
    result = vedette("check", site(line))
    assert (result.code, result.err.count("\n")) == (2, 1)
    assert reason in result.err
    assert SECRET not in result.err
