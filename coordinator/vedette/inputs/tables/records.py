"""Files whose every line names its own values: JSON Lines, and InfluxDB's line protocol."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vedette.errors import InputError
from vedette.inputs.tables.hints import Hints
from vedette.inputs.tables.table import Table, check_size, text_column
from vedette.wording import quote

Record = dict[str, str]

_NAME = r"(?:[^\\,= ]|\\.)+"
_FIELD = rf'({_NAME})=("(?:[^\\"]|\\.)*"|[^,= "]+)'
_POINT = re.compile(
    rf"(?P<measurement>{_NAME})(?P<tags>(?:,{_NAME}={_NAME})*) "
    rf"(?P<fields>{_FIELD}(?:,{_FIELD})*) (?P<time>\d+)"
)
_TRUTHS = {"t": "1", "true": "1", "f": "0", "false": "0"}
_FIRST_LINE = re.compile(r"^[ \t]*[^#\s].*", re.MULTILINE)


def read_records(path: Path, text: str, hints: Hints) -> Table | None:
    """None if the text is of neither kind."""
    first = match[0].strip() if (match := _FIRST_LINE.search(text)) else ""
    if re.match(r'\{\s*"', first):
        return _table(path, text, hints, "JSON Lines", _json_record)
    if _POINT.fullmatch(first):
        table = _table(path, text, hints, "line protocol", _point_record)
        note = "a station is the device or place that a line's tags name, here "
        note += f"{quote(table.cell(0, 1))}, and each of its fields is a sensor"
        return replace(table, notes=(*table.notes, note))
    if re.match(r"\[?\s*\{\s*(?:\"|$)|\[$", first):
        raise InputError(f"{path}: this is one JSON document; save it as JSON Lines or CSV")
    return None


def _table(path: Path, text: str, hints: Hints, kind: str, parse: Callable[[str], Record]) -> Table:
    columns: dict[str, list[str]] = {}
    lines, notes = list[int](), [f"{path.name}: {kind}"]
    texts = text.split("\n")
    for number, line in enumerate(map(str.strip, texts), 1):
        if not line or line.startswith("#") or number < (hints.data_line or 0):
            continue
        try:
            record = parse(line)
        except (ValueError, RecursionError):
            if number == len(texts) and lines:
                notes.append(f"skipped line {number}, which was cut short")
                break
            problem = f"this is not a whole record of {kind}; correct or remove the line"
            raise InputError(f"{path}, line {number}: {problem}") from None
        check_size(path, len(lines) + 1, max(len(columns), len(record)))
        for name, cell in record.items():
            column = columns.setdefault(name, [])
            column += [""] * (len(lines) - len(column)) + [cell]
        lines.append(number)
    if not columns:
        raise InputError(f"{path}: no line holds a value; give a file with readings")
    cells = [text_column(own + [""] * (len(lines) - len(own))) for own in columns.values()]
    return Table(path, tuple(columns), cells, np.array(lines), tuple(notes), hints.or_points())


def _json_record(line: str) -> Record:
    record = json.loads(line, parse_float=str, parse_int=str, parse_constant=str)
    if not isinstance(record, dict):
        raise ValueError
    return dict(_flattened(record))


def _flattened(value: Any, name: str = "") -> Iterator[tuple[str, str]]:
    """The keys that lead to a nested value are joined by dots."""
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flattened(inner, f"{name}.{key}" if name else str(key))
    else:
        yield name, str(int(value)) if isinstance(value, bool) else value or ""


def _point_record(line: str) -> Record:
    """The values of the tags name the station. With no tags, the measurement does."""
    if not (point := _POINT.fullmatch(line)):
        raise ValueError
    tags = [value for _, value in sorted(re.findall(rf",({_NAME})=({_NAME})", point["tags"]))]
    measurement = _unescaped(point["measurement"])
    station = _unescaped(" ".join(tags)) or measurement
    record = {"time": point["time"], "station": station, "measurement": measurement}
    for name, value in re.findall(_FIELD, point["fields"]):
        number = _TRUTHS.get(value.lower()) or value.rstrip("iu")
        column = f"field {name}" if name in ("time", "station", "measurement") else name
        record[_unescaped(column)] = value[1:-1] if value[0] == '"' else number
    return record


def _unescaped(name: str) -> str:
    return re.sub(r"\\([ ,=])", r"\1", name)
