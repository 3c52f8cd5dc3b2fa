"""Checks of the settings that site.toml and the command line share. They raise ValueError."""

import contextlib
from collections.abc import Iterator

from vedette.errors import InputError
from vedette.inputs.spans import parse_ticks
from vedette.live.spec import MIN_FALSE_ALARM_TICKS, MIN_HISTORY_TICKS, RULES
from vedette_edge.protocol import NAME


@contextlib.contextmanager
def blame(place: str) -> Iterator[None]:
    """Report a bad value as the fault of this key or flag."""
    try:
        yield
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None


def parse_name(name: str) -> str:
    if not NAME.fullmatch(name):
        raise ValueError(f'{name!r} is not a name; use 1 to 64 letters, digits, "_" or "-"')
    return name


def parse_listen(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise ValueError(f"{address!r} is not an address; write HOST:PORT, as in 127.0.0.1:8080")
    return host.strip("[]"), int(port)


def parse_rule(rule: str) -> str:
    if rule not in RULES:
        raise ValueError(f"{rule!r} is not a rule; use {' or '.join(RULES)}")
    return rule


def parse_false_alarm_ticks(value: int | str, tick_ms: int) -> int:
    return _at_least(MIN_FALSE_ALARM_TICKS, value, tick_ms)


def parse_learn_ticks(value: int | str, tick_ms: int) -> int:
    return _at_least(MIN_HISTORY_TICKS, value, tick_ms)


def parse_interval(value: int | str, tick_ms: int) -> int:
    """In ticks; 0 for never."""
    return 0 if value in (0, "0", "never") else parse_ticks(value, tick_ms)


def _at_least(least: int, value: int | str, tick_ms: int) -> int:
    ticks = parse_ticks(value, tick_ms)
    if ticks < least:
        raise ValueError(f"{value} is too short; give at least {least} ticks")
    return ticks
