"""What the text of one cell can be: a gap, a number, a time or a word."""

import re
import unicodedata
from collections.abc import Iterable

GAPS = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none", "-", "--"})

_MONTH_NAME = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
DATE = (
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?[- /]{_MONTH_NAME}[- /](?:\d{{4}}|\d\d)|{_MONTH_NAME} \d\d?,? \d{{4}})"
)
_TIME = re.compile(rf"{DATE}(?:[T ,_].*)?|\d\d?:\d\d.*|\d{{8}}T\d{{4}}.*", re.IGNORECASE)


def _number(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}' \xa0\u202f\u2019]\d{{3}})+)"
    return re.compile(rf"[-+−]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][-+]?\d+)?")


_NUMBERS = {".": _number(".", ","), ",": _number(",", ".")}


def is_gap(cell: str) -> bool:
    return cell.lower() in GAPS


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBERS.values())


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
    digits = re.sub(rf"[^-+\deE{mark}]", "", cell.replace("−", "-"))
    return float(digits.replace(mark, "."))


def plain_name(name: str) -> str:
    """A column's name without case, accents or a unit in brackets, to compare with known names."""
    bare = re.sub(r"\(.*\)|\[.*\]", "", name)
    letters = (c for c in unicodedata.normalize("NFKD", bare) if not unicodedata.combining(c))
    return "_".join(re.findall(r"[^\W_]+", "".join(letters).casefold()))
