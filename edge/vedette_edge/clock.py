"""Time as the hub loop is told it, and the machine's clocks that supply it."""

import os
import sys
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path


@dataclass(frozen=True)
class Moment:
    monotonic: float  # seconds; comparable between moments of one boot
    wall: float  # seconds since 1970; reported, never trusted
    boot: str


def read_clock() -> Moment:
    if sys.platform == "linux":
        # Unlike the monotonic clock, this one goes on while the machine is suspended.
        monotonic = time.clock_gettime(time.CLOCK_BOOTTIME)
    else:
        monotonic = time.monotonic()
    return Moment(monotonic, time.time(), _boot_id())


@cache
def _boot_id() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return os.urandom(8).hex()  # every restart then counts as a reboot, which is safe
