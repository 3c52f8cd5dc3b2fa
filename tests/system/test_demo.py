import os
import re
import shutil
import subprocess

import pytest

from tests.system.brokers import insist_on

# A network of nothing but loopback, so that a stray connection would fail, not leave.
NAMESPACE = ["unshare", "--net", *(["--map-root-user"] if os.geteuid() else [])]
LOOPBACK_UP = ["sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
STRACE = ["strace", "--follow-forks", "--seccomp-bpf", "--output=trace"]
CALLS = "--trace=connect,bind,listen,sendto,sendmsg,sendmmsg,setsockopt"
LOOPBACK = {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


@pytest.mark.parametrize("kind", ["amqtt", pytest.param("mosquitto", marks=pytest.mark.long)])
def test_demo_finds_its_faults_and_never_leaves_loopback(launch, tmp_path, kind):
    if not (shutil.which("strace") and shutil.which("ip") and shutil.which("unshare")):
        pytest.skip("needs strace, ip and unshare")
    if subprocess.run([*NAMESPACE, "true"]).returncode:
        pytest.skip("needs the right to make a network namespace")
    under = [*NAMESPACE, *LOOPBACK_UP, *STRACE, CALLS, "--decode-fds=socket"]
    demo = launch("vedette", "demo", "--out", "out", under=under, environment=insist_on(kind))
    assert f"(embedded {kind})" in demo.finish().err.lower()

    put, found = map(int, re.findall(r"Hot spot \w+ +at tick (\d+)", demo.out))
    assert 0 <= found - put < 30
    assert found in [alarm["tick"] for alarm in launch.alarms("out")]
    assert "Sweeps found it" in demo.out
    assert "90% of readings saved" in demo.out
    assert demo.family() == []

    trace = (tmp_path / "trace").read_text(errors="replace")
    address = r'\{sa_family=AF_INET6?, sin6?_port=htons\((\d+)\)[^"]*"([^"]+)"'
    reached = re.findall(rf"(?:connect|send\w+)\(.*{address}", trace)
    assert {host for _, host in reached} <= LOOPBACK
    assert "53" not in {port for port, _ in reached}  # a look-up through a local resolver
    listening = re.findall(r"listen\(\d+<TCP(?:v6)?:\[\[?(.*?)\]?:(\d+)\]>", trace)
    assert len(listening) == len(re.findall(r"listen\(\d+<TCP", trace))
    assert {host for host, _ in listening} <= LOOPBACK
    # The trace did see the broker, and Ray beside it.
    (broker,) = re.findall(r"mqtt://127.0.0.1:(\d+)", demo.err)
    assert broker in {port for port, _ in reached} & {port for _, port in listening}
    assert len({port for _, port in listening}) > 4
    assert re.search(rf"setsockopt\(\d+<TCP:\[127.0.0.1:{broker}->.*TCP_NODELAY, \[1\]", trace)
