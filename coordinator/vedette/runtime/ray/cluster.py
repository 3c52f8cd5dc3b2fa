"""Starts a private Ray that stays on loopback, or joins the cluster that the config names."""

import contextlib
import logging
import os
import secrets
import signal
import site
import socket
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import psutil

from vedette.errors import InputError, RunError
from vedette.runtime.guardian import guardian
from vedette.runtime.signals import children_deaf_to_hangups, on_main_thread

log = logging.getLogger(__name__)

# Readings never pass through Ray's object store; only histories and baselines do, and they spill.
OBJECT_STORE_BYTES = 200 * 2**20
# Ray's socket paths end at 107 bytes, which leaves this many for the folder that holds them.
MAX_FOLDER_LENGTH = 32
CONNECT_SECONDS = 10.0
# A fit of a wide field takes about a third of this. The rest is for fields and other programs.
MEMORY_A_JOB = 3 * 2**30

_ALWAYS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Under `uv run`, Ray would copy the working directory and build a second environment.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    # Otherwise a call that comes after the shutdown starts a new Ray, with none of these settings.
    "RAY_ENABLE_AUTO_CONNECT": "0",
}


def private_settings() -> dict[str, str]:
    """What must be in the environment before `import ray` for Ray to stay on loopback."""
    return _ALWAYS | {
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
        # Despite its name, this also stops Linux from looking up the machine's outer address.
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_worker_niceness": "0",  # Ray would put fields as far back as sweeps
        # Ray would kill fields whenever the machine is short of memory, whichever program took it.
        "RAY_memory_monitor_refresh_ms": "0",
        "RAY_AUTH_MODE": "token",
        # Ray reads the token once in a process, so a second start must use the same one.
        "RAY_AUTH_TOKEN": os.environ.get("RAY_AUTH_TOKEN") or secrets.token_hex(32),
    }


def private_home(folder: Path) -> dict[str, str]:
    """Settings for Ray's own processes.

    Even with usage reports off, Ray asks three cloud-metadata addresses which cloud it is on,
    unless its home folder holds a cluster config. An empty one will do.
    """
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    usual = {
        "XDG_CACHE_HOME": ".cache",
        "AWS_SHARED_CREDENTIALS_FILE": ".aws/credentials",
        "AWS_CONFIG_FILE": ".aws/config",
    }
    return {
        "HOME": str(folder),
        "RAY_TMPDIR": str(folder),
        # Workers must still find the user's packages, numba's cache and the login for S3.
        "PYTHONUSERBASE": site.getuserbase(),
    } | {
        name: os.path.expanduser(os.environ.get(name, f"~/{path}"))  # noqa: PTH111
        for name, path in usual.items()
    }


def connect(address: str | None) -> contextlib.AbstractContextManager[None]:
    """Nothing may import Ray before this is entered."""
    return _joined(address) if address else _private()


def imported_elsewhere() -> bool:
    """Whether this process has a Ray that `connect` could not keep on loopback, or would end."""
    ray = sys.modules.get("ray")
    settled = private_settings().items() <= os.environ.items()
    return ray is not None and (not settled or ray.is_initialized())


def knock(address: str, seconds: float) -> None:
    """Raises OSError unless something listens at HOST:PORT."""
    parts = urlsplit(f"//{address}")
    socket.create_connection((parts.hostname, parts.port or 0), seconds).close()


@contextlib.contextmanager
def _private() -> Iterator[None]:
    # Both describe another cluster. A job's config names files that only that cluster holds.
    os.environ.pop("RAY_ADDRESS", None)
    if os.environ.pop("RAY_JOB_CONFIG_JSON_ENV_VAR", None):
        log.warning('this Ray job starts a private Ray; to use the cluster, set ray = "auto"')
    folder = _short_scratch_folder()
    os.environ.update(private_settings())
    with guardian(scratch=folder) as guard, contextlib.ExitStack() as stack:
        earlier = set(psutil.Process().children())
        with _environment(private_home(folder)):
            stack.enter_context(
                _session(
                    address="local",
                    include_dashboard=False,
                    num_cpus=_job_slots(),
                    object_store_memory=OBJECT_STORE_BYTES,
                )
            )
        for child in set(psutil.Process().children()) - earlier:
            guard.watch(child.pid)
        yield


def _job_slots() -> int:
    """How many fits and sweeps may run at once. One core is left to the ticks."""
    from ray._common.utils import get_system_memory
    from ray._private.utils import get_num_cpus

    # Unlike psutil, these heed a container's limits.
    return max(min(int(get_num_cpus()) - 1, int(get_system_memory()) // MEMORY_A_JOB), 1)


@contextlib.contextmanager
def _joined(address: str) -> Iterator[None]:
    source = "`ray`"
    if address == "auto" and os.environ.get("RAY_ADDRESS"):  # as in a Ray job
        source, address = "RAY_ADDRESS", os.environ["RAY_ADDRESS"]
    # Ray would take "local" as an order to start a cluster that is open to the network.
    if address != "auto" and not _is_host_and_port(address):
        raise InputError(
            f'{source} is {address!r}; expected "auto" or the head\'s HOST:PORT, such as head:6379'
        )
    os.environ.update(_ALWAYS)
    from ray.exceptions import RayError

    with contextlib.ExitStack() as stack:
        try:
            if address != "auto":
                knock(address, CONNECT_SECONDS)  # Ray itself would try for many minutes
            stack.enter_context(_session(address=address))
        except (OSError, ValueError, RuntimeError, RayError) as error:
            reason = str(error).strip().partition("\n")[0].partition(". ")[0]
            raise RunError(
                f"cannot join the Ray cluster at {address!r} ({reason}); start it and run "
                "Vedette on one of its nodes, or remove `ray` to use a private one"
            ) from None
        yield


def _is_host_and_port(address: str) -> bool:
    try:
        parts = urlsplit(f"//{address}")
        return bool(parts.hostname and parts.port) and parts.netloc == address
    except ValueError:
        return False


@contextlib.contextmanager
def _session(**options: Any) -> Iterator[None]:
    import ray

    on_terminate = signal.getsignal(signal.SIGTERM)
    try:
        # Ray's processes stay in this process group, which a terminal hangs up as a whole.
        with children_deaf_to_hangups():
            ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)
        if on_main_thread():
            signal.signal(signal.SIGTERM, on_terminate)  # Ray's own exits without a flush
        yield
    finally:
        ray.shutdown()


def _short_scratch_folder() -> Path:
    usual = tempfile.gettempdir()
    fits = len(os.fsencode(usual)) + len("/vedette-12345678") <= MAX_FOLDER_LENGTH
    return Path(tempfile.mkdtemp(prefix="vedette-", dir=usual if fits else "/tmp"))


@contextlib.contextmanager
def _environment(settings: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in settings if name in os.environ}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name in settings:
            del os.environ[name]
        os.environ.update(before)
