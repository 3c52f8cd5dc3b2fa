"""A text file as a table of cells, each of which knows its place for error messages."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vedette.errors import InputError
from vedette.inputs.cells import is_gap, is_number, plain_name, proven_marks, to_number
from vedette.inputs.splitting import Row, filled_width, find_header, split_rows
from vedette.inputs.text import read_text

# Rows that are looked at, evenly spread, to tell what kind of column this is.
_SAMPLE_ROWS = 200
_QUOTED_LENGTH = 40


@dataclass(frozen=True, eq=False)
class Table:
    """Columns are addressed by position; `find` gives the position for a name."""

    path: Path
    names: tuple[str, ...]  # all "" when the file has no header
    cells: NDArray[np.object_]  # rows x columns of stripped text
    lines: NDArray[np.int64]  # each row's line in the file, from 1
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def has_header(self) -> bool:
        return any(self.names)

    @property
    def columns(self) -> range:
        return range(len(self.names))

    @cached_property
    def plain_names(self) -> tuple[str, ...]:
        """The names without case, accents or units."""
        return tuple(plain_name(name) for name in self.names)

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that the table has."""
        wanted = (plain_name(name) for name in names)
        return next((self.plain_names.index(n) for n in wanted if n in self.plain_names), None)

    def text(self, column: int) -> list[str]:
        return list(self.cells[:, column])

    def distinct(self, column: int) -> tuple[NDArray[np.intp], list[str]]:
        """The column's different texts in order of appearance, after each row's index into them."""
        codes, texts = pd.factorize(self.cells[:, column])
        return codes, list(texts)

    def sample(self, column: int) -> list[str]:
        """Some of the column's cells that are not gaps."""
        step = max(1, len(self) // _SAMPLE_ROWS)
        found = [cell for cell in self.cells[::step, column] if not is_gap(cell)]
        return found or [cell for cell in self.distinct(column)[1] if not is_gap(cell)]

    def is_text(self, column: int) -> bool:
        """Whether the column holds something, and none of it is a number."""
        sample = self.sample(column)
        return bool(sample) and not any(map(is_number, sample))

    def numbers(self, column: int) -> NDArray[np.float64]:
        """The column's values, with NaN for gaps. Any other text is an error."""
        codes, texts = self.distinct(column)
        mark = self._decimal_mark(column, texts)
        values = _plain_floats(texts) if mark == "." else None
        if values is None:
            values = np.array([to_number(text, mark) for text in texts], dtype=np.float64)
        for index in np.flatnonzero(~np.isfinite(values)):
            if not is_gap(texts[index]):
                problem = "is not a number; correct it, or leave the cell empty for a gap"
                if is_number(texts[index]) and np.isnan(values[index]):
                    problem = "has another decimal mark than the rest; use one throughout"
                raise self.cell_error(column, texts[index], problem)
        return values[codes]

    def label(self, column: int) -> str:
        """How messages refer to a column."""
        return quote(self.names[column]) if self.names[column] else str(column + 1)

    def error(self, row: int, problem: str, column: int | None = None) -> InputError:
        place = "" if column is None else f", column {self.label(column)}"
        return InputError(f"{self.path}, line {self.lines[row]}{place}: {problem}")

    def cell_error(self, column: int, cell: str, problem: str) -> InputError:
        """An error at the first place where the column holds this text."""
        return self.error(self.text(column).index(cell), f"{quote(cell)} {problem}", column)

    @cached_property
    def _marks(self) -> set[str]:
        return proven_marks({cell for column in self.columns for cell in self.sample(column)})

    @cached_property
    def _has_commas(self) -> bool:
        return any("," in "".join(self.sample(column)) for column in self.columns)

    def _decimal_mark(self, column: int, texts: list[str]) -> str:
        has_comma = "," in "".join(texts)
        if not has_comma and not self._has_commas:
            return "."
        marked = [text for text in texts if ("," in text or "." in text) and is_number(text)]
        for text in marked:
            if own := proven_marks([text]):
                return own.pop()
        # What is left is all like 1,234 or 1.234, which only the other columns can settle.
        if not marked or (not has_comma and "," not in self._marks):
            return "."
        if has_comma and len(self._marks) == 1:
            return next(iter(self._marks))
        raise self.cell_error(
            column,
            marked[0],
            "could have a decimal mark or a thousands separator; "
            "save the file with decimal points and no thousands separators",
        )


def _plain_floats(texts: list[str]) -> NDArray[np.float64] | None:
    """The fast path for numbers that Python reads as they are."""
    if "_" in "".join(texts):
        return None
    try:
        return np.array([np.nan if is_gap(text) else float(text) for text in texts])
    except ValueError:
        return None


def quote(text: str) -> str:
    """Text from a file, made fit for a one-line message."""
    line = " ".join(text.split())
    return f'"{line[:_QUOTED_LENGTH]}..."' if len(line) > _QUOTED_LENGTH else f'"{line}"'


def list_some(names: Collection[str], limit: int = 5) -> str:
    """The first few names, quoted, and a count of the rest."""
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(quote(name) for name in list(names)[:limit]) + more


def read_table(path: Path | str) -> Table:
    path = Path(path)
    text, notes = read_text(path)
    rows = split_rows(text, path)
    if not rows:
        raise InputError(f"{path}: the file is empty; give one with rows of data")
    header = find_header(rows)
    if header is None:
        names = [""] * max(filled_width(row.cells) for row in rows)
    else:
        if header:
            notes += (f"skipped the text above the header on line {rows[header].line}",)
        names, rows = _column_names(rows[header].cells), rows[header + 1 :]
    if not rows:
        raise InputError(f"{path}: there is a header and nothing else; add rows of data")
    cells = np.array([_fit(row, len(names), path) for row in rows], dtype=object)
    return Table(path, tuple(names), cells, np.array([row.line for row in rows]), notes)


def _column_names(cells: list[str]) -> list[str]:
    return [" ".join(cell.split()) for cell in cells[: filled_width(cells)]]


def _fit(row: Row, width: int, path: Path) -> list[str]:
    if len(row.cells) == width:
        return row.cells
    if len(row.cells) < width or any(row.cells[width:]):
        raise InputError(
            f"{path}, line {row.line}: {len(row.cells)} cells where the table has {width} columns; "
            "correct or remove the line, and quote any cell that holds the separator"
        )
    return row.cells[:width]
