"""Spans, budgets and times as people write them.

The parsers raise ValueError with the problem and the fix; the caller adds the place.
"""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from fractions import Fraction

DAY_MS = 86_400_000
NEVER = -(2**40)  # a tick, long before any other
_UNIT_MS = {"d": DAY_MS, "h": 3_600_000, "min": 60_000, "s": 1000, "ms": 1}
_WEEK_MS = 7 * _UNIT_MS["d"]
_SPAN = re.compile(r"(\d+\.?\d*|\.\d+)\s*(ms|s|min|h|d|w)")
_SHARE = re.compile(r"(\d+\.?\d*|\.\d+)\s*%")
_COUNT = re.compile(r"[+-]?\d+")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def parse_span(text: str) -> int:
    """Milliseconds in a span such as "10min"."""
    match = _SPAN.fullmatch(text.strip().lower())
    if not match:
        raise ValueError(f'"{text}" is not a span; write e.g. 30s, 10min, 2h or 7d')
    ms = round(Fraction(match[1]) * _UNIT_MS.get(match[2], _WEEK_MS))
    if ms < 1:
        raise ValueError(f'"{text}" is too short; write a span of at least 1ms')
    return ms


def parse_ticks(value: int | str, tick_ms: int) -> int:
    """A count of ticks, given as such or as a span, which is rounded to at least one tick."""
    text = str(value).strip()
    if _SPAN.fullmatch(text.lower()):
        return max(1, round(parse_span(text) / tick_ms))
    if not _COUNT.fullmatch(text) or int(text) < 1:
        raise ValueError(
            f'"{value}" is not a count of ticks or a span; write e.g. 500, 10min, 2h or 7d'
        )
    return int(text)


def parse_budget(value: int | str, sensors: int) -> int:
    """Sensors to read per tick, given as a count or a share, which is rounded down to 1 or more."""
    text = str(value).strip()
    share = _SHARE.fullmatch(text)
    if share and 0 < Fraction(share[1]) <= 100:
        return max(1, int(Fraction(share[1]) * sensors / 100))
    if _COUNT.fullmatch(text) and 1 <= int(text) <= sensors:
        return int(text)
    raise ValueError(
        f'"{value}" is not a budget for {sensors} sensors; '
        f"write a number from 1 to {sensors}, or a share such as 25%"
    )


def format_span(ms: int) -> str:
    """A span in the largest unit that holds it exactly, so that `parse_span` reads it back."""
    if ms == 0:
        return "0s"
    unit = next(unit for unit, size in _UNIT_MS.items() if ms % size == 0)
    return f"{ms // _UNIT_MS[unit]}{unit}"


def format_time(ms: int) -> str:
    """Milliseconds since 1970 as ISO 8601 in UTC."""
    time = _EPOCH + timedelta(milliseconds=int(ms))
    text = time.isoformat(timespec="milliseconds" if ms % 1000 else "seconds")
    return text.replace("+00:00", "Z")


def local_time(ms: int, zone: tzinfo) -> datetime:
    """Milliseconds since 1970 as the clocks of `zone` show them."""
    return (_EPOCH + timedelta(milliseconds=int(ms))).astimezone(zone)


def parse_time(text: str, zone: tzinfo = UTC) -> int:
    """Milliseconds since 1970 for an ISO 8601 time, which is in `zone` unless it has an offset.

    A time that the clocks show twice is the first of the two.
    """
    try:
        time = datetime.fromisoformat(text.strip())
        time = time.replace(tzinfo=time.tzinfo or zone).astimezone(UTC)
    except OverflowError:
        raise ValueError(f'"{text}" is out of range; give a year from 1 to 9999 in UTC') from None
    except ValueError:
        raise ValueError(f'"{text}" is not a time; write e.g. 2025-01-31T14:30:00Z') from None
    return (time - _EPOCH) // timedelta(milliseconds=1)
