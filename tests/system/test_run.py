import os
import re
import signal
from collections import Counter

import httpx
import numpy as np
import pytest

from tests.coordinator.rig import IDS, normal
from tests.system import wires
from tests.system.processes import wait_for
from vedette.runtime.embedded_broker import free_port
from vedette.store.layout import Store
from vedette.store.readings import ReadingsReader

SITE = """\
name = "plant"
embedded.listen = "127.0.0.1:{port}"
review.listen = "127.0.0.1:{page}"

[notify]
urls = ["json://127.0.0.1:{hook}/"]
group = "100ms"

[fields.hall]
sensors = "sensors.csv"
history = "history.csv"
tick = "200ms"
budget = 4
"""
HUB = """\
site = "plant"
name = "hub-1"
broker = "mqtt://127.0.0.1:{port}"

[[sources]]
type = "exec"
sensors = {sensors}
command = ["./read.sh", "{{sensor}}"]
"""
# 20 with a little noise; 5 more while a file named after the sensor exists.
READ = """\
#!/bin/bash
[ -e "$1" ] && whole=25 || whole=20
echo "$whole.$((RANDOM % 2))$((RANDOM % 10))" | tee -a given
"""


@pytest.fixture
def webhook():
    with wires.webhook() as server:
        yield server


@pytest.fixture
def site(tmp_path, webhook):
    port = free_port()
    (tmp_path / "site.toml").write_text(
        SITE.format(port=port, page=free_port(), hook=webhook.server_port)
    )
    (tmp_path / "hub.toml").write_text(HUB.format(port=port, sensors=list(IDS)))
    (tmp_path / "sensors.csv").write_text("sensor,hub\n" + "".join(f"{s},hub-1\n" for s in IDS))
    header = ",".join(IDS)
    np.savetxt(tmp_path / "history.csv", normal(600, 1), delimiter=",", header=header, comments="")
    (tmp_path / "read.sh").write_text(READ)
    (tmp_path / "read.sh").chmod(0o755)
    return tmp_path


def stored(site):
    readings = ReadingsReader(Store.open(site / "store"), "hall")
    values = readings.read(0, len(readings))
    return sorted(values[np.isfinite(values)])


def given(site):
    return sorted(map(float, (site / "given").read_text().split()))


def assert_all_stored(site, *runs):
    """On a busy machine the script may print after its time is up, which is a failed read."""
    failed = sum(int(n) for run in runs for n in re.findall(r"Failed reads: (\d+)", run.out))
    kept, printed = Counter(stored(site)), Counter(given(site))
    assert not kept - printed
    assert (printed - kept).total() <= failed


def test_live_site_alarms_then_flushes_on_each_signal_and_resumes(launch, site, webhook):
    run = launch("vedette", "run", "site.toml")
    hub = launch("vedette-edge", "run", "hub.toml")
    run.wait_to_log("the baseline is ready")
    (site / "t5").touch()
    run.wait_to_log("change, t5 +")
    page = re.findall(r"Review page: (\S+)", run.err)[0]
    assert httpx.get(f"{page}/healthz").status_code == 200
    alarm = httpx.get(f"{page}/api/alarms").json()[0]
    link = f"{page}/alarms/{alarm['id']}"
    wait_for(lambda: link in "".join(webhook.bodies))
    assert httpx.get(link, timeout=60).is_success
    assert httpx.post(f"{page}/api/alarms/{alarm['id']}/normal", json={}).is_success
    wait_for(lambda: httpx.get(f"{page}/api/alarms").json()[0]["cleared"])
    hub.process.terminate()
    run.wait_to_log("hub hub-1 is offline")
    os.killpg(run.process.pid, signal.SIGINT)  # as a terminal sends Ctrl-C
    assert "67% of readings saved" in run.finish().out
    assert run.family() == []
    assert_all_stored(site, first := run)
    alarms = launch.alarms("store")

    run = launch("vedette", "run", "site.toml")
    hub = launch("vedette-edge", "run", "hub.toml")
    run.wait_to_log("Starting a private Ray")
    os.killpg(run.process.pid, signal.SIGHUP)  # as a terminal does when it closes
    run.wait_to_log("reloaded site.toml: no field changed")
    run.wait_to_log("hub hub-1 is online")
    before = len(stored(site))
    wait_for(lambda: len(stored(site)) > before + 100)
    hub.process.terminate()
    run.wait_to_log("hub hub-1 is offline")
    run.process.terminate()
    assert run.finish().family() == []
    assert "baseline" not in run.err
    assert_all_stored(site, first, run)
    assert [a["id"] for a in launch.alarms("store")] == [a["id"] for a in alarms]
