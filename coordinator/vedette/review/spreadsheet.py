"""The alarm list as CSV."""

import csv
import io
from collections.abc import Iterable, Iterator
from dataclasses import replace

from vedette.alarms.database import AlarmDatabase, Entry, Filter
from vedette.inputs.tables.cells import guarded

PAGE = 2000

_COLUMNS = ("id", "field", "kind", "tick", "time", "cleared", "state", "verdict", "shelved_until")
# `sensor`, `size` and `unit` are of the most suspect sensor.
_HEADER = (*_COLUMNS, "hub", "sensor", "size", "unit", "sensors", "condition", "severity")


def alarms_as_csv(database: AlarmDatabase, wanted: Filter) -> Iterator[str]:
    yield "\ufeff" + _lines([_HEADER])  # without the mark, Excel misreads units such as °C
    # Each page starts from the last one's time, so a change to an earlier alarm skips no row.
    seen_at_start = 0
    while entries := database.search(wanted, PAGE, seen_at_start, newest_first=False):
        yield _lines(map(_row, entries))
        last = entries[-1].alarm.time_ms
        if last != wanted.start_ms:
            wanted, seen_at_start = replace(wanted, start_ms=last), 0
        seen_at_start += sum(entry.alarm.time_ms == last for entry in entries)


def _row(entry: Entry) -> list[object]:
    alarm, public = entry.alarm, entry.to_json()
    suspect = next(zip(alarm.sensors, alarm.sizes, alarm.units, strict=True), (None, None, None))
    cells = (*(public[name] for name in _COLUMNS), alarm.hub, *suspect, " ".join(alarm.sensors))
    cells += (alarm.condition, alarm.severity)
    return [guarded(cell) if isinstance(cell, str) else cell for cell in cells]


def _lines(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    return text.getvalue()
