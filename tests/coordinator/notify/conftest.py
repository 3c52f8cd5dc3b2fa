import io
import logging

import pytest

from tests.coordinator.notify.mocks import Hook, Mail
from vedette.alarms.database import AlarmDatabase
from vedette.config.notify import NotifySettings
from vedette.notify.notifier import Notifier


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


@pytest.fixture
def site(tmp_path):
    (tmp_path / "sensors.csv").write_text("sensor,hub\nt1,a\nt2,a\n")

    def write(notify):
        field = '[fields.hall]\nsensors = "sensors.csv"\nlearn = "2d"\ntick = "1s"\nbudget = 1'
        (tmp_path / "site.toml").write_text(f'name = "plant"\n[notify]\n{notify}\n{field}')
        return tmp_path / "site.toml"

    return write
