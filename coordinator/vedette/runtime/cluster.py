"""Starts a private Ray that stays on loopback, or joins the cluster that the config names."""

import contextlib
import logging
import os
import secrets
import signal
import site
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import psutil

from vedette.errors import RunError
from vedette.runtime.guardian import guardian

# Readings never pass through Ray's object store; only histories and baselines do, and they spill.
OBJECT_STORE_BYTES = 200 * 2**20
# Ray's socket paths end at 107 bytes, which leaves this many for the folder that holds them.
MAX_FOLDER_LENGTH = 32

_ALWAYS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Under `uv run`, Ray would copy the working directory and build a second environment.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
}


def private_settings() -> dict[str, str]:
    """What must be in the environment before `import ray` for Ray to stay on loopback."""
    return _ALWAYS | {
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
        # Despite its name, this also stops Linux from looking up the machine's outer address.
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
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
    return {
        "HOME": str(folder),
        "RAY_TMPDIR": str(folder),
        # Workers must still find the user's packages and numba's cache.
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
    }


def connect(address: str | None) -> contextlib.AbstractContextManager[None]:
    """Nothing may import Ray before this is entered."""
    return _joined(address) if address else _private()


@contextlib.contextmanager
def _private() -> Iterator[None]:
    folder = _short_scratch_folder()
    os.environ.update(private_settings())
    with guardian(scratch=folder) as guard, contextlib.ExitStack() as stack:
        earlier = set(psutil.Process().children())
        with _environment(private_home(folder)):
            stack.enter_context(
                _session(
                    address="local",
                    include_dashboard=False,
                    object_store_memory=OBJECT_STORE_BYTES,
                )
            )
        for child in set(psutil.Process().children()) - earlier:
            guard.watch(child.pid)
        yield


@contextlib.contextmanager
def _joined(address: str) -> Iterator[None]:
    os.environ.update(_ALWAYS)
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(_session(address=address))
        except (ConnectionError, ValueError) as error:
            reason = str(error).partition("\n")[0]
            raise RunError(
                f"cannot join the Ray cluster at {address!r} ({reason}); "
                "start it, or remove `ray` to use a private one"
            ) from None
        yield


@contextlib.contextmanager
def _session(**options: Any) -> Iterator[None]:
    import ray

    on_terminate = signal.getsignal(signal.SIGTERM)
    try:
        ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)
        signal.signal(signal.SIGTERM, on_terminate)  # Ray's own handler exits without a flush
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
