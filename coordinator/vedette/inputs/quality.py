"""A historian's column that says whether each row's value is good."""

import numpy as np
from numpy.typing import NDArray

from vedette.inputs.tables.cells import is_status
from vedette.inputs.tables.table import Table

_OPC_GOOD, _OPC_MOST = 192, 255


def find_quality(table: Table) -> tuple[int, NDArray[np.bool_]] | None:
    """The column, and the rows that it calls bad: in words, by OPC's codes, or with a 0."""
    column = table.find("quality", "validity", "status")
    if column is None:
        return None
    codes, texts = table.distinct(column)
    name = table.plain_names[column]
    if table.is_text(column):
        bad = np.array([bool(text.strip("-")) and is_status(text) for text in texts])
        return column, bad[codes]
    if name == "status" or not all(map(str.isdecimal, texts)):
        return None
    numbers = np.array(list(map(int, texts)))
    if _OPC_GOOD in numbers and numbers.max() <= _OPC_MOST and len(numbers) < 16:
        return column, (numbers < _OPC_GOOD)[codes]
    return (column, (numbers == 0)[codes]) if name == "validity" and numbers.max() == 1 else None
