"""Whether a site's coordinator is there. A killed one cannot say so, but the kernel frees its lock.

The store's own lock will not do: in a bucket it outlives its holder, and trying it could keep a
site from starting.
"""

import contextlib
import fcntl
import os
import time
from collections.abc import Iterator

from vedette.live.status import STALE_SECONDS, SiteStatus
from vedette.store.layout import Store

_FILE = "running"


@contextlib.contextmanager
def present(store: Store) -> Iterator[None]:
    """For the coordinator. The file's time says when it started."""
    with (store.root / _FILE).open("ab") as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # `site_state` holds it for an instant at most
        os.utime(file.fileno(), (time.time(),) * 2)
        yield


def site_state(store: Store, status: SiteStatus | None) -> str:
    """One of running, starting, unresponsive, stopped and died."""
    try:
        with (store.root / _FILE).open("rb") as file:
            started = os.fstat(file.fileno()).st_mtime
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        if status is None or status.written < started or not status.fields:
            return "starting"
        if time.time() - status.written >= STALE_SECONDS:
            return "unresponsive"
        return "running" if status.running else "stopped"
    except FileNotFoundError:  # an earlier version has run it, or none
        if status and status.running:
            return "running"
    return "died" if status and status.unfinished else "stopped"
