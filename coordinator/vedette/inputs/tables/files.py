"""Reads any file that holds a table."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from vedette.errors import InputError
from vedette.inputs.tables.cells import is_gap, unguarded
from vedette.inputs.tables.framing import MOST_FOOTER_ROWS, Shape, Top, filled_width
from vedette.inputs.tables.hints import NONE, SEPARATORS, Hints
from vedette.inputs.tables.sheets import read_parquet, workbook_rows
from vedette.inputs.tables.splitting import HEAD_ROWS, Row, find_separator, is_comment, split_rows
from vedette.inputs.tables.table import TEXT, Table, check_size
from vedette.inputs.tables.text import first_bytes, read_text
from vedette.wording import quote

_BLOCK_CELLS = 50_000  # that are held as Python's strings at one time


def read_table(path: Path | str, hints: Hints = NONE) -> Table:
    path, notes = Path(path), list[str]()
    start = first_bytes(path)
    if start.startswith(b"PAR1"):
        return read_parquet(path, hints)
    if start.startswith(b"PK\x03\x04"):
        return _Assembly(path, hints.or_points(), notes, True).table(
            workbook_rows(path, hints, notes)
        )
    text, encoding = read_text(path, hints)
    separator = SEPARATORS.get(hints.separator or "", hints.separator) or find_separator(text)
    name = next((f"{word}s" for word, sign in SEPARATORS.items() if sign == separator), "nothing")
    notes.append(
        f"{path.name}: {encoding}, separated by {name}{hints.aside('encoding', 'separator')}"
    )
    return _Assembly(path, hints, notes, False).table(split_rows(text, separator, path))


class _Assembly:
    """Turns rows into a table. `ragged` rows, as a workbook's, leave out their last empty cells."""

    def __init__(self, path: Path, hints: Hints, notes: list[str], ragged: bool) -> None:
        self._path, self._hints, self._notes, self._ragged = path, hints, notes, ragged
        self._skipped = 0

    def table(self, given: Iterator[Row]) -> Table:
        rows = self._filled(given)
        head = [(line, _stripped(cells)) for line, cells in itertools.islice(rows, self._head_rows)]
        if not head:
            raise InputError(f"{self._path}: the file is empty; give one with rows of data")
        longest = max(len(cells) for _, cells in head)
        check_size(self._path, 1, longest)
        padded = [cells + [""] * (longest - len(cells)) * self._ragged for _, cells in head]
        shape = Shape(padded)
        top = self._top(shape, [line for line, _ in head])
        names = top.names or [""] * max(filled_width(cells) for _, cells in head[top.data :])
        body = self._without_footer(itertools.chain(head[top.data :], rows), shape, len(names))
        blocks, lines = [], list[int]()
        while block := list(itertools.islice(body, _BLOCK_CELLS // len(names) + 1)):
            if kept := [row for row in block if self._fit(row, names)]:
                blocks.append(np.strings.strip(np.array([cells for _, cells in kept], TEXT)))
                lines += [line for line, _ in kept]
            check_size(self._path, len(lines), len(names))
        if not lines:
            raise InputError(f"{self._path}: there is a header and nothing else; add rows of data")
        if self._skipped:
            self._notes.append(f"skipped {self._skipped:,} comments and repeats of the header")
        cells, units = np.concatenate(blocks), top.units or [""] * len(names)
        used = [c for c, name in enumerate(names) if name or not top.names or cells[:, c].any()]
        return Table(
            self._path,
            tuple(unguarded(names[column]) for column in used),
            cells if len(used) == len(names) else cells[:, used],
            np.array(lines),
            tuple(self._notes),
            self._hints,
            tuple(units[column] for column in used),
        )

    @property
    def _head_rows(self) -> int:
        return HEAD_ROWS + 2 * (self._hints.header or 0)

    def _filled(self, rows: Iterator[Row]) -> Iterator[Row]:
        return (row for row in rows if any(map(str.strip, row[1])))

    def _top(self, shape: Shape, lines: list[int]) -> Top:
        wanted, flag = self._hints.header, self._hints.aside("header")
        if wanted and wanted not in lines:
            raise InputError(f"{self._path}, line {wanted}: there is no header here{flag}")
        top = shape.top(lines.index(wanted) if wanted else None, headless=wanted == 0)
        first = top.data if top.header is None else top.header
        parts = ["no header" if top.header is None else f"header on line {lines[first]}"]
        if first:
            parts.append("skipped the text above")
        if top.header is not None and top.data > top.header + 1:
            parts.append(f"units or the like down to line {lines[top.data - 1]}")
        self._notes.append("; ".join(parts) + flag)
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

    def _fit(self, row: Row, names: list[str]) -> bool:
        """Brings the row to the table's width. False if it is no row of data."""
        (line, cells), width = row, len(names)
        lead = cells[0].strip()
        comment = is_comment(lead) and (len(cells) != width or filled_width(cells) == 1 < width)
        if comment or (
            lead == names[0] and not is_gap(names[-1]) and _stripped(cells[:width]) == names
        ):
            self._skipped += 1
            return False
        if len(cells) != width:
            cells[:] = self._padded(cells, width)
            if len(cells) < width or any(map(str.strip, cells[width:])):
                raise InputError(
                    f"{self._path}, line {line}: {len(cells)} cells where the table has {width} "
                    "columns; correct or remove the line, and quote any cell that holds the "
                    f"separator{self._hints.offer('separator')}"
                )
            del cells[width:]
        return True


def _stripped(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in cells]
