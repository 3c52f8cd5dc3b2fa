"""A local clock's readings as UTC, across the changes of the clocks."""

import re
from dataclasses import replace
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vedette.inputs.tables.table import Table
from vedette.inputs.times.columns import Times
from vedette.inputs.times.stamps import ZONE, ZONES, offset_ms
from vedette.spans import DAY_MS
from vedette.wording import warning

_NEVER = np.iinfo(np.int64).min
_ZONE_COLUMNS = ("tz", "tz_cd", "timezone", "time_zone", "utc_offset", "gmt_offset")
_IN_HEADER = re.compile(
    r"(?i:\b(?:utc|gmt)(?![a-z])(?: ?[-+][\d:]+)?)|[-+]\d\d:?\d\d\b"
    rf"|\b(?:{'|'.join(name.upper() for name in ZONES if len(name) > 1)})\b"
)
_CONTINENTS = (
    "Africa|America|Antarctica|Arctic|Asia|Atlantic|Australia|Europe|Indian|Pacific|Canada"
)
_VAGUE = re.compile(r"\b(?:[CIL]ST|LT|(?i:local))\b")
_ZONE_ABOVE = re.compile(r"time.?zone|(?:utc|gmt) ?[-+]0?[1-9]|(?:standard|daylight) time", re.I)


def in_utc(table: Table, times: Times, groups: NDArray[np.intp]) -> tuple[Times, list[str]]:
    """With notes. Rows of one group come from one clock, in order or newest first."""
    zone, flag = table.hints.zone(), table.hints.aside("timezone")
    if not times.local:
        return times, []
    header = " ".join(table.names[column] for column in times.columns)
    column = zone_column(table)
    if column is not None and (offsets := _offsets(table, column)) is not None:
        note = f"the times are in the zone that column {table.label(column)} gives"
        return replace(times, stamps=times.stamps - offsets, local=False), [note]
    stated = header if column is None else " ".join(table.distinct(column)[1])
    named = _IN_HEADER.findall(header.replace("_", " "))
    zone = zone or _region(stated) or (None if named else _region(table.above))
    if zone is not None:
        return _from_region(table, times, groups, zone)
    if column is not None:
        unknown = next(text for text in table.distinct(column)[1] if not _is_offset(text))
        problem = "is not a zone with one known offset; write it like +01:00"
        problem += table.hints.offer("timezone", "with a name such as America/Chicago")
        raise table.cell_error(column, unknown, problem)
    if len({offset_ms(name) for name in named}) == 1:
        note = f"the times are in {named[0]}, as the header says{flag}"
        return replace(times, stamps=times.stamps - offset_ms(named[0]), local=False), [note]
    note = f"the times have no offset, so they are taken as UTC{flag}"
    if named or _VAGUE.search(header.replace("_", " ")) or _ZONE_ABOVE.search(table.above):
        note = warning(f"the header's zone is not clear, so the times are taken as UTC{flag}")
    return times, [note]


def zone_column(table: Table) -> int | None:
    column = table.find(*_ZONE_COLUMNS)
    return column if column is not None and table.sample(column) else None


def _is_offset(text: str) -> bool:
    return bool(text) and re.fullmatch(f"0|{ZONE}", text, re.IGNORECASE) is not None


def _offsets(table: Table, column: int) -> NDArray[np.int64] | None:
    codes, texts = table.distinct(column)
    return np.array(list(map(offset_ms, texts)))[codes] if all(map(_is_offset, texts)) else None


def _region(text: str) -> ZoneInfo | None:
    """The zone, if the text names just one such as Europe/Brussels."""
    names = set(re.findall(rf"(?:{_CONTINENTS})(?:/[A-Z][\w-]+)+", text))
    return ZoneInfo(*names) if len(names) == 1 and names <= available_timezones() else None


def _from_region(
    table: Table, times: Times, groups: NDArray[np.intp], zone: ZoneInfo
) -> tuple[Times, list[str]]:
    flag = table.hints.aside("timezone")
    clock = pd.DatetimeIndex(times.stamps.astype("datetime64[ms]"))
    both = [
        clock.tz_localize(zone, np.full(len(clock), summer), "NaT")
        .tz_convert(None)
        .to_numpy()
        .astype(np.int64)
        for summer in (True, False)
    ]
    early, late = np.minimum(*both), np.maximum(*both)
    if (early == _NEVER).any():
        problem = f"the clocks in {zone} skipped this time; correct it, or the time zone{flag}"
        raise table.error(int(early.argmin()), problem, times.columns[-1])
    notes, twice = [f"the times are local to {zone}{flag}"], np.flatnonzero(early != late)
    frame = pd.DataFrame(
        {"group": groups[twice], "night": (times.stamps[twice] + DAY_MS // 2) // DAY_MS}
    )
    ascending = np.sign(np.diff(times.stamps)).sum() >= 0
    for places in frame.groupby(["group", "night"]).indices.values():
        rows = twice[places] if ascending else twice[places][::-1]
        turns = np.flatnonzero(np.diff(times.stamps[rows]) <= 0) + 1
        if len(turns) > 1:
            problem = "this time came twice as the clocks went back, and the order of the rows "
            problem += "does not say which is which; put them in the order read, or add offsets"
            raise table.error(int(rows[turns[0]]), problem, times.columns[-1])
        if len(turns):
            early[rows[turns[0] :]] = late[rows[turns[0] :]]
        elif len(notes) == 1:
            note = f"line {table.lines[rows[0]]} is in an hour that came twice: taken as the first"
            notes.append(warning(note))
    return replace(times, stamps=early, local=False), notes
