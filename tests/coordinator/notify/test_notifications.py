import email
import email.policy
import io
import json
import logging
import socket
import sqlite3
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from aiosmtpd.controller import Controller

from tests.coordinator.alarms.samples import alarm, copy
from vedette.alarms.database import AlarmDatabase, now_ms
from vedette.alarms.outbox import Backlog, Outbox
from vedette.config.notify import NotifySettings
from vedette.config.site_file import read_site
from vedette.notify.notifier import Notifier, due_ms

SECRET = "hunter2"


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class Hook(ThreadingHTTPServer):
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            posted = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            self.server.tries += 1
            self.server.answering.wait()
            status = self.server.status
            if status == 200:
                self.server.messages.append(posted["message"])
            self.send_response(status)
            self.end_headers()

        def log_message(self, *_):
            pass

    def __init__(self):
        super().__init__(("127.0.0.1", 0), self.Handler)
        self.messages, self.status, self.tries, self.answering = [], 200, 0, threading.Event()
        self.answering.set()
        self.url = f"json://ann:{SECRET}@127.0.0.1:{self.server_port}/{SECRET}?rto=60"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()


class Mail:
    """Refuses connections until it is started."""

    def __init__(self):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        self.server = Controller(self, "127.0.0.1", port, server_hostname="localhost")
        self.url = f"mailto://127.0.0.1:{port}?from=v@example.org&to={SECRET}@example.org"
        self.messages = []

    async def handle_DATA(self, server, session, envelope):
        self.messages.append(
            email.message_from_bytes(envelope.content, policy=email.policy.default)
        )
        return "250 OK"


@pytest.fixture
def hook():
    with Hook() as server:
        yield server
        server.answering.set()
        server.shutdown()


@pytest.fixture
def mail():
    mail = Mail()
    yield mail
    if mail.server.server:
        mail.server.stop()


@pytest.fixture
def log(caplog):
    """All that reaches the root logger. caplog itself also taps loggers that do not propagate."""
    caplog.set_level(1)
    handler = logging.StreamHandler(io.StringIO())
    caplog.set_level(1, "vedette")
    logging.getLogger().addHandler(handler)
    yield handler.stream
    logging.getLogger().removeHandler(handler)


@pytest.fixture
def db(tmp_path):
    with AlarmDatabase(tmp_path / "alarms.db") as database:
        yield database


@pytest.fixture
def notifier(tmp_path):
    def make(*urls, **more):
        quick = {"group": "1ms", "at_most_every": "1ms", "retry": "10ms"}
        settings = NotifySettings(urls=list(urls), **(quick | more))
        return Notifier(tmp_path / "alarms.db", "plant", settings, "http://127.0.0.1:8080/")

    return make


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


@pytest.fixture
def site(tmp_path):
    (tmp_path / "sensors.csv").write_text("sensor,hub\nt1,a\nt2,a\n")

    def write(notify):
        field = '[fields.hall]\nsensors = "sensors.csv"\nlearn = "2d"\ntick = "1s"\nbudget = 1'
        (tmp_path / "site.toml").write_text(f'name = "plant"\n[notify]\n{notify}\n{field}')
        return tmp_path / "site.toml"

    return write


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
        ('group = "soon"', "notify.group is not a span"),
    ],
)
def test_check_names_the_mistake_but_not_the_secret(vedette, site, line, reason):
    result = vedette("check", site(line))
    assert (result.code, result.err.count("\n")) == (2, 1)
    assert reason in result.err
    assert SECRET not in result.err
