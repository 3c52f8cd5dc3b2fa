"""A column's cells as numbers: its decimal mark, its unit and its words for a gap."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from vedette.inputs.tables.cells import (
    is_gap,
    is_number,
    is_status,
    proven_marks,
    to_number,
    unit_in_cells,
)
from vedette.inputs.tables.table import Table
from vedette.wording import quote

_USUAL_GAPS = ("", "NA", "NaN", "NAN", "nan", "null")


def read_numbers(table: Table, column: int) -> NDArray[np.float64]:
    """NaN for gaps and status words. Any other text is an error."""
    plain = _plain_numbers(table, column)
    values = _any_numbers(table, column) if plain is None else plain
    for word in table.gap_words(column):
        code = to_number(word, table.marks[column])
        if (found := values == (to_number(word, ".") if code is None else code)).any():
            table.gaps[column][word] += int(found.sum())
            values = np.where(found, np.nan, values)
    return values


def _plain_numbers(table: Table, column: int) -> NDArray[np.float64] | None:
    """The fast path, for bare numbers whose decimal mark is in no doubt, and the usual gaps."""
    cells, marks = table.cells[column], proven_marks(table.sample(column)[:20])
    mark = marks.pop() if marks else table.hints.mark
    if cells.offset or (mark is None and (table.has_commas or _may_be_thousands(cells))):
        return None
    _, offsets, characters = cells.buffers()
    if mark == ",":
        if b"." in (raw := bytes(characters)):
            return None
        characters = pa.py_buffer(raw.replace(b",", b"."))
    empty = pc.is_in(cells, pa.array(_USUAL_GAPS, cells.type))
    # The same text with its gaps masked, which saves copying it.
    masked = [pc.invert(empty).buffers()[1], offsets, characters]
    try:
        numbers = pa.Array.from_buffers(cells.type, len(cells), masked).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    values: NDArray[np.float64] = numbers.to_numpy(zero_copy_only=False)
    if np.isfinite(values).sum() + numbers.null_count < len(values):
        return None
    counts = cells.filter(empty).value_counts().to_pylist()
    table.gaps[column] = Counter({one["values"]: one["counts"] for one in counts})
    table.marks[column] = mark or "."
    return values


def _any_numbers(table: Table, column: int) -> NDArray[np.float64]:
    codes, texts = table.distinct(column)
    unit = unit_in_cells([text for text in texts if not table.is_gap(column, text)])
    bare = [text.removesuffix(unit).rstrip() for text in texts] if unit else texts
    mark = table.marks[column] = _decimal_mark(table, column, bare)
    values = np.array([to_number(text, mark) for text in bare], dtype=np.float64)
    counts, table.gaps[column] = np.bincount(codes), Counter()
    for index in np.flatnonzero(~np.isfinite(values)):
        text = texts[index]
        if not (is_gap(bare[index]) or table.is_gap(column, text) or is_status(text)):
            problem = _problem(table, column, bare[index], mark)
            raise table.cell_error(column, text, problem)
        table.gaps[column][text] += int(counts[index])
    return np.where(np.isfinite(values), values, np.nan)[codes]


def _problem(table: Table, column: int, text: str, mark: str) -> str:
    hints = table.hints
    if is_number(text) and to_number(text, mark) is None:
        problem = "has another decimal mark than the rest; use one throughout"
        return problem + hints.offer("decimal", "comma") * (table.path.suffix == ".xlsx")
    problem = "is not a number; correct it, leave the cell empty for a gap"
    return problem + hints.offer("gap", quote(text)) + hints.offer("ignore", table.label(column))


def _decimal_mark(table: Table, column: int, texts: list[str]) -> str:
    has_comma = "," in "".join(texts)
    grouped = _may_be_thousands(pa.array(texts, pa.large_string()))
    if not (has_comma or grouped or table.has_commas or table.hints.mark):
        return "."
    marked = None
    for place, text in enumerate(texts):
        if ("," in text or "." in text) and is_number(text):
            if own := proven_marks([text]):
                return own.pop()
            marked = marked or table.distinct(column)[1][place]
    # What is left is all like 1,234 or 1.234, which only the user or other columns can settle.
    if table.hints.mark:
        return table.hints.mark
    if not marked or not (has_comma or grouped or "," in table.proven_marks):
        return "."
    if (has_comma or grouped) and len(table.proven_marks) == 1:
        return next(iter(table.proven_marks))
    raise table.cell_error(
        column,
        marked,
        "could have a decimal mark or a thousands separator; save the file with decimal "
        f"points and no thousands separators{table.hints.offer('decimal', 'comma or point')}",
    )


def _may_be_thousands(cells: pa.Array) -> bool:
    """As where 993 is followed by 1.001."""
    points, lengths = pc.find_substring(cells, ".").to_numpy(), pc.binary_length(cells).to_numpy()
    if not (points >= 0).any() or np.any((points >= 0) & (lengths - points != 4)):
        return False
    return bool(pc.any(pc.ascii_is_decimal(cells.filter((points < 0) & (lengths == 3)))).as_py())
