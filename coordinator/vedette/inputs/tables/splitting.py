"""Text as rows of cells: finding the separator, and splitting by it."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from vedette.errors import InputError
from vedette.inputs.tables.cells import DATE, is_number, is_word
from vedette.inputs.tables.table import TEXT

Row = tuple[int, list[str]]  # its line, from 1, and its cells, which may be padded

SPACES, ONE_COLUMN = " ", "\x1f"
HEAD_ROWS = 200  # that the shape of a table is judged by
# The comma is last because it may also be the decimal mark beside any of the others.
_SEPARATORS = "\t;|,"
_WORD = re.compile(r'"[^"]*"|\S+')
_STAMP_OR_WORD = re.compile(rf'"[^"]*"|{DATE} \d\d?:\d\d\S*(?: [ap]m\b)?|\S+', re.IGNORECASE)
_PHRASE = re.compile(r'"[^"]*"|\S+(?: \S+)*')


def is_comment(start: str) -> bool:
    return start.startswith(("# ", "##"))


def line_start(text: str, line: int) -> int:
    """Where in the text this line begins."""
    place = 0
    for _ in range(line - 1):
        if not (place := text.find("\n", place) + 1):
            return len(text)
    return place


def split_columns(text: str, separator: str, width: int) -> list[pa.ChunkedArray] | None:
    """The fast path, for text in which every line is a row of `width` cells."""
    if separator == SPACES or ('"' in text and (f'{separator} "' in text or text.count('"') % 2)):
        return None
    names = [str(column) for column in range(width)]
    # Each block is cut into a piece for each column, so a wide table needs large blocks.
    block_bytes = max(1 << 20, min(10_000 * width, 1 << 28))
    try:
        found = pyarrow.csv.read_csv(
            pa.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=block_bytes),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, TEXT), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    if '"' in text and len(found) != text.count("\n"):  # a cell runs over several lines
        return None
    return [pa.chunked_array(map(_trimmed, column.chunks)) for column in found.columns]


def _trimmed(cells: pa.Array) -> pa.Array:
    # Read as signed bytes, every kind of space has one that is no greater than an ASCII space.
    spaced = np.frombuffer(cells.buffers()[2] or b"", np.int8).min(initial=127) <= ord(" ")
    return pc.utf8_trim_whitespace(cells) if spaced else cells


def split_rows(text: str, separator: str, path: Path, first: int = 1) -> Iterator[Row]:
    """`first` is the number of the text's first line."""
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    if separator == SPACES:
        split = _padding(_head(text))
        for number, line in enumerate(lines, first):
            cells = split(line)
            commented = cells[:1] == ["#"] and len(cells) > 1
            yield number, [f"# {cells[1]}", *cells[2:]] if commented else cells
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number, unpaired = first, '"' in text and text.count('"') % 2
    try:
        for cells in reader:
            # An open quotation mark swallows the rest of the file into one last cell.
            if unpaired and cells and "\n" in cells[-1]:
                raise csv.Error
            yield number, cells
            number = reader.line_num + first
    except csv.Error:
        raise InputError(
            f'{path}, line {number}: a quotation mark is not closed; close it, or write it as ""'
        ) from None


def find_separator(text: str) -> str:
    lines = _head(text)
    if not lines:
        return ONE_COLUMN
    body = lines[len(lines) // 2 :] if len(lines) > 20 else lines[1:] or lines
    if "," not in lines[0] and sum(is_number(line.strip()) for line in body) > 0.8 * len(body):
        return SPACES if len(lines[0].split()) == len(body[0].split()) > 1 else ONE_COLUMN
    judged = body if len(lines) > 20 else lines
    for separator in _SEPARATORS:
        outside = (re.sub(r'(?<![^\s,;|])"[^"]*"', "", line) for line in judged)
        if sum(separator in line for line in outside) >= max(len(judged) / 2, min(len(judged), 2)):
            padded = separator == "," and all(map(_is_padded_numbers, [lines[0], *body]))
            return SPACES if padded else separator
    spaced = [words for words in map(str.split, judged) if len(words) > 1]
    # Under a first line of one word, only rows of numbers are columns and not names with spaces.
    numbers = all(is_number(words[-1]) and not is_word(words[0]) for words in spaced)
    padded = len(spaced) > len(judged) / 2 and (
        len(lines[0].split()) > 1 or (numbers and len(lines) > 20 and len(spaced[0]) > 2)
    )
    return SPACES if padded else ONE_COLUMN


def _head(text: str) -> list[str]:
    found = (match[0] for match in re.finditer(r"[^\n]+", text))
    return list(islice((x for x in found if x.strip() and not is_comment(x)), HEAD_ROWS))


def _is_padded_numbers(line: str) -> bool:
    """Whether commas in the line are decimal marks, as in "1,5  2,5"."""
    cells = line.split()
    return len(cells) > 1 and all(is_number(c) and c == c.strip(",") for c in cells if "," in c)


def _padding(lines: list[str]) -> Callable[[str], list[str]]:
    """Single spaces may lie within a time or a name. The way that evens out most rows wins."""

    def evenness(pattern: re.Pattern[str]) -> int:
        widths = Counter(len(pattern.findall(line)) for line in lines)
        return max((count for width, count in widths.items() if width > 1), default=0)

    best = max((_WORD, _STAMP_OR_WORD, _PHRASE), key=evenness)

    def split(line: str) -> list[str]:
        if best is _WORD and '"' not in line:
            return line.split()
        return [cell.strip('"') if cell[0] == '"' else cell for cell in best.findall(line)]

    return split
