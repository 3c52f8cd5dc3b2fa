"""The KubeRay manifest's own commands and environment, in the packages of its own image."""

import contextlib
import os
import re
import shutil
import subprocess
import tempfile

import httpx
import psutil
import pytest

from tests.system.images import ROOT, Image
from tests.system.kuberay import NAMESPACE, Pods, the
from tests.system.plant import Plant
from tests.system.test_cluster import actors

# A network of nothing but loopback. Whatever is left running in there ends with the command.
ISOLATED = [
    *("unshare", "--net", "--pid", "--fork", "--mount-proc", "--kill-child"),
    *(["--map-root-user"] if os.geteuid() else []),
    *("sh", "-c", 'ip link set lo up && "$@"', "sh"),
]
INSIDE = "VEDETTE_TEST_IS_ISOLATED"


class SubmittedPlant(Plant):
    """Its coordinator is a Ray job, and serves the review page at the Service's port."""

    def __init__(self, image, scratch):
        (folder := image.path("/etc/vedette")).mkdir(parents=True)
        local = image.path("/var/lib/vedette-local")
        site = f'ray = "auto"\nlocal = "{local}"'
        super().__init__(folder, site=site, store=image.path("/var/lib/vedette/store"))
        self.store, self._page = local, the("Service")["spec"]["ports"][0]["port"]
        config = (folder / "site.toml").read_text()
        config = re.sub(r'(review.listen = "127.0.0.1):\d+', rf"\1:{self._page}", config)
        (folder / "site.toml").write_text(config)
        settings = {
            "PATH": f"{image.bin}:/usr/bin:/usr/sbin:/bin",
            "RAY_TMPDIR": scratch,
            "TMPDIR": scratch,
            # Vedette itself comes from the repository, where its kernels are already compiled.
            "PYTHONPATH": ":".join(str(ROOT / part) for part in ("edge", "models", "coordinator")),
            "NUMBA_CACHE_DIR": os.environ.get("NUMBA_CACHE_DIR", ""),
        }
        self.pods = Pods(image, self.launch, settings)

    def start_coordinator(self):
        self.runs.append(self.pods.submitter())


def status(port, path, **headers):
    with contextlib.suppress(httpx.TransportError):
        url = f"http://127.0.0.1:{port}{path}"
        return httpx.get(url, headers=headers, trust_env=False, timeout=30).status_code


@pytest.mark.long
@pytest.mark.timeout(600)
def test_site_is_submitted_and_outlives_its_submitter_and_its_head(tmp_path, request, launch):
    """The manifest's ports are fixed, and open to all, so this runs itself again in isolation."""
    if INSIDE not in os.environ:
        if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"]).returncode:
            pytest.skip("needs the right to make a network namespace")
        this = f"{request.path}::{request.node.name}"
        options = "--quiet", "-p", "no:cacheprovider", f"--basetemp={tmp_path / 'inside'}"
        inner = launch("pytest", this, *options, under=ISOLATED, environment={INSIDE: "1"})
        assert inner.process.wait() == 0, inner.out
        if "1 passed" not in inner.out:
            pytest.skip(inner.out)
        return
    image = Image("kuberay", tmp_path)
    with (
        tempfile.TemporaryDirectory(prefix="k", dir="/tmp") as scratch,  # short, for Ray's sockets
        SubmittedPlant(image, scratch) as plant,
    ):
        nodes = plant.pods.head(), plant.pods.worker()
        plant.start()
        assert plant.run.err.count("is ready for fields") == 2
        (actor,) = (actor for node in nodes for actor in actors(node))
        assert actor.nice() == psutil.Process().nice()
        # Jobs need the token, and the operator's probes do not.
        assert status(8265, "/api/jobs/") == 401
        assert status(8265, "/api/gcs_healthz") == status(52365, "/api/local_raylet_healthz") == 200
        service = the("Service")["metadata"]["name"]
        for domain in ("", f".{NAMESPACE}", f".{NAMESPACE}.svc", f".{NAMESPACE}.svc.cluster.local"):
            assert status(8080, "/api/alarms", host=f"{service}{domain}:8080") == 200
        assert status(8080, "/api/alarms", host=f"{service}.example:8080") == 400

        plant.runs.pop().kill_family()
        plant.start_coordinator()
        plant.alarm_for(plant.break_sensor())
        plant.run.wait_to_log("the baseline is ready")  # it follows the job that was running
        plant.pods.liveness_probe().finish()
        assert actor.is_running()

        for node in nodes:
            node.kill_family()
        plant.run.process.wait(120)  # by itself, so that Kubernetes starts it again
        plant.pods.head()
        plant.start_coordinator()
        plant.pods.liveness_probe().finish(code=1)  # the new head knows of no job yet
        plant.pods.worker()
        plant.recovers()


@pytest.mark.parametrize(
    ("labels", "admitted"),
    [
        ({"name": "kuberay-operator", "instance": "kuberay-operator"}, True),  # from Helm
        ({"name": "kuberay", "component": "kuberay-operator"}, True),  # from kustomize
        ({"name": "kuberay", "component": "kuberay-apiserver"}, False),
    ],
)
def test_network_policy_admits_the_operator_however_it_was_installed(labels, admitted):
    labels = {f"app.kubernetes.io/{name}": value for name, value in labels.items()}
    rules = the("NetworkPolicy")["spec"]["ingress"]
    rules = [rule for rule in rules if {"port": 8265} in rule.get("ports", [{"port": 8265}])]
    peers = [peer for rule in rules for peer in rule["from"] if peer.get("namespaceSelector") == {}]
    assert any(p["podSelector"]["matchLabels"].items() <= labels.items() for p in peers) == admitted


def test_manifest_agrees_with_itself_and_with_the_pinned_ray():
    cluster = the("RayCluster")["spec"]
    assert f"ray=={cluster['rayVersion']}" in (ROOT / "constraints.txt").read_text().split()
    (submitter,) = the("Deployment")["spec"]["template"]["spec"]["containers"]
    workers = sum(group["replicas"] for group in cluster["workerGroupSpecs"])
    assert {"name": "WORKERS", "value": str(workers)} in submitter["env"]
