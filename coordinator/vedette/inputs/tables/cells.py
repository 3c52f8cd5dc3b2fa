"""What the text of one cell can be: a gap, a number, a time or a word."""

import re
import unicodedata
from collections.abc import Iterable

GAPS = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "nat", "null", "none", "-", "--"})
# What loggers, historians and spreadsheets write in place of a value.
_STATUS = re.compile(
    r"mq|m|nd|nil|n\.[a-z]\.?|[-–—?*.#/_x]+|[-+]?inf(?:inity)?|#\D*\d?[!?]|#n[/.a-z]+|\\n"
    r"|(?:\[-\d+\] )?(?:\D*[^a-z\d])?(?:bad|err|fail|fault|invalid|missing|unknown|uncertain"
    r"|doubtful|questionable|suspect|stale|off(?:-?line)?\b|shut|down\b|timed? ?out|calib|maint"
    r"|configur|disconnect|unavail|undefined|no[ _-]?(?:good|data|sample|result|value|signal|read)"
    r"|not[ _]|out[ _]?of|(?:over|under|out)[ _-]?(?:range|flow|load)|pt created|comm)\D*",
    re.IGNORECASE,
)

_MONTH_NAME = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
DATE = (
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?[- /]{_MONTH_NAME}[- /](?:\d{{4}}|\d\d)|{_MONTH_NAME} \d\d?,? \d{{4}})"
)
# A MAC address, with its five colons, is no time of day.
CLOCK_START = r"(?!(?:\w\w:){5})(?:\d\d?:\d:?\d|\d{4} UTC)"
_TIME = re.compile(rf"{DATE}(?:[T ,_].*)?|{CLOCK_START}.*|\d{{8}}T\d{{4}}.*", re.IGNORECASE)


def _number(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}' \xa0\u202f\u2019]\d{{3}})+)"
    size = rf"(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][-+]?\d+)?"
    # Accounts write a negative number as (3.3) or 3.3-.
    return re.compile(rf"[-+−]?{size}|\({size}\)|{size}-")


_NUMBERS = {".": _number(".", ","), ",": _number(",", ".")}
_PLAIN = {mark: re.compile(rf"[-+\deE{mark}]*\d") for mark in _NUMBERS}
_WITH_UNIT = re.compile(r"([-+−]?[\d.,]*\d)(\s?(?:[^\W\d_]|[°%‰])(?!\d\d)[^\s:,;-]{0,7}(?: [CF])?)")


def is_gap(cell: str) -> bool:
    return cell.lower() in GAPS


def is_status(cell: str) -> bool:
    """Such a cell is a gap among numbers, but may be a name anywhere else."""
    return len(cell) < 60 and _STATUS.fullmatch(cell) is not None


def guarded(text: str) -> str:
    """Spreadsheets run a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def unguarded(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return cell[1:] if cell.startswith(("'=", "'+", "'-", "'@")) else cell


def is_number(cell: str) -> bool:
    return bool(_NUMBERS["."].fullmatch(cell) or _NUMBERS[","].fullmatch(cell))


def is_time(cell: str) -> bool:
    """Whether the cell looks like a date, a time of day, or both."""
    return _TIME.fullmatch(cell) is not None


def is_word(cell: str) -> bool:
    return not (is_gap(cell) or is_number(cell) or is_time(cell))


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove: "1,5" proves a comma, "1,234" proves nothing."""
    marks = set()
    for cell in cells:
        fits = [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(cell)]
        if len(fits) == 1:
            marks.add(fits[0])
    return marks


def to_number(cell: str, mark: str) -> float | None:
    """The cell's value with `mark` as the decimal mark, or None if it is not such a number."""
    if not _NUMBERS[mark].fullmatch(cell):
        return None
    if _PLAIN[mark].fullmatch(cell):
        return float(cell.replace(mark, "."))
    digits = re.sub(rf"[^-+\deE{mark}]", "", cell.replace("−", "-"))
    sign = -1 if cell[-1] in ")-" else 1
    return sign * float(digits.removesuffix("-").replace(mark, "."))


def split_unit(cell: str) -> tuple[str, str] | None:
    """The number in a cell such as "20.1 °C", and the rest."""
    match = _WITH_UNIT.fullmatch(cell)
    if not match or not is_number(match[1]) or is_time(cell):
        return None
    return None if len(match[2]) > 3 and is_status(match[2].strip()) else (match[1], match[2])


def plain_name(name: str) -> str:
    """A column's name without case, accents or a unit in brackets, to compare with known names."""
    bare = re.sub(r"\([^(]*\)|\[[^\[]*\]", "", name)
    letters = (c for c in unicodedata.normalize("NFKD", bare) if not unicodedata.combining(c))
    return "_".join(re.findall(r"[^\W_]+", "".join(letters).casefold()))


def unit_in_cells(cells: list[str]) -> str:
    """The unit, if these numbers carry just one, as in "20.1 °C"."""
    parts = [part for cell in cells if not is_number(cell) and (part := split_unit(cell))]
    if len({unit.strip() for _, unit in parts}) != 1:
        return ""
    # A letter straight after the digits may be a slip or part of a name, as in "2x" or "4B".
    spaced = not any(re.match("[A-Za-z]", unit) for _, unit in parts)
    measured = len(parts) > len(cells) / 2 and not all(number.isdigit() for number, _ in parts)
    return parts[0][1].strip() if spaced or measured else ""
