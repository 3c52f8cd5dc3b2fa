import json
import os
import pty
import subprocess
import sys
import time

import pytest

from tests.coordinator.rig import SENSORS, Rig, make_spec
from vedette.alarms.alarm import Alarm
from vedette.alarms.database import AlarmDatabase
from vedette.commands.console import show
from vedette.live import presence
from vedette.live.status import STALE_SECONDS, write_status

HOLD = """
import pathlib, sys
from vedette.live.presence import present
from vedette.store.layout import Store
with present(Store(pathlib.Path(sys.argv[1]))):
    print(flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path / "store", make_spec())
    rig.run(3)
    return rig


def test_status_follows_a_site_from_its_start_until_it_is_killed(rig, vedette, monkeypatch):
    def status():
        return json.loads(vedette("status", rig.store.root, "--json").out)

    (field,) = status()["fields"]
    assert (status()["state"], field["sensors"], field["budget"]) == ("stopped", SENSORS, None)
    write_status(rig.store, [rig.field.report()], running=False)
    command = [sys.executable, "-c", HOLD, rig.store.root]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as site:
        site.stdout.readline()
        assert status()["state"] == "starting"
        write_status(rig.store, [rig.field.report()], running=True)
        assert (status()["running"], {hub["online"] for hub in status()["hubs"]}) == (True, {True})
        with monkeypatch.context() as patch:
            patch.setattr(presence.time, "time", lambda now=time.time(): now + STALE_SECONDS)  # noqa: B008
            assert status()["state"] == "unresponsive"
        site.kill()
    dead = status()
    assert (dead["running"], dead["state"], dead["fields"][0]["phase"]) == (
        False,
        "died",
        "stopped",
    )
    assert {hub["online"] for hub in dead["hubs"]} == {None}
    assert "it was killed" in vedette("status", rig.store.root).out
    write_status(rig.store, [rig.field.report()], running=False)
    assert status()["state"] == "stopped"


def test_status_counts_open_alarms_and_loads_neither_ray_nor_numba(rig):
    name = rig.field.report().name
    alarms = [
        Alarm(f"a{n:02}", name, "change", n, n, ("t\x1b",), (1.0,), ("K",), 99 if n < 4 else None)
        for n in range(13)
    ]
    with AlarmDatabase(rig.store.alarms) as database:
        database.intake.copy_page(name, database.intake.pages_copied(name), alarms)
        database.act(["a00"], "close", "ann", verdict="real")
    command = [sys.executable, "-X", "importtime", "-m", "vedette", "status", rig.store.root]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "12 open alarms: 9 active, 3 cleared; 12 medium.\nOther alarms: 1 closed." in done.stdout
    assert (done.stdout.count(r"t\x1b +1 K"), "a12" in done.stdout) == (10, True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert imported & {"typer", "ray", "numba", "pandas", "zarr"} == {"typer"}


def test_status_tells_of_closed_alarms_whose_fault_goes_on(rig, vedette):
    name = rig.field.report().name
    alarms = [
        Alarm(f"a{n}", name, "change", n, n, ("t1",), (1.0,), ("K",), cleared)
        for n, cleared in enumerate([99, None, None])
    ]
    with AlarmDatabase(rig.store.alarms) as database:
        database.intake.copy_page(name, database.intake.pages_copied(name), alarms)
        database.act(["a0"], "close", "ann", verdict="real")
        assert "has not cleared" not in vedette("status", rig.store.root).out
        database.act(["a1"], "close", "ann", verdict="real")
    assert "has not cleared in 1 closed alarm." in vedette("status", rig.store.root).out


def test_output_to_a_terminal_that_has_closed_is_dropped(monkeypatch):
    terminal, line = pty.openpty()
    os.close(terminal)
    with os.fdopen(line, "w") as stream:
        monkeypatch.setattr(sys, "stdout", stream)
        show("for nobody")
        assert os.path.samestat(os.fstat(line), os.stat(os.devnull))  # noqa: PTH116
