"""A site on a Ray cluster of several nodes, all on loopback."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import psutil
import pytest

from tests.system.plant import Plant
from tests.system.processes import Launcher, wait_for
from vedette.runtime.embedded_broker import free_port
from vedette.runtime.ray import cluster

UNSHARE = ["unshare", "--mount", *(["--map-root-user"] if os.geteuid() else [])]
# Runs a command that finds an empty folder of its own in place of the one given.
HIDE = [*UNSHARE, "sh", "-c", 'mount -t tmpfs tmpfs "$0" && exec "$@"']
NODE = [
    *("--block", "--num-cpus=1", "--node-ip-address=127.0.0.1"),
    *("--min-worker-port=0", "--max-worker-port=0", "--dashboard-agent-listen-port=0"),
    f"--object-store-memory={cluster.OBJECT_STORE_BYTES}",
]
# Stands in for a firewall. Ray's own connections are not made in Python, so they still work.
NO_BROKER = """\
import sys

def refuse(event, arguments):
    if event == "socket.connect" and arguments[1][1] == {port}:
        raise OSError(113, "No route to host")

sys.addaudithook(refuse)
"""


class Cluster:
    def __init__(self, home):
        self.launch, self._port = Launcher(home), free_port()
        self.address = f"127.0.0.1:{self._port}"
        self.settings = cluster.private_settings() | cluster.private_home(home)
        self.settings["PYTHONUNBUFFERED"] = "1"

    def head(self):
        return self.launch(
            *("ray", "start", "--head", f"--port={self._port}", "--include-dashboard=false"),
            *NODE,
            environment=self.settings,
        )

    def worker(self, under=(), environment=None):
        script = Path(__file__).with_name("ray_node.py")
        return self.launch(
            *("python", script, "start", f"--address={self.address}", *NODE),
            under=under,
            environment=self.settings | (environment or {}),
        )


@pytest.fixture
def ray():
    if not shutil.which("unshare") or subprocess.run([*UNSHARE, "true"]).returncode:
        pytest.skip("needs the right to make a mount namespace")
    with tempfile.TemporaryDirectory(prefix="c", dir="/tmp") as home:  # short, for Ray's sockets
        nodes = Cluster(Path(home))
        yield nodes
        nodes.launch.end_all()


def started(node):
    wait_for(lambda: "Ray runtime started" in node.out or node.process.poll() is not None)
    assert node.process.poll() is None, node.out + node.err
    return node


def actors(node):
    found = []
    for process in node.family():
        with contextlib.suppress(psutil.Error):
            if "ray::FieldActor" in "".join(process.cmdline()[:1]):
                found.append(process)
    return found


def files(folder):
    return sorted(folder.rglob("*"))


@pytest.mark.long
def test_site_on_a_cluster_outlives_a_frozen_actor_and_a_dead_node(ray, tmp_path):
    (shared := tmp_path / "shared").mkdir()
    head = started(ray.head())
    job = ray.settings | {"RAY_ADDRESS": ray.address}  # as a Ray job finds it
    options = {"site": 'ray = "auto"', "store": "shared/store", "fields": ("hall", "yard")}
    with Plant(tmp_path, environment=job, **options) as plant:
        # This node has a folder of its own where the store should be, and no way to the broker.
        (tmp_path / "sitecustomize.py").write_text(NO_BROKER.format(port=plant.broker_port))
        odd = started(ray.worker([*HIDE, shared], {"PYTHONPATH": str(tmp_path)}))
        worker = started(ray.worker())  # in turn, or the two would pick the same socket names
        check = plant.launch("vedette", "check", "site.toml", environment=job).finish(code=1)
        store, broker = check.err.splitlines()
        assert re.search(r"node 127.0.0.1 \(\w+\): it does not see the coordinator's store", store)
        assert re.search(r"node 127.0.0.1 \(\w+\): the broker at \S+ cannot be reached", broker)
        assert files(shared) == []
        assert store in plant.launch("vedette", "run", "site.toml", environment=job).finish(1).err
        assert files(Path(f"/proc/{odd.process.pid}/root{shared}")) == []
        odd.kill_family()

        plant.start()
        assert (len(actors(head)), len(actors(worker))) == (1, 1)
        for field in plant.fields:
            plant.alarm_for(plant.break_sensor(f"{field}-5"))

        (frozen,) = actors(head)
        frozen.suspend()
        check = plant.launch("vedette", "check", "site.toml", environment=job).finish()
        assert "2 nodes" in check.out
        worker.kill_family()
        plant.run.wait_to_log("its actor has not answered for 15 s")
        plant.resumes()
        with contextlib.suppress(psutil.NoSuchProcess):  # Ray may have ended it
            frozen.send_signal(signal.SIGCONT)
        plant.wait(lambda: frozen not in actors(head))
        plant.resumes()
        assert len(actors(head)) == 2
        assert plant.run.err.count("is started again") == 2
        assert plant.audit().problems == {}
        assert plant.fits() == 2

        plant.run.process.kill()
        wait_for(lambda: not actors(head))
        plant.start_coordinator()
        plant.resumes()
        head.kill_family()
        last = plant.run.finish(code=1).err.splitlines()[-1]
        assert last.startswith(f"vedette: the head of the Ray cluster at {ray.address} is gone")
        assert "Traceback" not in plant.run.err


def test_cluster_that_is_not_there_is_one_line(tmp_path):
    with Plant(tmp_path, site=f'ray = "127.0.0.1:{free_port()}"') as plant:
        (line,) = plant.launch("vedette", "check", "site.toml").finish(code=1).err.splitlines()
        assert "cannot join the Ray cluster" in line
