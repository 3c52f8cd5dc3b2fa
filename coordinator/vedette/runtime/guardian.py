"""Ends the processes that Vedette started, even when Vedette itself is killed.

The guardian is a small process that reads process ids from a pipe. The pipe closes when its
parent exits for any reason; it then ends those processes and their descendants, and no others.
"""

import contextlib
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import psutil

GRACE_SECONDS = 3.0
CENSUS_SECONDS = 1.0


class Guardian:
    """The parent's end of the pipe."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        self._process = process

    def watch(self, pid: int) -> None:
        print(pid, file=self._process.stdin, flush=True)

    def spawn(self, command: list[str], log: Path) -> subprocess.Popen[bytes]:
        """Start a process in its own session, so that Ctrl-C reaches only the coordinator."""
        with log.open("ab") as output:
            child = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        self.watch(child.pid)
        return child


@contextlib.contextmanager
def guardian(scratch: Path | None = None) -> Iterator[Guardian]:
    """Whatever is watched ends with this block. The folder `scratch` is then removed."""
    command = [sys.executable, "-P", __file__, *([str(scratch)] if scratch else [])]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        yield Guardian(process)


def _alive(processes: Iterable[psutil.Process]) -> set[psutil.Process]:
    alive = set()
    for process in processes:
        # is_running compares start times, so a reused id is not mistaken for our process.
        with contextlib.suppress(psutil.Error):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                alive.add(process)
    return alive


def _descendants(processes: Iterable[psutil.Process]) -> set[psutil.Process]:
    found = set()
    for process in _alive(processes):
        with contextlib.suppress(psutil.Error):
            found.update(process.children(recursive=True))
    return found


def _end(processes: set[psutil.Process]) -> None:
    for stop in (psutil.Process.terminate, psutil.Process.kill):
        for process in _alive(processes):
            with contextlib.suppress(psutil.Error):
                stop(process)
        deadline = time.monotonic() + GRACE_SECONDS
        while _alive(processes) and time.monotonic() < deadline:
            time.sleep(0.01)


def _guard() -> None:
    watched: list[psutil.Process] = []

    def listen() -> None:
        for line in sys.stdin:
            with contextlib.suppress(psutil.Error):
                watched.append(psutil.Process(int(line)))

    listener = threading.Thread(target=listen)
    listener.start()
    # Descendants are noted while their parents live: afterwards they cannot be traced.
    descendants: set[psutil.Process] = set()
    while listener.is_alive():
        listener.join(CENSUS_SECONDS)
        descendants = _alive(descendants) | _descendants(watched[:])
    _end({*watched, *descendants})
    for folder in sys.argv[1:]:
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _guard()
