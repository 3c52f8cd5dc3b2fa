"""The "recording" source: a CSV file with a column per sensor, whose row n is tick n."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Self

from vedette_edge.sources import SCALING_KEYS, sensor_tables
from vedette_edge.table import Table


class RecordingSource:
    """Holds one row at a time. Going back to an earlier row reads from the top again."""

    _rows: Iterator[list[str]]
    _row: list[str]
    _index: int

    def __init__(
        self, path: Path, sensors: Sequence[str] | None = None, loop: bool = False
    ) -> None:
        self._path = path
        self._loop = loop
        self._length: int | None = None  # known once the end has been reached
        self._rewind()
        # An apostrophe keeps a spreadsheet from running a name.
        self._row = [re.sub(r"^'(?=[-=+@])", "", name) for name in self._row]
        self._columns = {sensor: column for column, sensor in enumerate(self._row)}
        self.sensors: Sequence[str] = tuple(self._row if sensors is None else sensors)
        counts = Counter(self._row)
        if not counts:
            raise ValueError("the first line is empty")
        for sensor in self.sensors:
            if counts[sensor] != 1:
                raise ValueError(f"{counts[sensor] or 'no'} columns are named {sensor!r}")

    @classmethod
    def from_config(cls, table: Table) -> Self:
        table.allow("type", "path", "sensors", "loop", *SCALING_KEYS)
        path = table.path("path", '"recording.csv"')
        sensors = tuple(sensor_tables(table, ("path", "loop"))) if "sensors" in table else None
        loop = table.flag("loop")
        try:
            return cls(path, sensors, loop)
        except (OSError, ValueError, csv.Error) as error:
            reason = error.strerror if isinstance(error, OSError) else error
            fix = "expected a UTF-8 CSV file whose header names each sensor once"
            raise table.error("path", f"names {path}: {reason}; {fix}") from None

    def read(self, sensors: Sequence[str], tick: int) -> Mapping[str, float | str]:
        try:
            row = self._row_of(tick)
        except (OSError, ValueError, csv.Error) as error:
            return dict.fromkeys(sensors, f"cannot read {self._path.name}: {error}")
        if row is None:
            return dict.fromkeys(sensors, "the recording has ended")
        return {sensor: _cell(row, self._columns[sensor]) for sensor in sensors}

    def _row_of(self, tick: int) -> list[str] | None:
        if self._length is not None and tick >= self._length:
            if not (self._loop and self._length):
                return None
            tick %= self._length
        if tick < self._index:
            self._rewind()
        while self._index < tick:
            row = next(self._rows, None)
            if row is None:
                self._length = self._index + 1
                return self._row_of(tick)
            self._row = row
            self._index += 1
        return self._row

    def _rewind(self) -> None:
        self._rows = _stream(self._path)
        self._row = next(self._rows, [])
        self._index = -1  # the header


def _stream(path: Path) -> Iterator[list[str]]:
    # A bad byte then spoils only its own cell.
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        yield from csv.reader(file)


def _cell(row: list[str], column: int) -> float | str:
    text = row[column].strip() if column < len(row) else ""
    try:
        return float(text)
    except ValueError:
        return f"{text[:60]!r} is not a number" if text else "no value in the recording"
