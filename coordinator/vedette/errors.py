"""Failures that a user is told about in one line: the problem, the place and the fix."""


class InputError(Exception):
    """A file, flag or setting is wrong. Commands exit with 2."""


class RunError(Exception):
    """Something failed while running. Commands exit with 1."""
