"""Files that are not text: Excel workbooks and Parquet. Their cells become text like any other."""

import contextlib
import datetime
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vedette.errors import InputError
from vedette.inputs.tables.hints import Hints
from vedette.inputs.tables.splitting import HEAD_ROWS, Row
from vedette.inputs.tables.table import TEXT, Table, check_size
from vedette.inputs.tables.text import MAX_BYTES
from vedette.wording import list_some, quote


def workbook_rows(path: Path, hints: Hints, notes: list[str]) -> Iterator[Row]:
    import openpyxl

    with _damaged(path, "an xlsx workbook"), path.open("rb") as file:
        if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > MAX_BYTES:
            raise InputError(f"{path}: it unpacks to over {MAX_BYTES >> 30} GiB; split the file")
        with warnings.catch_warnings(action="ignore"):  # about styles
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for one in book.worksheets:
            one.reset_dimensions()  # some programs state a wrong size
        sheet = _choose_sheet(path, {sheet.title: sheet for sheet in book.worksheets}, hints)
        others = [one.title for one in book.worksheets if one is not sheet]
        rest = f", and not {list_some(others)}{hints.aside('sheet')}" if others else ""
        notes.append(f"{path.name}: sheet {quote(sheet.title)}{rest}")
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            yield number, [_cell_text(value, hints.mark or ".") for value in values]


def read_parquet(path: Path, hints: Hints) -> Table:
    import pyarrow.parquet

    with _damaged(path, "Parquet"), path.open("rb") as source:
        file = pyarrow.parquet.ParquetFile(source)
        rows, names = file.metadata.num_rows, file.schema_arrow.names
        check_size(path, rows, len(names))
        if not rows:
            raise InputError(f"{path}: there is a header and nothing else; add rows of data")
        cells = []
        for place, column in enumerate(file.read().columns):
            if pa.types.is_nested(column.type):
                raise InputError(f"{path}: column {quote(names[place])} is nested; flatten it")
            if pa.types.is_boolean(column.type):
                column = column.cast(pa.int8())
            if pa.types.is_timestamp(column.type):
                column = column.cast(pa.timestamp("ms", column.type.tz and "UTC"), safe=False)
            cells.append(pc.utf8_trim_whitespace(column.cast(TEXT).fill_null("").combine_chunks()))
    shown = tuple("" if name.startswith("__index_level") else name.strip() for name in names)
    lines, notes = np.arange(rows) + 1, (f"{path.name}: Parquet",)
    return Table(path, shown, cells, lines, notes, hints.or_points())


def _choose_sheet(path: Path, sheets: dict[str, Any], hints: Hints) -> Any:
    """By default the fullest, since the first may be a cover."""
    if hints.sheet is None:
        return max(sheets.values(), key=_fullness)
    if hints.sheet not in sheets:
        raise InputError(f"{path}: no sheet {quote(hints.sheet)}; choose from {list_some(sheets)}")
    return sheets[hints.sheet]


def _fullness(sheet: Any) -> int:
    rows = itertools.islice(sheet.iter_rows(values_only=True), HEAD_ROWS)
    return sum(value is not None for row in rows for value in row)


def _cell_text(value: object, mark: str) -> str:
    if isinstance(value, float):
        return str(value).replace(".", mark)
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="milliseconds")
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)


@contextlib.contextmanager
def _damaged(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # these libraries raise all sorts for a broken file
        reason = " ".join(str(error).split())[:100]
        raise InputError(f"{path}: cannot read it as {kind} ({reason}); save it again") from None
