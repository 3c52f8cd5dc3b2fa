"""The one place where numba is configured."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import numba

P = ParamSpec("P")
R = TypeVar("R")


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile `function` on first use and cache it on disk, keeping its signature for mypy.

    The cache notices edits to a kernel's own file only. After changing a kernel that another
    file's kernels call, delete `__pycache__`.
    """
    return cast(Callable[P, R], numba.njit(cache=True, nogil=True, error_model="numpy")(function))
