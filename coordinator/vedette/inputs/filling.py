"""A table's values, put at their ticks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vedette.errors import InputError
from vedette.inputs.tables.numbers import read_numbers
from vedette.inputs.tables.table import Table
from vedette.inputs.times.grid import Grid
from vedette.inputs.wide_long import Series
from vedette.wording import quote

# Ticks times sensors, gaps included: 2 GB of float64.
MAX_VALUES = 250_000_000


def fill_grid(
    table: Table, series: Sequence[Series], grid: Grid, bad: NDArray[np.bool_] | None
) -> tuple[NDArray[np.float64], int]:
    """Ticks x sensors, and how many readings met a different one in their tick."""
    if grid.length * len(series) > MAX_VALUES:
        raise InputError(
            f"{table.path}: {grid.length:,} ticks of {len(series):,} sensors are more than "
            f"{MAX_VALUES:,} values; split the file or pick fewer quantities"
        )
    # Each sensor's values lie together while they are filled in, which is several times quicker.
    values, repeats = np.full((len(series), grid.length), np.nan).T, 0
    column, numbers = -1, np.zeros(0)
    for index, one in sorted(enumerate(series), key=lambda pair: pair[1].column):
        if one.column != column:
            column, numbers = one.column, read_numbers(table, one.column)
            numbers = numbers if bad is None else np.where(bad, np.nan, numbers)
        readings = numbers[one.rows]
        rows, readings = one.rows[known := ~np.isnan(readings)], readings[known]
        ticks = grid.ticks[rows]
        values[:, index][ticks] = readings
        if len(lost := np.flatnonzero(values[:, index][ticks] != readings)):
            if not table.hints.repeated:
                other = np.argmax((ticks == ticks[lost[0]]) & (readings != readings[lost[0]]))
                raise _clash(table, one, *sorted(rows[[lost[0], other]]))
            settled = pd.Series(readings).groupby(ticks).agg(table.hints.repeated)
            values[settled.index, index], repeats = settled, repeats + len(lost)
    return np.ascontiguousarray(values), repeats


def _clash(table: Table, one: Series, earlier: int, later: int) -> InputError:
    hints, files = table.hints, table.files
    elsewhere = files is not None and files[earlier] != files[later]
    place = table.place(later) if elsewhere else f"line {table.lines[later]}"
    return table.error(
        earlier,
        f"{quote(one.station)} has another value for the same tick on {place}; remove one"
        + hints.offer("time", "for each column of the time, if one was missed")
        + hints.offer("timezone", "if the clocks changed")
        + hints.offer("station", "if a column tells the rows apart")
        + hints.offer("repeated", "first, last or mean"),
        one.column,
    )
