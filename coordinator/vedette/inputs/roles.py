"""Which of a table's columns hold readings, and not words, ids, places, counters or times."""

import re

from vedette.errors import InputError
from vedette.inputs.coordinates import LAT, LON
from vedette.inputs.tables.cells import is_time
from vedette.inputs.tables.framing import is_remark
from vedette.inputs.tables.numbers import read_numbers
from vedette.inputs.tables.table import Table
from vedette.inputs.times.columns import Times, is_other_time, is_row_counter, is_time_part
from vedette.inputs.times.zones import zone_column

PLACE_NAMES = frozenset({*LAT, *LON, "altitude", "elevation"})

_ID = re.compile(r"(?:.+_)?(?:id|uid|serial)|(?:serial|site|station)_?(?:no|nr|number)|sn")
_VERSION = re.compile(r"(?:.+_)?(?:version|firmware|fw)(?:_ver)?")
_FIXED_LABEL = re.compile(
    r"station|site|stn|device|logger|node|location|ms|(?:station|sensor|device|mote|node|item)id"
)
_MEASURE = re.compile(r"[^\w\s]{0,2} ?\d+(?:[.,]\d+ ?| )\D{0,6}|[^\w\s#]\d+")


def reading_columns(table: Table, columns: list[int], times: Times | None, long: bool) -> list[int]:
    """Those of `columns` that are sensors. `long` says whether another names the station."""
    zone = zone_column(table) if times else None
    numeric = [c for c in columns if c != zone and not _is_words(table, c)]
    numeric = [c for c in numeric if not is_row_counter(table, c)]
    numeric = [c for c in numeric if not is_other_time(table, c, times)]
    # A user who states the layout means every column of numbers to be a sensor.
    if table.hints.layout != "wide":
        numeric = [c for c in numeric if not _describes_rows(table, c, times, long)]
    if not numeric:
        if columns:
            read_numbers(table, columns[-1])
        problem = "no column of numbers; give a column per sensor, or time, sensor and value"
        raise InputError(f"{table.path}: {problem}{table.hints.offer('layout', 'wide')}")
    return numeric


def _is_words(table: Table, column: int) -> bool:
    """Refuses to say so of a column that is numbers in all but their form."""
    if not table.is_text(column):
        name = table.plain_names[column]
        return bool(name) and (is_remark(name) or name == "status") and not table.sample(column)
    if _VERSION.fullmatch(table.plain_names[column]):
        return True
    cells = table.sample(column)
    if len(set(cells)) == 1 < len(cells):  # a label, such as a height of "2 m"
        return not table.unit_in_cells(column).startswith(("°", "%"))
    if table.is_numeric(column):
        return False
    if measures := looks_measured(table, column):
        problem = "is not a plain number, or not in the unit of the others; write bare numbers"
        problem += table.hints.offer("ignore", table.label(column))
        raise table.cell_error(column, measures[-1], problem)
    return True


def looks_measured(table: Table, column: int) -> list[str]:
    """Its cells such as "1.2 kW" or "$3", if most of them are like that."""
    cells = table.sample(column)
    measures = [cell for cell in cells if _MEASURE.fullmatch(cell) and not is_time(cell)]
    return measures if len(measures) > len(cells) / 2 else []


def _describes_rows(table: Table, column: int, times: Times | None, long: bool) -> bool:
    """Whether its numbers say who, where or when."""
    name, cells = table.plain_names[column], table.sample(column)
    if name in PLACE_NAMES:
        placed = None not in (table.find(*LAT), table.find(*LON))
        # The elevation of a lake is a reading, so a height is a place only if it never changes.
        return long or (placed if name in (*LAT, *LON) else placed and len(set(cells)) <= 1)
    if _VERSION.fullmatch(name) or (times and times.timed and is_time_part(table, column)):
        return True
    fixed = _FIXED_LABEL.fullmatch(name) and len(set(cells)) == 1 < len(cells)
    return bool(_ID.fullmatch(name) or fixed) and all(map(str.isdecimal, cells))
