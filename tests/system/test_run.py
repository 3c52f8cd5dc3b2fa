import contextlib
import http.server
import json
import os
import re
import shutil
import signal
import sqlite3
import threading

import httpx
import numpy as np
import psutil
import pytest

from tests.coordinator.rig import IDS, normal
from tests.system.processes import wait_for
from vedette.runtime.broker import free_port
from vedette.store.description import Description
from vedette.store.layout import Store
from vedette.store.readings import Readings
from vedette_edge.spool import Spool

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
AUDIT = """
CREATE TABLE audit (payload);
CREATE TRIGGER keep AFTER INSERT ON messages BEGIN INSERT INTO audit VALUES (new.payload); END;
"""


@pytest.fixture
def webhook():
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            server.bodies.append(self.rfile.read(int(self.headers["Content-Length"])).decode())
            self.send_response(200)
            self.end_headers()

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.bodies = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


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
    readings = Readings(Store.open(site / "store"), "hall")
    values = readings.read(0, len(readings))
    return sorted(values[np.isfinite(values)])


def given(site):
    return sorted(map(float, (site / "given").read_text().split()))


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
    second = launch("vedette", "run", "site.toml").finish(code=1)
    assert "in use by another Vedette" in second.err
    hub.process.terminate()
    run.wait_to_log("hub hub-1 is offline")
    os.killpg(run.process.pid, signal.SIGINT)  # as a terminal sends Ctrl-C
    assert "67% of readings saved" in run.finish().out
    assert run.family() == []
    assert stored(site) == given(site)
    alarms = launch.alarms("store")

    run = launch("vedette", "run", "site.toml")
    hub = launch("vedette-edge", "run", "hub.toml")
    run.wait_to_log("hub hub-1 is online")
    before = len(stored(site))
    wait_for(lambda: len(stored(site)) > before + 100)
    hub.process.terminate()
    run.wait_to_log("hub hub-1 is offline")
    run.process.terminate()
    assert run.finish().family() == []
    assert "baseline" not in run.err
    assert stored(site) == given(site)
    assert [a["id"] for a in launch.alarms("store")] == [a["id"] for a in alarms]


def test_killed_coordinator_leaves_no_process(launch, site):
    run = launch("vedette", "run", "site.toml")
    run.wait_to_log("connected to mqtt")
    assert {"nats-server", "raylet"} <= {process.name() for process in run.family()}
    run.process.kill()
    wait_for(lambda: not run.family(), seconds=20)


def spooled(site):
    """Every reading that ever reached the spool, which a trigger has copied aside."""
    with contextlib.closing(sqlite3.connect(site / "spool.db", timeout=30)) as spool:
        messages = [json.loads(payload) for (payload,) in spool.execute("SELECT * FROM audit")]
    return {(m["time"], sensor): value for m in messages for sensor, value in m["values"].items()}


def test_kill_9_of_each_part_loses_no_reading_and_repeats_no_alarm(launch, site):
    Spool(site / "spool.db").close()
    with contextlib.closing(sqlite3.connect(site / "spool.db")) as spool:
        spool.executescript(AUDIT)
    run, hub = launch("vedette", "run", "site.toml"), launch("vedette-edge", "run", "hub.toml")
    run.wait_to_log("the baseline is ready")
    (site / "t5").touch()
    run.wait_to_log("change, t5 +")

    def resumes():
        before = len(stored(site))
        wait_for(lambda: len(stored(site)) > before + 20)

    for title in ("nats-server", "ray::FieldActor"):
        (victim,) = [p for p in run.family() if title in " ".join(p.cmdline()[:1])]
        victim.kill()
        wait_for(lambda victim=victim: not victim.is_running())
        resumes()
    for process in hub.family() + run.family():
        with contextlib.suppress(psutil.Error):
            process.kill()
    wait_for(lambda: not hub.family() + run.family())
    run, hub = launch("vedette", "run", "site.toml"), launch("vedette-edge", "run", "hub.toml")
    resumes()

    def is_stored(readings):
        store = Store.open(site / "store")
        field, values = Description.load(store, "hall"), Readings(store, "hall").read(0, 10**6)
        cells = zip(*np.nonzero(np.isfinite(values)), strict=True)
        found = {(field.time_of(int(t)), IDS[s]): values[t, s] for t, s in cells}
        last = max(time for time, _ in readings)
        return {key: value for key, value in found.items() if key[0] <= last} == readings

    hub.process.send_signal(signal.SIGSTOP)  # it holds the spool's lock, so read a copy
    shutil.copytree(
        site, site / "copy", ignore=lambda _, names: [n for n in names if "spool" not in n]
    )
    hub.process.send_signal(signal.SIGCONT)
    readings = spooled(site / "copy")
    wait_for(lambda: is_stored(readings), seconds=60)
    assert "baseline" not in run.err
    assert [alarm["kind"] for alarm in launch.alarms("store")].count("change") == 1
