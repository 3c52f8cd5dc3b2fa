"""Text as rows of cells: finding the separator, the header and the width of the table."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from vedette.errors import InputError
from vedette.inputs.cells import is_gap, is_number, is_time, is_word

# The comma is last because it may also be the decimal mark beside any of the others.
_SEPARATORS = "\t;|,"
_SPACES = " "
_ONE_COLUMN = "\x1f"
_SAMPLE_ROWS = 50


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]


def split_rows(text: str, path: Path) -> list[Row]:
    """Every row that holds something, with its cells stripped. Leading # comments are skipped."""
    rows: list[Row] = []
    line = 1
    try:
        for last_line, cells in _records(text, _separator(text)):
            if any(cells) and (rows or not _is_comment(cells[0])):
                rows.append(Row(line, cells))
            line = last_line + 1
    except csv.Error:
        raise InputError(
            f'{path}, line {line}: a quotation mark is not closed; close it, or write it as ""'
        ) from None
    return rows


def _is_comment(start: str) -> bool:
    return start.startswith(("# ", "##"))


def _records(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == _SPACES:
        for number, line in enumerate(text.split("\n"), 1):
            cells = re.findall(r'"[^"]*"|\S+', line) if '"' in line else line.split()
            if not _is_comment(line):
                yield number, [cell.strip('"') for cell in cells]
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for cells in reader:
        # An open quotation mark swallows the rest of the file into one last cell.
        if cells and "\n" in cells[-1] and text.count('"') % 2:
            raise csv.Error
        yield reader.line_num, [cell.strip() for cell in cells]


def _separator(text: str) -> str:
    found = (match[0] for match in re.finditer(r"[^\n]+", text))
    lines = list(islice((x for x in found if x.strip() and not _is_comment(x)), _SAMPLE_ROWS))
    if not lines:
        return _ONE_COLUMN
    body = lines[1:] or lines
    if "," not in lines[0] and all(is_number(line.strip()) for line in body):
        return _SPACES if len(lines[0].split()) == len(body[0].split()) > 1 else _ONE_COLUMN
    for separator in _SEPARATORS:
        widths = [len(next(csv.reader([line], delimiter=separator))) for line in lines]
        if sum(width > 1 for width in widths) > len(lines) / 2:
            padded = separator == "," and all(map(_is_padded_numbers, lines))
            return _SPACES if padded else separator
    widths = [len(line.split()) for line in lines]
    padded = widths[0] > 1 and sum(width > 1 for width in widths) > len(lines) / 2
    return _SPACES if padded else _ONE_COLUMN


def _is_padded_numbers(line: str) -> bool:
    """Whether commas in the line are decimal marks, as in "1,5  2,5"."""
    cells = line.split()
    return len(cells) > 1 and all(is_number(c) and c == c.strip(",") for c in cells if "," in c)


def filled_width(cells: list[str]) -> int:
    """The number of cells, not counting empty ones at the end."""
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def find_header(rows: list[Row]) -> int | None:
    """The index of the row that names the columns; rows above it are titles."""
    sample = [row.cells for row in rows[:_SAMPLE_ROWS]]
    usual = Counter(map(filled_width, reversed(sample))).most_common(1)[0][0]
    for index, cells in enumerate(sample[:-1]):
        if filled_width(cells) >= usual:
            if _names_columns(cells, sample[index + 1 :], below_title=index > 0):
                return index
            break
        if not is_word(cells[0]):
            break
    return 0 if _names_columns(sample[0], sample[1:], below_title=False) else None


def _names_columns(top: list[str], below: list[list[str]], below_title: bool) -> bool:
    above_data = [name for column, name in enumerate(top) if _holds_data(below, column)]
    if not above_data:
        return not below_title and is_word(top[0] or top[-1])
    words = [is_word(name) for name in above_data]
    return words[0] or sum(words) >= len(words) / 2 or _is_numeric_header(top, below)


def _holds_data(rows: list[list[str]], column: int) -> bool:
    cells = [row[column] for row in rows if column < len(row) and not is_gap(row[column])]
    return sum(not is_word(cell) for cell in cells) > len(cells) / 2


def _is_numeric_header(top: list[str], below: list[list[str]]) -> bool:
    """Whether the row is numbered sensors: distinct integers over nothing but fractions."""
    if not top[0] and is_time(below[0][0]):
        return True
    first = 0 if top[0] else 1
    names = top[first : filled_width(top)]
    cells = [cell for row in below for cell in row[first:] if not is_gap(cell)]
    numbered = len(set(names)) == len(names) > 1 and all(name.isdigit() for name in names)
    return numbered and len(below) >= 5 and sum(map(str.isdigit, cells)) < len(cells) / 20
