"""The one place where numba is configured."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec, TypeVar, cast

import numba

P = ParamSpec("P")
R = TypeVar("R")


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile `function` on first use and cache it on disk, keeping its signature for mypy.

    A compiled kernel contains the kernels and constants that it uses, but numba notices edits to
    its own file only. numba names a cache file after the function's qualified name, so a digest
    of the whole package goes into that name, and any edit makes every kernel compile again.
    """
    function.__qualname__ += f"_{_source_digest()}"
    return cast(Callable[P, R], numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def cache_mark(name: str) -> Path:
    """A path among the cached kernels, for a file that says that some of them are compiled."""
    folder = numba.njit(cache=True)(cache_mark).stats.cache_path
    return Path(folder, f"{name}_{_source_digest()}.compiled")


@functools.cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:12]
