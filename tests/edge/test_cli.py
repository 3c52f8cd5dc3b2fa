import socket
import subprocess
import sys
from contextlib import closing

import pytest

from vedette.runtime.embedded_broker import embedded_broker
from vedette_edge.cli import main
from vedette_edge.mqtt import Broker, make_client
from vedette_edge.spool import Spool

CONFIG = """
site = "plant"
name = "hub-1"
broker = "mqtt://127.0.0.1:1883"

[[sources]]
type = "exec"
sensors = ["t1", "t2"]
command = ["./read.sh", "{sensor}"]

[[sources]]
type = "recording"
path = "recording.csv"
"""


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with embedded_broker(tmp_path_factory.mktemp("broker")) as broker:
        yield broker


@pytest.fixture
def config(tmp_path, broker):
    (tmp_path / "read.sh").write_text("#!/bin/sh\necho 21.5\n")
    (tmp_path / "read.sh").chmod(0o755)
    (tmp_path / "recording.csv").write_text("r\n4\n")
    (tmp_path / "hub.toml").write_text(CONFIG.replace("mqtt://127.0.0.1:1883", str(broker)))
    return tmp_path / "hub.toml"


def test_check_prints_each_sensor_with_paths_relative_to_the_config(config, broker, capsys):
    assert main(["check", str(config)]) == 0
    admitted = f"the broker at {broker} admits this hub\n"
    assert capsys.readouterr().out == "t1  21.5\nt2  21.5\nr   4\n" + admitted


def test_check_fails_when_the_broker_does(config, broker, capsys):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        config.write_text(config.read_text().replace(str(broker), str(Broker(*deaf.getsockname()))))
        assert main(["check", str(config)]) == 1
    assert "cannot be reached" in capsys.readouterr().out


def test_check_does_not_use_the_login_of_a_running_hub(config):
    config.write_text('username = "hub-1"\n' + config.read_text())
    command = [sys.executable, "-m", "vedette_edge", "check", config]
    Spool(config.with_name("spool.db")).close()
    with closing(Spool(config.with_name("spool.db"))):
        assert b"was not tried" in subprocess.check_output(command)
    assert b"admits this hub" in subprocess.check_output(command)


def test_check_fails_when_a_sensor_does(config, capsys):
    config.with_name("read.sh").unlink()
    assert main(["check", str(config)]) == 1
    assert "t1  error: cannot run" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('"plant"', "plant", "line 2"),
        ('"plant"', '"a/b"', 'site is "a/b"; expected a name'),
        ('name = "hub-1"', "", "name is missing"),
        ("broker =", "brocker =", "brocker is not a known key"),
        ("mqtt://", "http://", "expected mqtt://HOST"),
        ('"exec"', '"shell"', 'sources[0].type is "shell"'),
        ('"exec"', '"exec"\ntimeout = 0', "sources[0].timeout is 0"),
        ('"t2"', '"r"', "sources[1].sensors repeats 'r'"),
        ("recording.csv", "gone.csv", "sources[1].path"),
        ('"recording"', '"recording"\nsensors = ["z"]', "no columns are named 'z'"),
    ],
)
def test_bad_config_is_one_line_with_file_and_key(config, capsys, old, new, complaint):
    config.write_text(CONFIG.replace(old, new))
    assert main(["check", str(config)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith(f"{config}: ")
    assert complaint in line


def test_broker_url_has_default_ports_and_survives_printing():
    assert Broker.parse("mqtts://host") == Broker("host", 8883, tls=True)
    assert str(Broker.parse("mqtt://[::1]")) == "mqtt://[::1]:1883"


@pytest.mark.parametrize(
    "url", ["host", "mqtt://", "mqtt://h:x", "mqtt://h:0", "mqtt://h/a", "mqtt://u:secret@h"]
)
def test_bad_broker_url_is_refused_without_showing_a_password(url):
    with pytest.raises(ValueError, match="expected mqtt://HOST") as refusal:
        Broker.parse(url)
    assert "secret" not in str(refusal.value)


def test_client_sends_without_delay():
    with socket.create_server(("127.0.0.1", 0)) as server:
        broker = Broker(*server.getsockname())
        client = make_client(broker, "test")
        client.connect(broker.host, broker.port)
        assert client.socket().getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
        client.disconnect()
