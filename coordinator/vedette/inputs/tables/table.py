"""A table of cells, each of which knows its place for error messages."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vedette.errors import InputError
from vedette.inputs.tables.cells import (
    is_gap,
    is_number,
    is_status,
    plain_name,
    proven_marks,
    to_number,
    unguarded,
)
from vedette.inputs.tables.hints import NONE, Hints
from vedette.wording import list_some, quote

TEXT = np.dtypes.StringDType()
MAX_CELLS, MAX_COLUMNS = 100_000_000, 200_000
# Rows that are looked at, evenly spread, to tell what kind of column this is.
_SAMPLE_ROWS = 200


@dataclass(frozen=True, eq=False)
class Table:
    """Columns are addressed by position; `find` gives the position for a name."""

    path: Path
    names: tuple[str, ...]  # all "" when the file has no header
    cells: NDArray[Any]  # rows x columns of stripped text
    lines: NDArray[np.int64]  # each row's line in its file, from 1
    notes: tuple[str, ...]
    hints: Hints = NONE
    units: tuple[str, ...] = ()  # from a row under the header
    files: NDArray[Any] | None = None  # each row's file, where `path` is a folder
    # What `numbers` has met: each column's words for a gap, counted, and its decimal mark.
    gaps: dict[int, Counter[str]] = field(default_factory=dict, init=False)
    marks: dict[int, str] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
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

    def pick(self, name: str) -> int:
        """The column that a user means, by name or by number. Case and units only settle ties."""
        found = (
            [c for c in self.columns if self.names[c] == name]
            or [c for c in self.columns if self.names[c].casefold() == name.strip().casefold()]
            or [c for c in self.columns if self.plain_names[c] == plain_name(name) != ""]
            or [c for c in self.columns if str(c + 1) == name]
        )
        if len(found) != 1:
            problem = "several columns match" if found else "there is no column"
            choices = list_some([self.names[c] or str(c + 1) for c in found or self.columns], 30)
            raise InputError(f"{self.path}: {problem} {quote(name)}; choose from {choices}")
        return found[0]

    def only(self, rows: NDArray[np.bool_], note: str) -> "Table":
        files = None if self.files is None else self.files[rows]
        cells, lines, notes = self.cells[rows], self.lines[rows], (*self.notes, note)
        return replace(self, cells=cells, lines=lines, files=files, notes=notes)

    def text(self, column: int) -> list[str]:
        return list(map(unguarded, self.cells[:, column].tolist()))

    def distinct(self, column: int) -> tuple[NDArray[np.intp], list[str]]:
        """The column's different texts in order of appearance, after each row's index into them."""
        codes, texts = pd.factorize(self.cells[:, column].astype(object))
        return codes, list(map(unguarded, texts))

    def sample(self, column: int) -> list[str]:
        """Some of the column's cells that are not gaps."""
        found = [cell for cell in self._sampled[:, column].tolist() if not self._is_gap(cell)]
        return found or [cell for cell in self.distinct(column)[1] if not self._is_gap(cell)]

    def is_text(self, column: int) -> bool:
        """Whether the column holds something, and none of it is a number."""
        if is_number(self.cells[0, column]):
            return False
        sample = self.sample(column)
        if all(map(is_status, sample)):  # a sensor that was down nearly throughout
            sample = [cell for cell in self.distinct(column)[1] if not self._is_gap(cell)]
        return bool(sample) and not any(map(is_number, sample))

    def is_numeric(self, column: int) -> bool:
        """Whether most of what it holds is numbers."""
        sample = [cell for cell in self.sample(column) if not is_status(cell)]
        return sum(map(is_number, sample)) > len(sample) / 2

    def numbers(self, column: int) -> NDArray[np.float64]:
        """The column's values, with NaN for gaps and status words. Any other text is an error."""
        plain = self.hints.mark != "," and not (self._has_commas or self.hints.gap)
        if plain and (values := _plain_floats(self.cells[:, column])) is not None:
            self.gaps[column] = +Counter({"": int(np.isnan(values).sum())})
            return values
        codes, texts = self.distinct(column)
        mark = self.marks[column] = self._decimal_mark(column, texts)
        values = np.array([to_number(text, mark) for text in texts], dtype=np.float64)
        if self.hints.gap:
            values[
                np.isin(values, [to_number(word, mark) or np.nan for word in self.hints.gap])
            ] = np.nan
            values[list(map(self._is_gap, texts))] = np.nan
        counts, self.gaps[column] = np.bincount(codes), Counter()
        for index in np.flatnonzero(~np.isfinite(values)):
            self._require_gap(column, texts[index], mark)
            self.gaps[column][texts[index]] += int(counts[index])
        return np.where(np.isfinite(values), values, np.nan)[codes]

    def label(self, column: int) -> str:
        """How messages refer to a column."""
        return quote(self.names[column]) if self.names[column] else str(column + 1)

    def place(self, row: int) -> str:
        return f"{self.path if self.files is None else self.files[row]}, line {self.lines[row]}"

    def error(self, row: int, problem: str, column: int | None = None) -> InputError:
        place = "" if column is None else f", column {self.label(column)}"
        return InputError(f"{self.place(row)}{place}: {problem}")

    def cell_error(self, column: int, cell: str, problem: str) -> InputError:
        """An error at the first place where the column holds this text."""
        return self.error(self.text(column).index(cell), f"{quote(cell)} {problem}", column)

    def _is_gap(self, cell: str) -> bool:
        return is_gap(cell) or cell in self.hints.gap

    def _require_gap(self, column: int, text: str, mark: str) -> None:
        value = to_number(text, mark)
        if self._is_gap(text) or is_status(text) or (value is not None and np.isfinite(value)):
            return
        problem = "is not a number; correct it, leave the cell empty for a gap"
        problem += self.hints.offer("gap", quote(text))
        if value is None and is_number(text):
            problem = "has another decimal mark than the rest; use one throughout"
            problem += self.hints.offer("decimal", "comma") * (self.path.suffix == ".xlsx")
        raise self.cell_error(column, text, problem)

    @cached_property
    def _sampled(self) -> NDArray[Any]:
        return self.cells[:: max(1, len(self) // _SAMPLE_ROWS)]

    @cached_property
    def _proven(self) -> set[str]:
        return proven_marks(set(self._sampled[:, :1000].ravel().tolist()))

    @cached_property
    def _has_commas(self) -> bool:
        """In numbers."""
        cells = self._sampled[np.strings.find(self._sampled, ",") >= 0]
        return any(map(is_number, cells.tolist()))

    def _decimal_mark(self, column: int, texts: list[str]) -> str:
        has_comma = "," in "".join(texts)
        grouped = _may_be_thousands(self.cells[:, column])
        if not (has_comma or grouped or self._has_commas or self.hints.mark):
            return "."
        marked = None
        for text in texts:
            if ("," in text or "." in text) and is_number(text):
                if own := proven_marks([text]):
                    return own.pop()
                marked = marked or text
        # What is left is all like 1,234 or 1.234, which only the user or other columns can settle.
        if self.hints.mark:
            return self.hints.mark
        if not marked or not (has_comma or grouped or "," in self._proven):
            return "."
        if (has_comma or grouped) and len(self._proven) == 1:
            return next(iter(self._proven))
        raise self.cell_error(
            column,
            marked,
            "could have a decimal mark or a thousands separator; save the file with decimal "
            f"points and no thousands separators{self.hints.offer('decimal', 'comma or point')}",
        )


def _plain_floats(cells: NDArray[Any]) -> NDArray[np.float64] | None:
    """The fast path, for numbers that Python reads as they are and empty cells."""
    filled, values = cells != "", np.full(len(cells), np.nan)
    try:
        values[filled] = cells[filled].astype(np.float64)
    except ValueError:
        return None
    sound = np.isfinite(values[filled]).all() and not (np.strings.find(cells, "_") >= 0).any()
    return values if sound and not _may_be_thousands(cells) else None


def _may_be_thousands(cells: NDArray[Any]) -> bool:
    """As where 993 is followed by 1.001."""
    points, lengths = np.strings.find(cells, "."), np.strings.str_len(cells)
    if not (points >= 0).any() or np.any((points >= 0) & (lengths - points != 4)):
        return False
    return bool(np.strings.isdigit(cells[(points < 0) & (lengths == 3)]).any())


def check_size(path: Path, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{path}: {columns:,} columns are more than {MAX_COLUMNS:,}; "
            "split the file, or give each reading a row"
        )
    if rows * columns > MAX_CELLS:
        raise InputError(f"{path}: more than {MAX_CELLS:,} cells; split the file")
