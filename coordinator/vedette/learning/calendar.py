"""A field's local clock, in the form that the models take."""

from bisect import bisect_left
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from vedette.config.spec import FieldSpec
from vedette.spans import DAY_MS
from vedette_models.routine import Calendar

YEARS_AHEAD = (
    100  # of the history; the clock changes in this time are listed when a field is fitted
)
WEEK_SECONDS = 7 * DAY_MS // 1000


def calendar_of(spec: FieldSpec, start_ms: int) -> Calendar:
    """From `start_ms` on. Its ticks count from 1970."""
    period = DAY_MS / spec.tick_ms
    if spec.timezone is None:
        return Calendar(period)
    zone = ZoneInfo(spec.timezone)

    def lead(second: int) -> float:
        offset = datetime.fromtimestamp(second, zone).utcoffset()
        return offset.total_seconds() if offset else 0.0

    first = start_ms // 1000
    changes = [(first, lead(first))]
    for week in range(first, first + YEARS_AHEAD * 52 * WEEK_SECONDS, WEEK_SECONDS):
        if (after := lead(week + WEEK_SECONDS)) != changes[-1][1]:
            seconds = range(week, week + WEEK_SECONDS + 1)
            changes.append(
                (week + bisect_left(seconds, True, key=lambda s: lead(s) == after), after)
            )
    return Calendar(period, np.array(changes).T * 1000 / spec.tick_ms)
