"""Keeps a Ray worker from holding memory it has freed, and a job from delaying a tick."""

import ctypes
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

JOB_NICENESS = 15
_M_ARENA_MAX = -8  # from glibc's malloc.h
_libc = ctypes.CDLL(None)


def share_one_heap() -> None:
    """glibc gives each thread a heap, and each of zarr's threads would keep its own spare room."""
    if hasattr(_libc, "malloc_trim"):
        _libc.mallopt(_M_ARENA_MAX, 1)


def give_back_memory() -> None:
    if hasattr(_libc, "malloc_trim"):
        _libc.malloc_trim(0)


def in_background(function: Callable[..., Any], *arguments: Any) -> Any:
    """On Linux a priority belongs to a thread, so the worker is left fit to become a field."""
    share_one_heap()
    try:
        with ThreadPoolExecutor(1, initializer=_step_back) as thread:
            return thread.submit(function, *arguments).result()
    finally:
        give_back_memory()


def _step_back() -> None:
    if sys.platform == "linux":
        os.nice(JOB_NICENESS)
