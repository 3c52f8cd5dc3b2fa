"""A table of cells, each of which knows its place for error messages."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from vedette.errors import InputError
from vedette.inputs.tables.cells import (
    is_gap,
    is_number,
    is_status,
    plain_name,
    proven_marks,
    unguarded,
    unit_in_cells,
)
from vedette.inputs.tables.hints import NONE, Hints
from vedette.wording import list_some, quote

TEXT = pa.large_string()
MAX_CELLS, MAX_COLUMNS = 100_000_000, 200_000
# Rows that are looked at, evenly spread, to tell what kind of column this is.
_SAMPLE_ROWS = 200

Distinct = tuple[NDArray[np.intp], list[str]]


def text_column(cells: Sequence[str]) -> pa.Array:
    return pc.utf8_trim_whitespace(pa.array(cells, TEXT))


@dataclass(frozen=True, eq=False)
class Table:
    """Columns are addressed by position; `find` gives the position for a name."""

    path: Path
    names: tuple[str, ...]  # all "" when the file has no header
    cells: Sequence[pa.Array]  # the stripped text of each column
    lines: NDArray[np.int64]  # each row's line in its file, from 1
    notes: tuple[str, ...]
    hints: Hints = NONE
    units: tuple[str, ...] = ()  # from a row under the header
    files: NDArray[Any] | None = None  # each row's file, where `path` is a folder
    above: str = ""  # the text before the first row of data
    # What `read_numbers` has met: each column's words for a gap, counted, and its decimal mark.
    gaps: dict[int, Counter[str]] = field(default_factory=dict, init=False)
    marks: dict[int, str] = field(default_factory=dict, init=False)
    _distinct: dict[int, Distinct] = field(default_factory=dict, init=False)
    _samples: dict[int, list[str]] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def has_header(self) -> bool:
        return any(self.names)

    @cached_property
    def columns(self) -> list[int]:
        """All but those that the user said to ignore."""
        ignored = {column for name in self.hints.ignore for column in self.matching(name, True)}
        return [column for column in range(len(self.names)) if column not in ignored]

    @cached_property
    def plain_names(self) -> tuple[str, ...]:
        """The names without case, accents or units."""
        return tuple(plain_name(name) for name in self.names)

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that the table has."""
        wanted = (name for name in map(plain_name, names) if name in self.plain_names)
        return next(
            (c for name in wanted for c in self.columns if self.plain_names[c] == name), None
        )

    def matching(self, name: str, pattern: bool = False) -> list[int]:
        """The columns that a user may mean, by name or number. Case and units only settle ties."""
        every, folded, plain = range(len(self.names)), name.strip().casefold(), plain_name(name)
        found = [c for c in every if self.names[c] == name] or [
            c for c in every if self.names[c].casefold() == folded
        ]
        if pattern and not found and "*" in name:
            return [c for c in every if fnmatchcase(self.names[c].casefold(), folded)]
        found = found or [c for c in every if self.plain_names[c] == plain != ""]
        return found or [c for c in every if str(c + 1) == name]

    def pick(self, name: str) -> int:
        """The one column that a user means."""
        found = self.matching(name)
        if len(found) != 1:
            problem = "several columns match" if found else "there is no column"
            choices = list_some([self.names[c] or str(c + 1) for c in found or self.columns], 30)
            raise InputError(f"{self.path}: {problem} {quote(name)}; choose from {choices}")
        return found[0]

    def require(self, names: Sequence[str]) -> None:
        """A misspelt name among those to ignore would leave its column in."""
        for name in names:
            if not self.matching(name, pattern=True):
                self.pick(name)
        if not self.columns:
            raise InputError(f"{self.path}: every column is ignored{self.hints.aside('ignore')}")

    def only(self, rows: NDArray[np.bool_], note: str) -> "Table":
        files = None if self.files is None else self.files[rows]
        cells, notes = [column.filter(rows) for column in self.cells], (*self.notes, note)
        return replace(self, cells=cells, lines=self.lines[rows], files=files, notes=notes)

    def cell(self, row: int, column: int) -> str:
        return str(self.cells[column][int(row)].as_py())

    def text(self, column: int) -> list[str]:
        return list(map(unguarded, self.cells[column].to_pylist()))

    def holds(self, column: int, texts: Sequence[str]) -> NDArray[np.bool_]:
        """For each row, whether its cell is one of these."""
        return np.asarray(pc.is_in(self.cells[column], pa.array(texts, TEXT)))

    def distinct(self, column: int) -> Distinct:
        """The column's different texts in order of appearance, after each row's index into them."""
        if column not in self._distinct:
            coded = self.cells[column].dictionary_encode()
            texts = list(map(unguarded, coded.dictionary.to_pylist()))
            self._distinct[column] = coded.indices.to_numpy().astype(np.intp), texts
        return self._distinct[column]

    def sample(self, column: int) -> list[str]:
        """Some of the column's cells that are not gaps."""
        if column not in self._samples:
            found = self._filled(column, self._spread(column))
            self._samples[column] = found or self._filled(column, self.distinct(column)[1])
        return self._samples[column]

    def is_text(self, column: int) -> bool:
        """Whether the column holds something, and none of it is a bare number."""
        if is_number(self.cell(0, column)):
            return False
        sample = self.sample(column)
        if all(map(is_status, sample)):  # a sensor that was down nearly throughout
            sample = self._filled(column, self.distinct(column)[1])
        return bool(sample) and not any(map(is_number, sample))

    def is_numeric(self, column: int) -> bool:
        """Whether most of what it holds is numbers."""
        sample = [cell for cell in self.sample(column) if not is_status(cell)]
        unit = self.unit_in_cells(column)
        return sum(is_number(cell.removesuffix(unit).rstrip()) for cell in sample) > len(sample) / 2

    def unit_in_cells(self, column: int) -> str:
        return unit_in_cells(self.sample(column)[:20])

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

    def gap_words(self, column: int) -> list[str]:
        """The user's words for a gap. One such as "WDIR=999" is for that column alone."""
        own = f"{self.names[column]}="
        return [word.removeprefix(own) for word in self.hints.gap]

    def is_gap(self, column: int, cell: str) -> bool:
        return is_gap(cell) or cell in self.gap_words(column)

    @cached_property
    def proven_marks(self) -> set[str]:
        return proven_marks({cell for c in self.columns[:1000] for cell in self._spread(c)})

    @cached_property
    def has_commas(self) -> bool:
        """In numbers."""
        return any("," in cell and is_number(cell) for c in self.columns for cell in self.sample(c))

    def _spread(self, column: int) -> list[str]:
        return list(self.cells[column].take(self._sampled_rows).to_pylist())

    @cached_property
    def _sampled_rows(self) -> pa.Array:
        return pa.array(np.arange(0, len(self), max(1, len(self) // _SAMPLE_ROWS)))

    def _filled(self, column: int, cells: list[str]) -> list[str]:
        words = self.gap_words(column)
        return [cell for cell in cells if not (is_gap(cell) or cell in words)]


def check_size(path: Path, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{path}: {columns:,} columns are more than {MAX_COLUMNS:,}; "
            "split the file, or give each reading a row"
        )
    if rows * columns > MAX_CELLS:
        raise InputError(f"{path}: more than {MAX_CELLS:,} cells; split the file")
