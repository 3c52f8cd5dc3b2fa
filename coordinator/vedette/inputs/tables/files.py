"""Reads any file that holds a table."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vedette.errors import InputError
from vedette.inputs.tables.cells import is_gap, unguarded
from vedette.inputs.tables.framing import MOST_FOOTER_ROWS, Shape, Top, filled_width, is_remark
from vedette.inputs.tables.hints import NONE, SEPARATORS, Hints
from vedette.inputs.tables.presets import with_preset
from vedette.inputs.tables.records import read_records
from vedette.inputs.tables.sheets import read_parquet, workbook_rows
from vedette.inputs.tables.splitting import (
    HEAD_ROWS,
    SPACES,
    Row,
    find_separator,
    is_comment,
    line_start,
    split_columns,
    split_rows,
)
from vedette.inputs.tables.table import MAX_CELLS, Table, check_size, text_column
from vedette.inputs.tables.text import first_bytes, read_text
from vedette.wording import quote, warning

_BLOCK_CELLS = 500_000  # that are held as Python's strings at one time
_MOST_HEADER_ROWS = 10  # that are searched above a line of data that the user gave
_OTHER_FORMATS = {
    (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"): (
        "NetCDF or HDF5; open it with xarray and pass it to vedette.replay, or save it as CSV"
    ),
    (b"SQLite f",): "an SQLite database; export its table as CSV",
    (b"TDSm",): "a TDMS file; export it as CSV",
}

Block = tuple[list[pa.Array], np.ndarray]  # some rows of every column, and their lines


def read_table(path: Path | str, hints: Hints = NONE) -> Table:
    path, notes = Path(path), list[str]()
    start = first_bytes(path)
    for marks, what in _OTHER_FORMATS.items():
        if start.startswith(marks):
            raise InputError(f"{path}: this is {what}")
    if start.startswith(b"PAR1"):
        return read_parquet(path, hints)
    if start.startswith(b"PK\x03\x04"):
        return _Assembly(path, hints.or_points(), notes).table(workbook_rows(path, hints, notes))
    text, encoding = read_text(path, hints)
    if (table := read_records(path, text, hints)) is not None:
        return table
    hints, known = with_preset(text, hints)
    separator = SEPARATORS.get(hints.separator or "", hints.separator) or find_separator(
        text[line_start(text, hints.header or hints.data_line or 1) :]
    )
    name = next((f"{word}s" for word, sign in SEPARATORS.items() if sign == separator), "nothing")
    note = f"{path.name}: {encoding}, separated by {name}{hints.aside('encoding', 'separator')}"
    notes += [warning(note) if "guessed" in encoding else note, *known]
    # What lies far above a line that the user gave is never parsed, so it cannot mislead.
    first = hints.header or max((hints.data_line or 1) - _MOST_HEADER_ROWS, 1)
    rows = split_rows(text[line_start(text, first) :], separator, path, first)
    return _Assembly(path, hints, notes, text, separator).table(rows)


class _Assembly:
    """Turns rows into a table. A workbook has no `text`, and omits its rows' last empty cells."""

    def __init__(
        self, path: Path, hints: Hints, notes: list[str], text: str = "", separator: str = ""
    ) -> None:
        self._path, self._hints, self._notes = path, hints, notes
        self._text, self._separator, self._ragged = text, separator, not text
        self._skipped = 0
        self._names: list[str] = []
        self._least = 0  # the number of cells that a row must have
        self._annotations: set[str] = set()  # such as "#datatype", which may come again

    def table(self, given: Iterator[Row]) -> Table:
        rows = self._filled(given)
        count = HEAD_ROWS + 2 * max(self._hints.header or 0, self._hints.data_line or 0)
        head = [(line, _stripped(cells)) for line, cells in itertools.islice(rows, count)]
        shape, top = self._frame(head)
        names = self._names = top.names or [""] * max(filled_width(r) for _, r in head[top.data :])
        self._least = self._least_cells(top)
        self._check_size(head[-1][0])
        middle, rows = self._middle(head[-1]) or (None, rows)
        body = self._without_footer(itertools.chain(head[top.data :], rows), shape, self._least)
        cells, lines = self._gathered(body)
        if middle is not None:
            place = int(np.searchsorted(lines, middle[1][0]))
            pairs = zip(cells, middle[0], strict=True)
            cells = [
                pa.concat_arrays([own[:place], *more.chunks, own[place:]]) for own, more in pairs
            ]
            lines = np.insert(lines, place, middle[1])
        if self._skipped:
            self._notes.append(f"skipped {self._skipped:,} comments and repeats of the header")
        units = top.units or [""] * len(names)
        used = [c for c, name in enumerate(names) if name or not top.names or _is_used(cells[c])]
        return Table(
            self._path,
            tuple(unguarded(names[column]) for column in used),
            [cells[column] for column in used],
            lines,
            tuple(self._notes),
            self._hints,
            tuple(units[column] for column in used),
            above=self._text[: line_start(self._text, lines[0])],
        )

    def _frame(self, head: list[Row]) -> tuple[Shape, Top]:
        if not head:
            raise InputError(f"{self._path}: the file is empty; give one with rows of data")
        longest, lines = max(len(cells) for _, cells in head), [line for line, _ in head]
        check_size(self._path, 1, longest)
        padded = [cells + [""] * (longest - len(cells)) * self._ragged for _, cells in head]
        start = self._hints.data_line
        if start and start > lines[-1]:
            flag = self._hints.aside("data_line")
            raise InputError(f"{self._path}: there are no data from line {start} on{flag}")
        shape = Shape(padded, int(np.searchsorted(lines, start)) if start else None)
        top = self._top(shape, lines)
        if self._hints.header is None and not start and shape.true_start(top.data) > top.data:
            likely = lines[shape.true_start(top.data)]
            problem = f"this is no row of the table that begins on line {likely}; remove it"
            problem += self._hints.offer("data_line", str(likely))
            raise InputError(f"{self._path}, line {lines[top.data]}: {problem}")
        above = re.findall(r"^#[a-z]+\b", self._text[: line_start(self._text, lines[0])], re.M)
        leads = [*above, *(cells[0] for _, cells in head[: top.data])]
        self._annotations = {lead for lead in leads if re.fullmatch("#[a-z]+", lead)}
        return shape, top

    def _least_cells(self, top: Top) -> int:
        """Rows may leave off columns of remarks at the end, and columns that are ignored."""
        least, ignored = len(self._names), [name.casefold() for name in self._hints.ignore]
        while top.names and least > 1:
            if not (is_remark(name := top.names[least - 1]) or name.casefold() in ignored):
                break
            least -= 1
        return least

    def _check_size(self, line: int) -> None:
        """Refuses a huge file before the work of splitting it. Empty lines must not count."""
        text, width = self._text, len(self._names)
        if len(text) < MAX_CELLS:
            return
        rows = text.count("\n") - line
        try:
            check_size(self._path, rows, width)
        except InputError:
            if self._separator != SPACES:
                check_size(self._path, text.count(self._separator) // max(width - 1, 1), width)
            check_size(self._path, 1 if "\n\n" in text else rows, width)

    def _middle(self, last: Row) -> tuple[Block, Iterator[Row]] | None:
        """The bulk of a tidy text, split at once, and the rows after it.

        None if any line of it needs the care that `_fit` takes.
        """
        text, names = self._text, self._names
        start, end = line_start(text, last[0] + 1), len(text)
        for _ in range(HEAD_ROWS):
            end = max(text.rfind("\n", start, end), 0)
        if end <= start or len(last[1]) < self._least or "\n" in "".join(last[1]):
            return None
        cells = split_columns(text[start : end + 1], self._separator, len(last[1]))
        if cells is None or any(map(_is_used, cells[len(names) :])):
            return None
        count = len(cells[0])
        cells = cells[: len(names)] + [
            pa.chunked_array([text_column([""] * count)]) for _ in names[len(cells) :]
        ]
        named = next((place for place, name in enumerate(names) if name), 0)
        lead = cells[named]
        odd = pc.or_(pc.starts_with(cells[0], "#"), pc.is_in(lead, text_column(["", names[named]])))
        tail = split_rows(text[end + 1 :], self._separator, self._path, last[0] + 1 + count)
        if pc.any(odd).as_py() or len(rest := list(self._filled(tail))) <= MOST_FOOTER_ROWS:
            return None
        return (cells, np.arange(count) + last[0] + 1), iter(rest)

    def _gathered(self, rows: Iterator[Row]) -> Block:
        width, blocks, lines = len(self._names), [], list[int]()
        while block := list(itertools.islice(rows, _BLOCK_CELLS // width + 1)):
            if kept := [row for row in block if self._fit(row)]:
                columns = zip(*(cells for _, cells in kept), strict=True)
                blocks.append(list(map(text_column, columns)))
                lines += [line for line, _ in kept]
            check_size(self._path, len(lines), width)
        if not lines:
            raise InputError(f"{self._path}: there is a header and nothing else; add rows of data")
        return [pa.concat_arrays(parts) for parts in zip(*blocks, strict=True)], np.array(lines)

    def _filled(self, rows: Iterator[Row]) -> Iterator[Row]:
        return (row for row in rows if any(map(str.strip, row[1])))

    def _top(self, shape: Shape, lines: list[int]) -> Top:
        wanted, flag = self._hints.header, self._hints.aside("header", "data_line")
        if wanted and wanted not in lines:
            raise InputError(f"{self._path}, line {wanted}: there is no header here{flag}")
        top = shape.top(lines.index(wanted) if wanted else None, headless=wanted == 0)
        first = top.data if top.header is None else top.header
        parts = ["no header" if top.header is None else f"header on line {lines[first]}"]
        if lines[first] > 1:
            parts.append("skipped the text above")
        if top.header is not None and top.data > top.header + 1:
            parts.append(f"units or the like down to line {lines[top.data - 1]}")
        note = "; ".join(parts) + flag
        self._notes.append(warning(note) if top.header is None and first else note)
        return top

    def _without_footer(self, rows: Iterator[Row], shape: Shape, width: int) -> Iterator[Row]:
        last = list(itertools.islice(rows, MOST_FOOTER_ROWS))
        while block := list(itertools.islice(rows, MOST_FOOTER_ROWS)):
            last += block
            yield from last[:-MOST_FOOTER_ROWS]
            last = last[-MOST_FOOTER_ROWS:]
        end = len(last)
        while end > 1 and shape.is_footer(self._padded(_stripped(last[end - 1][1]), width), width):
            end -= 1
        if footer := last[end:]:
            text = quote(" ".join(footer[0][1]))
            self._notes.append(f"skipped the end of the file from line {footer[0][0]}: {text}")
        yield from last[:end]

    def _padded(self, cells: list[str], width: int) -> list[str]:
        return cells + [""] * (width - len(cells)) * self._ragged

    def _fit(self, row: Row) -> bool:
        """Brings the row to the table's width. False if it is no row of data."""
        (line, cells), names, width = row, self._names, len(self._names)
        lead = cells[0].strip()
        comment = is_comment(lead) and (len(cells) != width or filled_width(cells) == 1 < width)
        repeat = lead == names[0] and not all(map(is_gap, names)) and self._is_header(cells)
        if comment or repeat or lead in self._annotations:
            self._skipped += 1
            return False
        if len(cells) != width:
            short = len(cells) < self._least and not self._ragged
            if short or any(map(str.strip, cells[width:])):
                raise self._misfit(line, len(cells))
            cells[:] = (cells + [""] * width)[:width]
        return True

    def _is_header(self, cells: list[str]) -> bool:
        return _stripped(cells[: self._least]) == self._names[: self._least]

    def _misfit(self, line: int, count: int) -> InputError:
        hints, names = self._hints, self._names
        problem = f"{count} cells where the table has {len(names)} columns; correct or remove it"
        if len(lacking := list(filter(None, names[count : self._least]))) == 1:
            problem += hints.offer("ignore", f"{quote(lacking[0])} if rows may leave that off")
        else:
            problem += f", and quote any cell that holds the separator{hints.offer('separator')}"
            problem += hints.offer("header") + hints.offer("data_line")
        return InputError(f"{self._path}, line {line}: {problem}")


def _is_used(column: pa.Array) -> bool:
    return bool(pc.max(pc.binary_length(column)).as_py())


def _stripped(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in cells]
