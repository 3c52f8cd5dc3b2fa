"""Which columns of a table say when each row was read, and what they say."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vedette.inputs.tables.cells import is_gap, is_number
from vedette.inputs.tables.table import Table
from vedette.inputs.times.stamps import date_ms, read_stamps, stamp_parts
from vedette.spans import DAY_MS
from vedette.wording import plural

# Each column's role: stamp (a date, a time of day or both, as text), number, or one of _PARTS.
Roles = dict[int, str]

_TIME_NAME = re.compile(
    r"(?:unix_?|epoch_|utc_|elapsed_|local_)?"
    r"(?:time|time_?stamp|date|date_?time|epoch|unix|ts|ticks?|tijd|datum|zeit|fecha)"
    r"(?:_(?:utc|s|sec|seconds|ms|us|ns|unix|epoch))?"
)
_COUNTER_NAMES = frozenset(
    {"", "index", "idx", "row", "no", "nr", "n", "id", "record", "sample", "step", "unnamed_0"}
)
_PARTS = {
    "year": ("year", "yr", "yyyy", "jaar", "jahr", "annee"),
    "month": ("month", "mo", "mm", "maand", "monat", "mois"),
    "day": ("day", "dy", "dd", "dag", "tag", "jour"),
    "hour": ("hour", "hr", "hh", "uur", "stunde", "heure"),
    "minute": ("minute", "minuut"),
    "second": ("second", "sekunde", "seconde"),
}
_CLOCK_PARTS = {"hour": (3_600_000, 24), "minute": (60_000, 59), "second": (1000, 60)}
_COMPACT_DATE = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:\d{4}|\d{6})?")
# Seconds since 1970 from 1973 to 2096. Other units are told by falling in a multiple of this.
_EPOCH_RANGE = (1e8, 4e9)
# Spreadsheets count days from 1900; these are 1995 to 2050.
_SPREADSHEET_DAYS = (34_700, 54_800)
# A column with no telling name must be this long before its values alone make it time or a count.
_CONVINCING_ROWS = 10
# If more rows than this have no time, they are not slips.
_MOST_UNTIMED = 0.1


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
    if table.hints.time:
        return _given_roles(table, [table.pick(name) for name in table.hints.time])
    kinds: dict[tuple[bool, bool], int] = {}
    for column in table.columns:
        if _is_compact_date(table, column):
            kinds.setdefault((True, len(table.sample(column)[0]) > 8), column)
        elif not is_number(table.cells[0, column]) and (sample := table.sample(column)[:9]):
            parts = [stamp_parts(cell) for cell in sample]
            kinds.setdefault(max(parts, key=parts.count), column)
    both, day, clock = (kinds.get(kind) for kind in ((True, True), (True, False), (False, True)))
    # Spreadsheets pad a date column with midnight.
    if both is not None and not all(re.search(r"[T ]0?0:00[:.0]*$", c) for c in table.sample(both)):
        return {both: "stamp"}
    day = day if both is None else both
    date = (
        _named_parts(table, ("year", "month", "day"), whole=True) if day is None else {day: "stamp"}
    )
    if clock is not None:
        return date | {clock: "stamp"}
    if date:
        return date | _named_parts(table, tuple(_CLOCK_PARTS), whole=False)
    return _number_column(table)


def read_times(table: Table) -> tuple[Table, Times | None]:
    """The table loses any few rows that have no time."""
    if not (roles := time_columns(table)):
        return table, None
    blank = np.zeros(len(table), bool)
    for column in roles:
        short = np.flatnonzero(np.strings.str_len(table.cells[:, column]) < 6)
        blank[short] |= np.array(list(map(is_gap, table.cells[short, column].tolist())), bool)
    if blank.mean() > max(_MOST_UNTIMED, 1 / len(table)) or blank.all():
        problem = f"this and {blank.sum() - 1:,} more rows have no time; fill them in"
        raise table.error(int(blank.argmax()), problem + table.hints.offer("time"))
    if blank.any():
        rows = plural(int(blank.sum()), "row")
        note = f"left out for having no time: {rows}, from line {table.lines[blank][0]}"
        table = table.only(~blank, note)
    if "number" in roles.values():
        return table, _from_numbers(table, *roles)
    return table, _from_clocks(table, roles)


def is_time_name(plain: str) -> bool:
    """Short ones, such as "ts", may also be quantities."""
    return len(plain) > 3 and _TIME_NAME.fullmatch(plain) is not None


def is_stamp_column(table: Table, column: int) -> bool:
    """Whether its numbers are dates, such as when each row was stored."""
    dated = re.search("date|time", table.plain_names[column])
    return bool(dated) and all(map(_COMPACT_DATE.fullmatch, table.sample(column) or [""]))


def is_row_counter(table: Table, column: int) -> bool:
    named = table.has_header and table.plain_names[column] in _COUNTER_NAMES
    leading = column == 0 and len(table) >= _CONVINCING_ROWS and table.cells[0, 0] in ("0", "1")
    if not (named or leading) or not all(map(str.isdecimal, table.text(column))):
        return False
    numbers = table.numbers(column)
    # In a folder, each file counts for itself.
    files = np.split(numbers, np.flatnonzero(np.diff(table.lines) <= 0) + 1)
    steps = np.concatenate([np.diff(np.sort(own)) for own in files])
    return bool(np.all(steps > 0 if named and table.plain_names[column] != "n" else steps == 1))


def _given_roles(table: Table, columns: list[int]) -> Roles:
    stamps = [
        table.is_text(c) or all(map(_COMPACT_DATE.fullmatch, table.sample(c))) for c in columns
    ]
    if stamps == [False]:
        return {columns[0]: "number"}
    parts = iter(_CLOCK_PARTS if stamps[0] else _PARTS)
    roles = {
        c: "stamp" if text else next(parts, "") for c, text in zip(columns, stamps, strict=True)
    }
    if "" in roles.values() or not (stamps[0] or "day" in roles.values()):
        problem = "give a date and a time of day, or year, month, day, hour and so on"
        raise table.error(0, f"these columns make no time{table.hints.aside('time')}; {problem}")
    return roles


def _is_compact_date(table: Table, column: int) -> bool:
    return bool(_TIME_NAME.fullmatch(table.plain_names[column])) and is_stamp_column(table, column)


def _named_parts(table: Table, roles: tuple[str, ...], whole: bool) -> Roles:
    """Up to the first that is missing. If `whole`, all or none."""
    found: Roles = {}
    for role in roles:
        if (column := table.find(*_PARTS[role])) is None or table.is_text(column):
            return {} if whole else found
        found[column] = role
    return found


def _number_column(table: Table) -> Roles:
    for column in table.columns:
        if _TIME_NAME.fullmatch(table.plain_names[column]):
            return {column: "stamp" if table.is_text(column) else "number"}
    return {0: "number"} if _starts_with_epochs(table) or _starts_with_elapsed_time(table) else {}


def _from_clocks(table: Table, roles: Roles) -> Times:
    stamps, local = np.zeros(len(table), np.int64), True
    by_role = {role: column for column, role in roles.items()}
    if "year" in by_role:
        stamps += _dates(table, *(by_role[role] for role in ("year", "month", "day")))
    for column, role in roles.items():
        if role == "stamp":
            own, zoned = read_stamps(table, column)
            stamps, local = stamps + own, local and not zoned
        elif role in _CLOCK_PARTS:
            unit_ms, largest = _CLOCK_PARTS[role]
            stamps += np.rint(_bounded(table, column, largest) * unit_ms).astype(np.int64)
    (first, *more) = roles
    if not more and stamp_parts(table.cells[0, first]) == (False, True):
        _check_clock_alone(table, first, stamps)
    return Times(tuple(roles), stamps, timed=True, local=local)


def _check_clock_alone(table: Table, column: int, stamps: NDArray[np.int64]) -> None:
    for other in table.columns:
        if other != column and _TIME_NAME.fullmatch(table.plain_names[other]):
            problem = "is not a date; write it like 2025-01-31"
            raise table.cell_error(other, table.cells[0, other], problem)
    wraps = np.flatnonzero(np.abs(np.diff(stamps)) > DAY_MS / 2)
    if len(wraps):
        raise table.error(wraps[0] + 1, "the time passes midnight; add a date column", column)


def _dates(table: Table, year: int, month: int, day: int) -> NDArray[np.int64]:
    parts = [_bounded(table, year, 9999), _bounded(table, month, 12), _bounded(table, day, 31)]
    dates, codes = np.unique(
        (np.column_stack(parts) @ [10_000, 100, 1]).astype(int), return_inverse=True
    )
    days = [date_ms(date // 10_000, date // 100 % 100, date % 100) for date in dates.tolist()]
    if None in days:
        row = int(np.argmax(codes == days.index(None)))
        raise table.error(row, "there is no such date; correct it", day)
    return np.asarray(np.array(days, dtype=np.int64)[codes])


def _bounded(table: Table, column: int, largest: float) -> NDArray[np.float64]:
    values = table.numbers(column)
    wrong = np.flatnonzero(~((values >= 0) & (values <= largest)))
    if len(wrong):
        cell = table.cells[wrong[0], column]
        raise table.cell_error(column, cell, "is not a valid time; correct it or remove the line")
    return values


def _from_numbers(table: Table, column: int) -> Times:
    values = table.numbers(column)
    unit_ms = _epoch_unit_ms(float(np.median(values)))
    low, high = _SPREADSHEET_DAYS
    if unit_ms is None and not table.hints.time and np.all((low < values) & (values < high)):
        problem = "may be a spreadsheet's day number; format it as a date"
        problem += table.hints.offer("time", f"{table.label(column)} if it is a plain count")
        raise table.cell_error(column, table.cells[0, column], problem)
    if unit_ms is None:
        stamps = _bounded(table, column, 1e12) * 1e6
    else:
        stamps = _bounded(table, column, 50 * _EPOCH_RANGE[1] * 1000 / unit_ms) * unit_ms
    return Times((column,), np.rint(stamps).astype(np.int64), timed=unit_ms is not None)


def _epoch_unit_ms(value: float) -> float | None:
    low, high = _EPOCH_RANGE
    return next((unit for unit in (1e3, 1, 1e-3, 1e-6) if low <= value * unit / 1e3 < high), None)


def _starts_with_epochs(table: Table) -> bool:
    """Whether the first column climbs in about even steps through the range of epoch times."""
    if not all(map(is_number, table.sample(0) or [""])):
        return False
    given = table.numbers(0)
    values = np.unique(given[np.isfinite(given)])
    if len(values) < 3 or _epoch_unit_ms(float(np.median(values))) is None:
        return False
    steps = np.diff(values)
    return bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.2) > 0.5)


def _starts_with_elapsed_time(table: Table) -> bool:
    """Whether the first column is a "t" that climbs from 0, and so is not a temperature."""
    if table.plain_names[0] != "t" or table.is_text(0) or len(table) < _CONVINCING_ROWS:
        return False
    values = table.numbers(0)
    return bool(values[0] == 0 and np.all(np.diff(values) > 0))
