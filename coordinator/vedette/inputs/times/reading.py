"""Each row's time, from the columns that hold it."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from vedette.inputs.tables.cells import GAPS
from vedette.inputs.tables.numbers import read_numbers
from vedette.inputs.tables.table import Table
from vedette.inputs.times.columns import (
    CLOCK_PARTS,
    EPOCH_RANGE,
    TIME_NAME,
    Roles,
    Times,
    epoch_unit_ms,
    refuse_unread_dates,
    time_columns,
)
from vedette.inputs.times.stamps import (
    CENTURY_PIVOT,
    date_ms,
    read_formatted,
    read_stamps,
    stamp_parts,
)
from vedette.spans import DAY_MS
from vedette.wording import plural

# Spreadsheets count days from 1900; these are 1995 to 2050.
_SPREADSHEET_DAYS = (34_700, 54_800)
_SPREADSHEET_1970 = 25_569
# If more rows than this have no time, they are not slips.
_MOST_UNTIMED = 0.1


def read_times(table: Table) -> tuple[Table, Times | None]:
    """The table loses any few rows that have no time."""
    roles = time_columns(table)
    if not roles:
        refuse_unread_dates(table, roles)
        return table, None
    blank = np.zeros(len(table), bool)
    for column in roles:
        short = np.flatnonzero(pc.binary_length(table.cells[column]).to_numpy() < 6)
        cells = pc.utf8_lower(table.cells[column].take(short))
        blank[short] |= np.asarray(pc.is_in(cells, pa.array(GAPS, cells.type)))
    if blank.mean() > max(_MOST_UNTIMED, 1 / len(table)) or blank.all():
        problem = f"this and {blank.sum() - 1:,} more rows have no time; fill them in"
        raise table.error(int(blank.argmax()), problem + table.hints.offer("time"))
    if blank.any():
        rows = plural(int(blank.sum()), "row")
        note = f"left out for having no time: {rows}, from line {table.lines[blank][0]}"
        table = table.only(~blank, note)
    if "formatted" in roles.values():
        stamps, zoned = read_formatted(table, list(roles))
        return table, Times(tuple(roles), stamps, timed=True, local=not zoned)
    times = (
        _from_numbers(table, *roles) if "number" in roles.values() else _from_clocks(table, roles)
    )
    if not times.timed or 0 <= times.stamps.min() <= times.stamps.max() <= DAY_MS:
        refuse_unread_dates(table, roles)
    return table, times


def _from_clocks(table: Table, roles: Roles) -> Times:
    stamps, local = np.zeros(len(table), np.int64), True
    by_role = {role: column for column, role in roles.items()}
    if "year" in by_role:
        stamps += _dates(table, by_role)
    for column, role in roles.items():
        if role == "stamp":
            own, zoned = read_stamps(table, column)
            stamps, local = stamps + own, local and not zoned
        elif role == "hhmm":
            stamps += _packed_clock(table, column)
        elif role in CLOCK_PARTS:
            unit_ms, largest = CLOCK_PARTS[role]
            stamps += np.rint(_bounded(table, column, largest) * unit_ms).astype(np.int64)
    (first, *more) = roles
    if not more and stamp_parts(table.cell(0, first)) == (False, True):
        _check_clock_alone(table, first, stamps)
    return Times(tuple(roles), stamps, timed=True, local=local)


def _check_clock_alone(table: Table, column: int, stamps: NDArray[np.int64]) -> None:
    for other in table.columns:
        if other != column and TIME_NAME.fullmatch(table.plain_names[other]):
            problem = "is not a date; write it like 2025-01-31" + table.hints.offer("time_format")
            raise table.cell_error(other, table.cell(0, other), problem)
    wraps = np.flatnonzero(np.abs(np.diff(stamps)) > DAY_MS / 2)
    if len(wraps):
        refuse_unread_dates(table, {column: "stamp"})
        problem = "the time passes midnight; add a date column" + table.hints.offer("time", "none")
        raise table.error(wraps[0] + 1, problem, column)


def _packed_clock(table: Table, column: int) -> NDArray[np.int64]:
    """Times of day such as 1430 or 143000, which may have lost their leading zeros."""
    packed = _bounded(table, column, 240_000).astype(np.int64)
    longest = pc.max(pc.binary_length(table.cells[column])).as_py()
    if longest <= 4 and table.plain_names[column] != "hhmmss":
        packed *= 100
    hours, minutes, seconds = packed // 10_000, packed // 100 % 100, packed % 100
    if (wrong := (hours > 24) | (minutes > 59) | (seconds > 59)).any():
        problem = "is not a time of day like 1430; correct it" + table.hints.offer("time_format")
        raise table.cell_error(column, table.cell(int(wrong.argmax()), column), problem)
    return ((hours * 60 + minutes) * 60 + seconds) * 1000


def _dates(table: Table, by_role: dict[str, int]) -> NDArray[np.int64]:
    years = _bounded(table, by_role["year"], 9999)
    years = years + np.select([years < CENTURY_PIVOT, years < 100], [2000, 1900])
    if "day of year" in by_role:
        starts = (years.astype(np.int64) - 1970).astype("datetime64[Y]").astype("datetime64[ms]")
        elapsed = np.floor(_bounded(table, by_role["day of year"], 367)).astype(np.int64) - 1
        return np.asarray(starts.astype(np.int64) + elapsed * DAY_MS)
    day = by_role["day"]
    parts = [years, _bounded(table, by_role["month"], 12), _bounded(table, day, 31)]
    dates, codes = np.unique(
        (np.column_stack(parts) @ [10_000, 100, 1]).astype(int), return_inverse=True
    )
    days = [date_ms(date // 10_000, date // 100 % 100, date % 100) for date in dates.tolist()]
    if None in days:
        row = int(np.argmax(codes == days.index(None)))
        raise table.error(row, "there is no such date; correct it", day)
    return np.asarray(np.array(days, dtype=np.int64)[codes])


def _bounded(table: Table, column: int, largest: float) -> NDArray[np.float64]:
    values = read_numbers(table, column)
    wrong = np.flatnonzero(~((values >= 0) & (values <= largest)))
    if len(wrong):
        problem = "is not a valid time; correct or remove it" + table.hints.offer("time_format")
        raise table.cell_error(column, table.cell(wrong[0], column), problem)
    return values


def _from_numbers(table: Table, column: int) -> Times:
    values = read_numbers(table, column)
    if table.hints.time_format == "excel":
        seconds = np.rint((_bounded(table, column, 1e6) - _SPREADSHEET_1970) * 86_400)
        return Times((column,), seconds.astype(np.int64) * 1000, timed=True, local=True)
    unit_ms = epoch_unit_ms(float(np.median(values)))
    if table.hints.time_format == "epoch":
        unit_ms = unit_ms or 1000
    low, high = _SPREADSHEET_DAYS
    if unit_ms is None and not table.hints.time and np.all((low < values) & (values < high)):
        problem = "may be a spreadsheet's day number; format it as a date"
        problem += table.hints.offer("time_format", "excel")
        problem += table.hints.offer("time", f"{table.label(column)} if it is a plain count")
        raise table.cell_error(column, table.cell(0, column), problem)
    if unit_ms is None:
        stamps = _bounded(table, column, 1e12) * 1e6
    else:
        stamps = _bounded(table, column, 50 * EPOCH_RANGE[1] * 1000 / unit_ms) * unit_ms
    return Times((column,), np.rint(stamps).astype(np.int64), timed=unit_ms is not None)
