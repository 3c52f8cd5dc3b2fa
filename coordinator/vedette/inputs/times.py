"""Which columns of a table say when each row was read."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vedette.inputs.cells import is_number
from vedette.inputs.stamps import DAY_MS, date_ms, read_stamps, stamp_parts
from vedette.inputs.table import Table

_TIME_NAME = re.compile(
    r"(?:unix_?|epoch_|utc_|elapsed_)?"
    r"(?:time|time_?stamp|date|date_?time|epoch|unix|ts|ticks?|tijd|datum|zeit|fecha)"
    r"(?:_(?:utc|s|sec|seconds|ms|us|ns|unix|epoch))?"
)
_COUNTER_NAMES = frozenset(
    {"", "index", "idx", "row", "no", "nr", "n", "id", "record", "sample", "step", "unnamed_0"}
)
_CLOCK_PARTS = (("hour", 3_600_000, 24), ("minute", 60_000, 59), ("second", 1000, 60))
_COMPACT_DATE = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:\d{4}|\d{6})?")
# Seconds since 1970 from 1973 to 2096. Other units are told by falling in a multiple of this.
_EPOCH_RANGE = (1e8, 4e9)
# Spreadsheets count days from 1900; these are 1995 to 2050.
_SPREADSHEET_DAYS = (34_700, 54_800)
# A column with no telling name must be this long before its values alone make it time or a count.
_CONVINCING_ROWS = 10


@dataclass(frozen=True, eq=False)
class Times:
    columns: tuple[int, ...]
    stamps: NDArray[np.int64]  # per row: ms since 1970 if timed, else millionths of its number
    timed: bool


def find_times(table: Table) -> Times | None:
    for finder in (_from_text, _from_calendar_columns, _from_numbers):
        if times := finder(table):
            return times
    return None


def is_row_counter(table: Table, column: int) -> bool:
    named = table.has_header and table.plain_names[column] in _COUNTER_NAMES
    leading = column == 0 and len(table) >= _CONVINCING_ROWS and table.cells[0, 0] in ("0", "1")
    if not (named or leading) or not all(map(str.isdecimal, table.text(column))):
        return False
    numbers = np.sort(table.numbers(column))
    if named and table.plain_names[column] != "n":
        return bool(np.all(np.diff(numbers) > 0))
    return bool(np.all(np.diff(numbers) == 1))


def _from_text(table: Table) -> Times | None:
    kinds: dict[tuple[bool, bool], int] = {}
    for column in table.columns:
        sample = table.sample(column)[:9]
        if sample:
            parts = [stamp_parts(cell) for cell in sample]
            kinds.setdefault(max(parts, key=parts.count), column)
    both, day, clock = (kinds.get(kind) for kind in ((True, True), (True, False), (False, True)))
    if day is None:
        day = next((c for c in table.columns if _is_compact_date(table, c)), None)
    if both is not None:
        stamps = read_stamps(table, both)
        # Spreadsheets pad a date column with midnight.
        if clock is None or np.any(stamps % DAY_MS):
            return Times((both,), stamps, timed=True)
        day = both
    if day is not None and clock is not None:
        return Times((day, clock), read_stamps(table, day) + read_stamps(table, clock), timed=True)
    if day is not None:
        return _add_clock_columns(table, (day,), read_stamps(table, day))
    if clock is not None:
        return _from_calendar_columns(table, clock) or _from_clock_alone(table, clock)
    return None


def _is_compact_date(table: Table, column: int) -> bool:
    if not _TIME_NAME.fullmatch(table.plain_names[column]):
        return False
    sample = table.sample(column)
    return bool(sample) and all(map(_COMPACT_DATE.fullmatch, sample))


def _from_clock_alone(table: Table, column: int) -> Times:
    for other in table.columns:
        if other != column and _TIME_NAME.fullmatch(table.plain_names[other]):
            problem = "is not a date; write it like 2025-01-31"
            raise table.cell_error(other, table.cells[0, other], problem)
    stamps = read_stamps(table, column)
    wraps = np.flatnonzero(np.abs(np.diff(stamps)) > DAY_MS / 2)
    if len(wraps):
        raise table.error(wraps[0] + 1, "the time passes midnight; add a date column", column)
    return Times((column,), stamps, timed=True)


def _from_calendar_columns(table: Table, clock: int | None = None) -> Times | None:
    year, month, day = (table.find(name) for name in ("year", "month", "day"))
    if year is None or month is None or day is None:
        return None
    parts = [_bounded(table, year, 9999), _bounded(table, month, 12), _bounded(table, day, 31)]
    dates, codes = np.unique(np.column_stack(parts).astype(int), axis=0, return_inverse=True)
    days = [date_ms(*date) for date in dates]
    if None in days:
        row = int(np.argmax(codes == days.index(None)))
        raise table.error(row, "there is no such date; correct it", day)
    stamps = np.array(days, dtype=np.int64)[codes]
    if clock is not None:
        return Times((year, month, day, clock), stamps + read_stamps(table, clock), timed=True)
    return _add_clock_columns(table, (year, month, day), stamps)


def _add_clock_columns(table: Table, columns: tuple[int, ...], stamps: NDArray[np.int64]) -> Times:
    for name, unit_ms, largest in _CLOCK_PARTS:
        column = table.find(name)
        if column is None:
            break
        columns += (column,)
        stamps = stamps + np.rint(_bounded(table, column, largest) * unit_ms).astype(np.int64)
    return Times(columns, stamps, timed=True)


def _bounded(table: Table, column: int, largest: float) -> NDArray[np.float64]:
    values = table.numbers(column)
    wrong = np.flatnonzero(~((values >= 0) & (values <= largest)))
    if len(wrong):
        cell = table.cells[wrong[0], column]
        raise table.cell_error(column, cell, "is not a valid time; correct it or remove the line")
    return values


def _from_numbers(table: Table) -> Times | None:
    column = next((c for c in table.columns if _TIME_NAME.fullmatch(table.plain_names[c])), None)
    if column is None:
        if not (_starts_with_epochs(table) or _starts_with_elapsed_time(table)):
            return None
        column = 0
    if table.is_text(column):
        return Times((column,), read_stamps(table, column), timed=True)
    values = table.numbers(column)
    known = values[~np.isnan(values)]
    unit_ms = _epoch_unit_ms(float(np.median(known))) if len(known) else None
    if unit_ms is None and _are_spreadsheet_days(known):
        problem = "may be a spreadsheet's day number; format it as a date, or count time from 0"
        raise table.cell_error(column, table.cells[0, column], problem)
    if unit_ms is None:
        stamps = _bounded(table, column, 1e12) * 1e6
    else:
        stamps = _bounded(table, column, 10_000 * _EPOCH_RANGE[1] / unit_ms) * unit_ms
    return Times((column,), np.rint(stamps).astype(np.int64), timed=unit_ms is not None)


def _are_spreadsheet_days(values: NDArray[np.float64]) -> bool:
    low, high = _SPREADSHEET_DAYS
    return len(values) > 0 and bool(np.all((low < values) & (values < high)))


def _epoch_unit_ms(value: float) -> float | None:
    low, high = _EPOCH_RANGE
    return next((unit for unit in (1e3, 1, 1e-3, 1e-6) if low <= value * unit / 1e3 < high), None)


def _starts_with_epochs(table: Table) -> bool:
    """Whether the first column climbs in even steps through the range of epoch times."""
    if not all(map(is_number, table.sample(0))):
        return False
    values = np.unique(table.numbers(0))
    if len(values) < 3 or _epoch_unit_ms(values[0]) is None:
        return False
    steps = np.diff(values)
    return bool(np.mean(steps == np.median(steps)) > 0.5)


def _starts_with_elapsed_time(table: Table) -> bool:
    """Whether the first column is a "t" that climbs from 0, and so is not a temperature."""
    if table.plain_names[0] != "t" or table.is_text(0) or len(table) < _CONVINCING_ROWS:
        return False
    values = table.numbers(0)
    return bool(values[0] == 0 and np.all(np.diff(values) > 0))
