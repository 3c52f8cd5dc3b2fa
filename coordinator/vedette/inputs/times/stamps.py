"""Dates and times of day, written as text, as milliseconds."""

import math
import re
from datetime import date

import numpy as np
from numpy.typing import NDArray

from vedette.inputs.tables.cells import DATE
from vedette.inputs.tables.table import Table
from vedette.spans import DAY_MS

_CLOCK = (
    r"(?P<hour>\d\d?):?(?P<minute>\d\d)(?::?(?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[ap]m)?\s*(?P<zone>(?:z|utc|gmt|[cew]es?t|[emp][sd]t|cdt|bst)?(?:[-+]\d\d?(?::?\d\d)?)?)"
)
_STAMP = re.compile(rf"(?P<date>{DATE}|\d{{8}})?(?:[T ,_]*{_CLOCK})?", re.IGNORECASE)
_OFFSET = re.compile(r"([-+])(\d\d?):?(\d\d)?$")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,3})?)?)?Z?")
# In hours. CST and IST each name several zones.
_ZONES = {"wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "edt": -4}
_ZONES |= {"est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_FIX = "write times like 2025-01-31 14:30:00"
# Two-digit years from here on are in the 1900s, as in POSIX.
_CENTURY_PIVOT = 69


def stamp_parts(text: str) -> tuple[bool, bool]:
    """Whether the text holds a date, and whether it holds a time of day."""
    has_clock = re.search(r"\d:\d\d|\dT\d{4}", text) is not None
    has_date = re.match(rf"(?:{DATE}|\d{{8}}(?=[T ]))(?!\d)", text, re.IGNORECASE) is not None
    return has_date, has_clock and (has_date or text[0].isdigit())


def read_stamps(table: Table, column: int) -> tuple[NDArray[np.int64], bool]:
    """Milliseconds since 1970 for dates, or since midnight for bare times of day; and whether the
    file gives their offset, so that they are in UTC.
    """
    codes, texts = table.distinct(column)
    named = re.search(
        r"\b(?:utc|gmt)(?![a-z]) ?([-+][\d:]+)?",
        table.names[column].replace("_", " "),
        re.IGNORECASE,
    )
    header_zone = named[0] if named and not table.hints.timezone else ""
    if (quick := _iso_stamps(texts)) is not None:
        zone = "Z" if texts[0].endswith("Z") else header_zone
        return quick[codes] - _offset_ms(zone), bool(zone)
    matches = []
    for text in texts:
        match = _STAMP.fullmatch(text)
        if not text or not match:
            raise table.cell_error(column, text, f"is not a time; {_FIX}")
        matches.append(match)
    days = _read_dates(table, column, {m["date"]: m[0] for m in reversed(matches) if m["date"]})
    zoned = any(match["zone"] for match in matches)
    stamps = []
    for match in matches:
        clock = _clock_ms(match)
        if clock is None or (days and not match["date"]):
            raise table.cell_error(column, match[0], f"is not a time; {_FIX}")
        if zoned and not match["zone"]:
            problem = "has no offset though other times do; give all of them one"
            raise table.cell_error(column, match[0], problem)
        zone = match["zone"] or header_zone
        stamps.append(days.get(match["date"], 0) + clock - _offset_ms(zone))
    return np.array(stamps, dtype=np.int64)[codes], zoned or bool(header_zone)


def _iso_stamps(texts: list[str]) -> NDArray[np.int64] | None:
    """The fast path, for ISO times that all have a Z or all have no offset."""
    if not all(map(_ISO.fullmatch, texts)) or len({text[-1] == "Z" for text in texts}) > 1:
        return None
    try:
        stamps = np.array([text.removesuffix("Z") for text in texts], "datetime64[ms]")
    except ValueError:
        return None
    return stamps.astype(np.int64) if min(texts) >= "0001" else None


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
        hour = hour % 12 + 12 * (match["half"].lower() == "pm")
    ms = (hour * 60 + minute) * 60_000 + round(second * 1000)
    return ms if minute < 60 and second < 61 and ms <= DAY_MS else None


def _offset_ms(zone: str) -> int:
    match = _OFFSET.search(zone)
    if not match:
        return _ZONES.get(zone.lower(), 0) * 3_600_000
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
        problem += table.hints.offer("date_order", "day or month")
        raise table.cell_error(column, cells[text], problem)
    days, chosen = {}, day_first if failures[0] <= failures[1] else month_first
    if (
        not order
        and _span({text: _read_date(text, "year") for text in dates}) < _span(chosen) / 100
    ):
        problem = (
            "could have its year first, as the dates are then far closer; write all four digits"
        )
        raise table.cell_error(column, cells[dates[0]], problem + table.hints.offer("date_order"))
    for text, ms in chosen.items():
        if ms is None:
            problem = "is not a date, or not in the order of the others; write it like 2025-01-31"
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
    century = 0 if len(year) == 4 else 1900 if int(year) >= _CENTURY_PIVOT else 2000
    number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
    return date_ms(century + int(year), number, int(day))
