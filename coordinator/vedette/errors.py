"""Failures that a user is told about in one line: the problem, the place and the fix."""

import contextlib
from collections.abc import Iterator


class InputError(Exception):
    """A file, flag or setting is wrong. Commands exit with 2."""


class RunError(Exception):
    """Something failed while running. Commands exit with 1."""


@contextlib.contextmanager
def blame(place: str) -> Iterator[None]:
    """Report a bad value as the fault of this key or flag."""
    try:
        yield
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
