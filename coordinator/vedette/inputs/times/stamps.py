"""Dates and times of day, written as text, as milliseconds."""

import math
import re
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from vedette.errors import InputError
from vedette.inputs.tables.cells import CLOCK_START, DATE
from vedette.inputs.tables.table import Table
from vedette.spans import DAY_MS
from vedette.wording import quote

# In hours from UTC. CST and IST are missing because each names several zones.
ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1}
ZONES |= {"mesz": 2, "eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
ZONES |= {"edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8, "akdt": -8}
ZONES |= {"akst": -9, "hst": -10}
ZONE = rf"(?:{'|'.join(ZONES)})?(?: ?[-+]\d\d?(?::?\d\d)?)?"
_SIXTIETHS = r"(?:\d\d|(?<=:)\d)"  # some loggers leave out the leading zero after a colon
_CLOCK = (
    rf"(?P<hour>\d\d?):?(?P<minute>{_SIXTIETHS})(?::?(?P<second>{_SIXTIETHS}(?:[.,]\d+)?))?"
    rf"\s*(?:(?P<half>[ap])m?)?\s*(?P<zone>{ZONE})"
)
# An ISO interval, start/end, counts as its start.
_STAMP = re.compile(rf"(?P<date>{DATE}|\d{{8}})?(?:[T ,_]*{_CLOCK})?(?:/{DATE}T.*)?", re.IGNORECASE)
_OFFSET = re.compile(r"([-+])(\d\d?):?(\d\d)?$")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_FIX = "write times like 2025-01-31 14:30:00"
# Two-digit years from here on are in the 1900s, as in POSIX.
CENTURY_PIVOT = 69


def stamp_parts(text: str) -> tuple[bool, bool]:
    """Whether the text holds a date, and whether it holds a time of day."""
    if re.match(rf"(?:{DATE}|\d{{8}}(?=[T ]))(?!\d)", text, re.IGNORECASE):
        return True, re.search(r"\d:\d:?\d|\dT\d{4}", text) is not None
    return False, re.match(rf"{CLOCK_START}|\d[^:]+\d:\d\d", text) is not None


def read_stamps(table: Table, column: int) -> tuple[NDArray[np.int64], bool]:
    """Milliseconds since 1970 for dates, or since midnight for bare times of day; and whether the
    file gives their offset, so that they are in UTC.
    """
    if quick := _iso_stamps(table.cells[column]) or _dates_and_clocks(table, column):
        return quick
    codes, texts = table.distinct(column)
    matches = []
    for text in texts:
        match = _STAMP.fullmatch(f"{text}00" if len(text) == 10 and text.isdigit() else text)
        if not text or not match:
            raise _not_a_time(table, column, text)
        matches.append(match)
    pairs = list(zip(texts, matches, strict=True))
    days = _read_dates(table, column, {m["date"]: text for text, m in pairs[::-1] if m["date"]})
    zoned = any(match["zone"] for match in matches)
    stamps = []
    for text, match in pairs:
        clock = _clock_ms(match)
        if clock is None or (days and not match["date"]):
            raise _not_a_time(table, column, text)
        if zoned and not match["zone"]:
            problem = "has no offset though other times do; give all of them one"
            raise table.cell_error(column, text, problem)
        stamps.append(days.get(match["date"], 0) + clock - offset_ms(match["zone"] or ""))
    return np.array(stamps, dtype=np.int64)[codes], zoned


def formatted(table: Table, columns: list[int], rows: slice) -> tuple[pd.Series, pd.Series]:
    """These cells joined by spaces, and their times by the user's format: NaT where it fails."""
    form = str(table.hints.time_format)
    pieces = form.split() if len(form.split()) == len(columns) else [""] * len(columns)
    parts = []
    for column, piece in zip(columns, pieces, strict=True):
        # Loggers drop the leading zeros of a time such as 0010.
        width = len(piece) if piece in ("%H%M", "%H%M%S") else 0
        parts.append(table.cells[column][rows].to_pandas().str.zfill(width))
    texts = parts[0].str.cat(parts[1:], sep=" ") if parts[1:] else parts[0]
    try:
        return texts, pd.to_datetime(texts, format=form, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(f"{table.hints.flag('time_format')}: {error}") from None


def read_formatted(table: Table, columns: list[int]) -> tuple[NDArray[np.int64], bool]:
    """As `read_stamps`, by the user's format."""
    form, (texts, times) = str(table.hints.time_format), formatted(table, columns, slice(None))
    if times.isna().any():
        row = int(times.isna().argmax())
        problem = f"{quote(texts[row])} does not fit the format {quote(form)}; correct one of them"
        raise table.error(row, problem + table.hints.aside("time", "time_format"), columns[0])
    stamps = times.dt.tz_convert(None).to_numpy().astype("datetime64[ms]")
    if not re.search("%[YyGcx]", form):  # as a bare time of day is, they are put in 1970
        stamps = stamps + (np.datetime64("1970-01-01") - np.datetime64("1900-01-01"))
    return stamps.astype(np.int64), "%z" in form.lower()


def _not_a_time(table: Table, column: int, text: str) -> InputError:
    fix = _FIX + table.hints.offer("time_format")
    if text == table.cell(0, column):
        fix += table.hints.offer("data_line", "if the data begin further down")
    return table.cell_error(column, text, f"is not a time; {fix}")


def _iso_stamps(cells: pa.Array) -> tuple[NDArray[np.int64], bool] | None:
    """The fast path, for ISO times that all have an offset or all have none."""
    for zone in (None, "UTC"):
        try:
            cells[:1].cast(kind := pa.timestamp("ns", zone))
            nanoseconds = cells.cast(kind).cast(pa.int64()).to_numpy()
        except pa.ArrowInvalid:
            continue
        return (nanoseconds + 500_000) // 1_000_000, zone is not None
    return None


def _dates_and_clocks(table: Table, column: int) -> tuple[NDArray[np.int64], bool] | None:
    """The fast path for a time of day in ISO's form, alone or after a date in any form."""
    cells, stamps = table.cells[column], np.zeros(len(table), np.int64)
    dated = stamp_parts(table.cell(0, column) or "-")[0]
    if dated:
        halves = pc.split_pattern(cells, " ", max_splits=1)
        if len(halves.values) != 2 * len(cells):
            return None
        cells = pc.list_element(halves, 1)
    clocks = _iso_stamps(pc.binary_replace_slice(cells, 0, 0, "1970-01-01 "))
    if clocks and dated:
        dates = pc.list_element(halves, 0).dictionary_encode()
        texts, codes = dates.dictionary.to_pylist(), dates.indices.to_numpy()
        if not all(re.fullmatch(DATE, text, re.IGNORECASE) for text in texts):
            return None
        firsts = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
        whole = table.cells[column].take(firsts).to_pylist()
        days = _read_dates(table, column, dict(zip(texts[::-1], whole[::-1], strict=True)))
        stamps = np.array([days[text] for text in texts])[codes]
    return clocks and (stamps + clocks[0], clocks[1])


def date_ms(year: int, month: int, day: int) -> int | None:
    """Milliseconds from 1970 to the start of a day, or None if there is no such day."""
    try:
        return (date(year, month, day) - date(1970, 1, 1)).days * DAY_MS
    except (ValueError, OverflowError):
        return None


def _clock_ms(match: re.Match[str]) -> int | None:
    if not match["hour"]:
        return 0
    hour, minute = int(match["hour"]), int(match["minute"])
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    ms = (hour * 60 + minute) * 60_000 + round(second * 1000)
    return ms if minute < 60 and second < 61 and ms <= DAY_MS else None


def offset_ms(zone: str) -> int:
    match = _OFFSET.search(zone)
    if not match:
        return ZONES.get(zone.lower(), 0) * 3_600_000
    return int(match[1] + "1") * (int(match[2]) * 60 + int(match[3] or 0)) * 60_000


def _read_dates(table: Table, column: int, cells: dict[str, str]) -> dict[str, int]:
    """Each date in milliseconds. `cells` maps the dates, last first, to a cell that holds them."""
    dates = list(reversed(cells))
    order = table.hints.date_order  # unless told so, nobody writes month.day.year
    day_first = {text: _read_date(text, order or "day") for text in dates}
    month_first = {
        text: _read_date(text, order or ("day" if "." in text else "month")) for text in dates
    }
    failures = [sum(ms is None for ms in way.values()) for way in (day_first, month_first)]
    if failures == [0, 0] and day_first != month_first:
        text = next(text for text in dates if day_first[text] != month_first[text])
        problem = "could be day-first or month-first; write dates year first, like 2025-01-31"
        problem += table.hints.offer("date_order", "day, month or year")
        raise table.cell_error(column, cells[text], problem)
    days, chosen = {}, day_first if failures[0] <= failures[1] else month_first
    if not order and _span({text: _read_date(text, "year") for text in dates}) < _span(chosen) / 2:
        problem = "could have its year first, as the dates are then far closer; write it in full"
        problem += table.hints.offer("date_order", "year, day or month")
        raise table.cell_error(column, cells[dates[0]], problem)
    for text, ms in chosen.items():
        if ms is None:
            problem = "is not a date, or not in the order of the others; write it like 2025-01-31"
            problem += table.hints.offer("date_order") + table.hints.offer("time_format")
            raise table.cell_error(column, cells[text], problem)
        days[text] = ms
    return days


def _span(days: dict[str, int | None]) -> float:
    known = [ms for ms in days.values() if ms is not None]
    return max(known) - min(known) if known and len(known) == len(days) else math.inf


def _read_date(text: str, first: str) -> int | None:
    parts = re.findall(r"\d+|[a-z]+", text.lower())
    if len(parts) == 1:
        year, month, day = text[:4], text[4:6], text[6:]
    elif parts[0].isalpha():
        month, day, year = parts
    elif len(parts[0]) == 4 or (first == "year" and len(parts[2]) == 2):
        year, month, day = parts
    elif first != "month" or parts[1].isalpha():
        day, month, year = parts
    else:
        month, day, year = parts
    century = 0 if len(year) == 4 else 1900 if int(year) >= CENTURY_PIVOT else 2000
    number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
    return date_ms(century + int(year), number, int(day))
