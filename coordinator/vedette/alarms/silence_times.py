"""Reads when a silence is to be on, by the site's clocks."""

import re
from datetime import datetime, time, timedelta, tzinfo

from vedette.alarms.silence import Schedule, milliseconds
from vedette.errors import blame
from vedette.spans import DAY_MS, format_span, local_time, parse_span, parse_time
from vedette.wording import quote

MAX_DAYS = 366  # that a silence lasts, waits or recurs after; more is most likely a slip
MIN_EVERY_MS = 1000

_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?")


class _Skipped(ValueError):
    """The clocks go forward over this time."""


def read_schedule(
    start: str, until: str, every: str, zone: tzinfo, now_ms: int, flag: str
) -> Schedule:
    """What was left out is empty. `flag` goes before names in errors."""
    longest_ms = MAX_DAYS * DAY_MS
    with blame(f"{flag}every"):
        every_ms = parse_span(every) if every else None
        if every_ms and not MIN_EVERY_MS <= every_ms <= longest_ms:
            raise ValueError(f"give a span from {format_span(MIN_EVERY_MS)} to {MAX_DAYS}d")
    with blame(f"{flag}from"):
        start_ms = _start(start, until, now_ms, zone) if start else now_ms
        if abs(start_ms - now_ms) > longest_ms:
            raise ValueError(f"it is over {MAX_DAYS} days away; give a nearer time")
    with blame(f"{flag}until"):
        if not until:
            raise ValueError("a silence needs an end; give a time, or a span such as 2h")
        until_ms = _moment(until, start_ms, zone)
        if until_ms <= (after_ms := start_ms if every else max(start_ms, now_ms)):
            earliest = local_time(after_ms, zone).isoformat(" ", "seconds")
            raise ValueError(f"{quote(until)} is too early; give a time after {earliest}")
        if until_ms - start_ms > longest_ms:
            raise ValueError(f"a silence lasts at most {MAX_DAYS} days; give an earlier time")
        if every_ms and every_ms % DAY_MS == 0 and _is_span(until):
            # Later turns copy the first one's times of day, so the span is counted on the clocks.
            end = local_time(start_ms, zone) + timedelta(milliseconds=until_ms - start_ms)
            until_ms = next(ms for ms in _shown(end, zone) if ms > start_ms)
    if every_ms and every_ms <= until_ms - start_ms:
        with blame(f"{flag}every"):
            raise ValueError(
                f"the silence lasts {format_span(until_ms - start_ms)}, so it would never be off; "
                f"give a longer span, or as {flag}until the end of its first turn"
            )
    return Schedule(start_ms, until_ms, every_ms, str(zone))


def _start(text: str, until: str, now_ms: int, zone: tzinfo) -> int:
    """Someone who asks for 08:00 to 12:00 at five past eight means today."""
    next_ms = _moment(text, now_ms, zone)
    if not _TIME_OF_DAY.fullmatch(text.strip()):
        return next_ms
    try:
        last_ms = _shown(local_time(next_ms, zone) - timedelta(days=1), zone)[0]
        end_ms = _moment(until, last_ms, zone)
    except ValueError:
        return next_ms  # the check of `until` words any error
    return last_ms if now_ms < end_ms <= next_ms else next_ms


def _moment(text: str, after_ms: int, zone: tzinfo) -> int:
    """A time, or else the next such time of day, or a span, after `after_ms`."""
    try:
        if match := _TIME_OF_DAY.fullmatch(text.strip()):
            hour, minute, second = map(int, match.groups("0"))
            today = datetime.combine(local_time(after_ms, zone), time(hour, minute, second), zone)
            passed = all(milliseconds(today.replace(fold=fold)) <= after_ms for fold in (0, 1))
            day = today + timedelta(days=passed)
            return next(ms for ms in _shown(day, zone) if ms > after_ms)
        if _is_span(text):
            return after_ms + parse_span(text)
        time_ms, written = parse_time(text, zone), datetime.fromisoformat(text.strip())
        return time_ms if written.tzinfo else _shown(written, zone)[0]
    except _Skipped:
        raise
    except ValueError:
        raise ValueError(
            f"{quote(text)} is not a time or a span; write e.g. 2h, 14:30 or 2027-01-31T14:30"
        ) from None


def _is_span(text: str) -> bool:
    return text.strip()[-1:].isalpha() and ":" not in text


def _shown(face: datetime, zone: tzinfo) -> tuple[int, int]:
    """When the zone's clocks first and last show this date and time."""
    first, last = (milliseconds(face.replace(tzinfo=zone, fold=fold)) for fold in (0, 1))
    if first > last:
        raise _Skipped(
            f"the clocks skip {face:%H:%M on %Y-%m-%d}; give another time, or start on another day"
        )
    return first, last
