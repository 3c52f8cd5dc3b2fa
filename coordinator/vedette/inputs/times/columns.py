"""Which columns of a table say when each row was read."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from vedette.errors import InputError
from vedette.inputs.tables.cells import is_number, is_time, to_number
from vedette.inputs.tables.numbers import read_numbers
from vedette.inputs.tables.table import Table
from vedette.inputs.times.stamps import ZONES, formatted, stamp_parts
from vedette.spans import DAY_MS
from vedette.wording import list_some, quote

# Each column's role: stamp (a date, a time of day or both, as text), number, one of _PARTS, or
# formatted (read by the user's format).
Roles = dict[int, str]

TIME_NAME = re.compile(
    r"(?:unix_?|epoch_|utc_|elapsed_|local_)?"
    r"(?:time|time_?stamp|date|date_?time|epoch|unix|ts|ticks?|tijd|datum|zeit|fecha)"
    r"(?:_(?:utc|s|sec|seconds|ms|us|ns|unix|epoch))?"
)
_COUNTER_NAMES = frozenset(
    {"", "index", "idx", "row", "no", "nr", "n", "id", "record", "sample", "step", "unnamed_0"}
)
# These may also name a meter, so they count rows only if they go up by one.
_MAYBE_COUNTER = re.compile(
    r"n|counter|scan|seq\w*|f_?cnt|(?:rec\w*|sample|scan|line)_?(?:no|nr|num\w*)"
)
_PARTS = {
    "year": ("year", "yr", "yyyy", "yy", "jaar", "jahr", "annee"),
    "month": ("month", "mo", "mm", "maand", "monat", "mois"),
    "day": ("day", "dy", "dd", "dag", "tag", "jour"),
    "hour": ("hour", "hr", "hh", "uur", "stunde", "heure"),
    "minute": ("minute", "minuut"),
    "second": ("second", "sekunde", "seconde"),
}
_DAY_OF_YEAR = ("doy", "day_of_year", "dayofyear", "julian_day", "jday", "yday", "jd")
# A time of day as one number, such as 1430. Some agencies name that column after its zone.
_HHMM = ("hhmm", "hhmmss", "hrmn", "hour_minute", "time", "cst", *(z for z in ZONES if len(z) > 2))
_PART_NAMES = frozenset({*(n for names in _PARTS.values() for n in names), *_DAY_OF_YEAR, "hhmm"})
CLOCK_PARTS = {"hour": (3_600_000, 24), "minute": (60_000, 59), "second": (1000, 60)}
_DATED_NAME = re.compile(r"date|time|datum|zeit|tijd|fecha|yyyy|aaaa")
_COMPACT_DATE = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:[0-2]\d(?::?[0-5]\d){0,2})?")
_YEAR = re.compile(r"(?:19|20)\d\d")
# What may be a date or a time in a form that is not known: 14 mars 2025, 2025-073, 14h30.
_DATE_LIKE = re.compile(
    r".*(?:\d:\d\d|\dh\d\d|\d\d?[-/_ ]\d\d?[-/_ ]\d\d|(?<!\d)(?:19|20)\d\d[-/年]\w|"
    r"(?:\w[-/]|[^\W\d]\.? ?)(?:19|20)\d\d(?!\d)).*|\d\d?[-/ ]\w{2,4}|[A-Z][a-z]{2} \d\d?"
)
# Seconds since 1970 from 1973 to 2096. Other units are told by falling in a multiple of this.
EPOCH_RANGE = (1e8, 4e9)
# A column with no telling name must be this long before its values alone make it time or a count.
_CONVINCING_ROWS = 10


@dataclass(frozen=True, eq=False)
class Times:
    columns: tuple[int, ...]
    stamps: NDArray[np.int64]  # per row: ms since 1970 if timed, else millionths of its number
    timed: bool
    local: bool = False  # whether they are a clock's readings, with no offset


def time_columns(table: Table) -> Roles:
    """Empty if the table has no times."""
    if table.hints.time == ["none"]:
        return {}
    given = [table.pick(name) for name in table.hints.time]
    if "%" in (table.hints.time_format or ""):
        return dict.fromkeys(given or _formatted_columns(table), "formatted")
    if table.hints.time_format:
        return {(given or [*_number_column(table), *table.columns])[0]: "number"}
    if given:
        return _given_roles(table, given)
    kinds: dict[tuple[bool, bool], int] = {}
    for column in table.columns:
        if _is_compact_date(table, column):
            kinds.setdefault((True, len(table.sample(column)[0]) > 8), column)
        elif not is_number(table.cell(0, column)) and (sample := table.sample(column)[:9]):
            parts = [stamp_parts(cell) for cell in sample]
            first = kinds.setdefault(kind := max(parts, key=parts.count), column)
            # A time that never changes, such as when the logger was started, gives way.
            if kind[1] and len(set(table.sample(first))) == 1 < len(set(table.sample(column))):
                kinds[kind] = column
    both, day, clock = (kinds.get(kind) for kind in ((True, True), (True, False), (False, True)))
    # Spreadsheets pad a date column with midnight.
    if both is not None and not all(re.search(r"[T ]0?0:00[:.0]*$", c) for c in table.sample(both)):
        return {both: "stamp"}
    day = day if both is None else both
    date = _date_parts(table) if day is None else {day: "stamp"}
    if clock is not None:
        return date | {clock: "stamp"}
    return date | _clock_parts(table, date) if date else _number_column(table)


def refuse_unread_dates(table: Table, roles: Roles) -> None:
    """For a table in which no date was found. Carrying on would invent its times."""
    if table.hints.time:
        return
    others = [column for column in table.columns if column not in roles]
    parts = [column for column in others if table.plain_names[column] in _PART_NAMES]
    found = parts if len(parts) > 1 else [c for c in others if _looks_dated(table, c)]
    if found and (len(parts) > 1 or len(table) > 2):
        hints, names = table.hints, list_some([table.names[c] or str(c + 1) for c in found])
        example = quote(" ".join(table.cell(0, column) for column in found[:6]))
        problem = f"{example} in column {names} looks like a date, but is in no known form; "
        problem += "write times like 2025-01-31 14:30:00"
        problem += hints.offer("time_format", f"with {hints.flag('time')} for each of its columns")
        raise table.error(0, problem + hints.offer("time", "none if the rows are ticks"))


def _looks_dated(table: Table, column: int) -> bool:
    """Whether it may hold dates, times of day or years, in any form."""
    cells = table.sample(column) or [""]
    if not is_number(cells[0]):
        return all(is_time(cell) or _DATE_LIKE.fullmatch(cell) for cell in cells[:20])
    years = table.plain_names[column] in _PARTS["year"] or (column < 3 and not table.has_header)
    if years and all(map(_YEAR.fullmatch, cells)):
        return cells == sorted(cells)
    return all(map(_COMPACT_DATE.fullmatch, cells))


def _formatted_columns(table: Table) -> list[int]:
    """The first neighbouring columns whose first row fits the user's format."""
    form, columns = str(table.hints.time_format), table.columns[:20]
    for start in range(len(columns)):
        for count in range(1, len(form.split()) + 1):
            if formatted(table, columns[start : start + count], slice(3))[1].notna().any():
                return columns[start : start + count]
    problem = f"no column fits the format {quote(form)}; correct it{table.hints.offer('time')}"
    raise InputError(f"{table.place(0)}: {problem}")


def is_time_part(table: Table, column: int) -> bool:
    """Whether it is a column of years, months or the like. "mm" and "hr" may be quantities."""
    name = table.plain_names[column]
    whole = name in _PART_NAMES and all(map(str.isdecimal, table.sample(column)))
    return whole and (len(name) > 2 or table.names[column] in ("YY", "MM", "DD", "hh", "HH"))


def is_other_time(table: Table, column: int, times: Times | None) -> bool:
    """Whether its numbers are times too, such as when each row was stored."""
    name, first = table.plain_names[column], table.cell(0, column)
    if (compact := _is_compact_date(table, column)) or times is None:
        return compact
    # No reading would fall, as an epoch time, within a day of its own row's time.
    unit_ms = epoch_unit_ms(value := to_number(first, ".") or 0)
    agrees = unit_ms is not None and abs(value * unit_ms - times.stamps[0]) < DAY_MS
    named = len(name) > 3 and TIME_NAME.fullmatch(name)  # "ts" may also be a quantity
    return bool(agrees or named or re.search("(?:days|hrs|hours)_since|^julian", name))


def is_row_counter(table: Table, column: int) -> bool:
    name = table.plain_names[column]
    rising = table.has_header and name in _COUNTER_NAMES and name != "n"
    leading = column == 0 and len(table) >= _CONVINCING_ROWS and table.cell(0, 0) in ("0", "1")
    if not (rising or leading or _MAYBE_COUNTER.fullmatch(name)):
        return False
    if not pc.all(pc.ascii_is_decimal(table.cells[column])).as_py():
        return False
    numbers = read_numbers(table, column)
    # In a folder, each file counts for itself.
    files = np.split(numbers, np.flatnonzero(np.diff(table.lines) <= 0) + 1)
    steps = np.concatenate([np.diff(np.sort(own)) for own in files])
    return bool(np.all(steps > 0 if rising else steps == 1)) or (
        name == "unnamed_0" and not steps.any()
    )


def _given_roles(table: Table, columns: list[int]) -> Roles:
    stamps = [
        table.is_text(c) or all(map(_COMPACT_DATE.fullmatch, table.sample(c))) for c in columns
    ]
    if stamps == [False]:
        return {columns[0]: "number"}
    if len(known := _date_parts(table)) and not stamps[0]:
        known |= _clock_parts(table, known)
        if set(known) == set(columns):
            return known
    parts = iter(CLOCK_PARTS if stamps[0] else _PARTS)
    roles = {
        c: "stamp" if text else next(parts, "") for c, text in zip(columns, stamps, strict=True)
    }
    if "" in roles.values() or not (stamps[0] or "day" in roles.values()):
        problem = "give a date and a time of day, or year, month, day, hour and so on"
        problem += table.hints.offer("time_format")
        raise table.error(0, f"these columns make no time{table.hints.aside('time')}; {problem}")
    return roles


def _is_compact_date(table: Table, column: int) -> bool:
    leading = column == 0 and len(table.cell(0, 0)) >= 10  # whatever its name, it is no epoch time
    dated = leading or _DATED_NAME.search(table.plain_names[column])
    return bool(dated) and all(map(_COMPACT_DATE.fullmatch, table.sample(column) or [""]))


def _part(table: Table, *names: str) -> int | None:
    column = table.find(*names)
    return None if column is None or table.is_text(column) else column


def _date_parts(table: Table) -> Roles:
    """Empty unless they make a whole date."""
    year, month, day = (_part(table, *_PARTS[role]) for role in ("year", "month", "day"))
    if year is not None and month is not None and day is not None:
        return {year: "year", month: "month", day: "day"}
    day = _part(table, *_DAY_OF_YEAR)
    return {} if year is None or day is None else {year: "year", day: "day of year"}


def _clock_parts(table: Table, date: Roles) -> Roles:
    """The hour, minute and second, up to the first that is missing; or one column for all."""
    found: Roles = {}
    for role in CLOCK_PARTS:
        column = _part(table, *_PARTS[role])
        # These names may be rain or a minimum, so they are minutes only straight after the hour.
        if column is None and role == "minute" and (after := max(found) + 1) in table.columns:
            short = table.plain_names[after] in ("mm", "mn", "mi", "min")
            whole = all(cell.isdecimal() and int(cell) < 60 for cell in table.sample(after))
            column = after if short and whole and "month" in date.values() else None
        if column is None:
            break
        found[column] = role
    # An hour with no minute beside it may hold both, as 1430.
    named = [c for c in (_part(table, name) for name in _HHMM) if c is not None and c not in date]
    if len(found) <= 1 and (alone := [*found, *named]):
        column = alone[0]
        cells = table.sample(column)
        if all(cell.isdecimal() and len(cell) <= 6 for cell in cells):
            beyond_hours = max(map(int, cells), default=0) > 24 or len(table.cell(0, column)) > 2
            packed = beyond_hours or "hhmm" in table.plain_names[column]
            return {column: "hhmm" if packed else "hour"}
    return found


def _number_column(table: Table) -> Roles:
    for column in table.columns:
        if TIME_NAME.fullmatch(table.plain_names[column]):
            return {column: "stamp" if table.is_text(column) else "number"}
    for column in table.columns:  # such as "created_at" or "payload.time"
        named = re.search(r"time|stamp|clock|epoch|_at$|_ts$", table.plain_names[column])
        if (named or column == 0) and _are_epochs(table, column):
            return {column: "number"}
    return {0: "number"} if 0 in table.columns and _starts_with_elapsed_time(table) else {}


def epoch_unit_ms(value: float) -> float | None:
    low, high = EPOCH_RANGE
    return next((unit for unit in (1e3, 1, 1e-3, 1e-6) if low <= value * unit / 1e3 < high), None)


def _are_epochs(table: Table, column: int) -> bool:
    """Whether the column climbs in about even steps through the range of epoch times."""
    if not all(map(is_number, table.sample(column) or [""])):
        return False
    given = read_numbers(table, column)
    values = np.unique(given[np.isfinite(given)])
    if len(values) < 3 or epoch_unit_ms(float(np.median(values))) is None:
        return False
    steps = np.diff(values)
    return bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.2) > 0.5)


def _starts_with_elapsed_time(table: Table) -> bool:
    """Whether the first column is a "t" that climbs from 0, and so is not a temperature."""
    if table.plain_names[0] != "t" or table.is_text(0) or len(table) < _CONVINCING_ROWS:
        return False
    values = read_numbers(table, 0)
    return bool(values[0] == 0 and np.all(np.diff(values) > 0))
