"""Where a table's rows are: x and y, or degrees, in decimals or with minutes and seconds."""

import re

import numpy as np
from numpy.typing import NDArray

from vedette.errors import InputError
from vedette.inputs.tables.cells import is_gap, is_number, split_unit
from vedette.inputs.tables.numbers import read_numbers
from vedette.inputs.tables.table import Table

LAT = ("lat", "latitude", "breitengrad", "latitud")
LON = ("lon", "longitude", "lng", "long", "langengrad", "longitud")
_PART = r"\d+(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW])?\s*(?P<sign>[-+−])?(?P<degrees>{_PART})\s*[°º˚d:]?"
    rf"(?:(?<!\d)\s*(?P<minutes>{_PART})\s*['′’m:]?"
    rf"(?:(?<!\d)\s*(?P<seconds>{_PART})\s*(?:[\"″”]|''|’’)?)?)?\s*(?P<after>[NSEW])?",
    re.IGNORECASE,
)


def read_coordinates(table: Table) -> tuple[list[NDArray[np.float64]], bool]:
    """Both axes, and whether they are latitude and longitude. An x alone is a line of sensors."""
    lat, lon, x, y = table.find(*LAT), table.find(*LON), table.find("x"), table.find("y")
    if (lat is None) != (lon is None) or (x is None and y is not None):
        raise InputError(
            f"{table.path}: one coordinate has no column; give x and y, or lat and lon"
        )
    if lat is not None and lon is not None:
        axes = [_degrees(table, lat, "NS", 90), _degrees(table, lon, "EW", 360)]
    else:
        axes = [np.full(len(table), np.nan) if x is None else read_numbers(table, x)]
        axes.append(0 * axes[0] if y is None else read_numbers(table, y))
    halves = np.isnan(axes[0]) != np.isnan(axes[1])
    if halves.any():
        raise table.error(int(np.argmax(halves)), "one coordinate is missing; give both or neither")
    return axes, lat is not None


def _degrees(table: Table, column: int, sides: str, limit: int) -> NDArray[np.float64]:
    codes, texts = table.distinct(column)
    angles = [np.nan if is_gap(text) else _angle(text, sides) for text in texts]
    if None in angles:
        odd = texts[angles.index(None)]
        problem = f"is not an angle; write it like 48.855 or 48°51'18\"{sides[0]}"
        try:
            values = read_numbers(table, column)
        except InputError:
            raise table.cell_error(column, odd, problem) from None
        if split_unit(odd) and not is_number(odd):  # such as a latitude that says east
            raise table.cell_error(column, odd, problem)
    else:
        values = np.array(angles)[codes]
    if np.any(np.abs(values) > limit):
        problem = f"beyond ±{limit}; give degrees, or name the columns x and y"
        raise table.error(int(np.argmax(np.abs(values) > limit)), problem, column)
    return values


def _angle(text: str, sides: str) -> float | None:
    """An angle has no thousands, so a comma in it is a decimal mark."""
    if not (match := _ANGLE.fullmatch(text)):
        return None
    side = ((match["before"] or "") + (match["after"] or "")).upper()
    negative = match["sign"] in ("-", "−")
    degrees, minutes, seconds = (
        float((match[name] or "0").replace(",", ".")) for name in ("degrees", "minutes", "seconds")
    )
    if side not in ("", *sides) or (side and negative) or max(minutes, seconds) >= 60:
        return None
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if negative or side == sides[1] else 1)
