"""A store, by names and times."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import psutil

from vedette.alarms.alarm import Alarm
from vedette.alarms.database import AlarmDatabase, Entry, Filter
from vedette.errors import InputError
from vedette.store.description import StoredField
from vedette.store.layout import Store
from vedette.store.readings import ReadingsReader
from vedette.wording import list_some, plural, quote

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_TIME_COLUMNS = ("time", "cleared", "shelved_until")
# A table with no alarms has its columns all the same.
_ALARM_COLUMNS = list(Entry(Alarm("", "", "change", 0, 0, (), (), ()), "open").to_json())


class Result:
    """What `vedette.replay` and `vedette.open` return. Each table is read at its first use."""

    def __init__(
        self,
        store: Store,
        field: str | None = None,
        start_ms: int | None = None,
        end_ms: int | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        self._store, self._fields = store, store.field_names(only=field)
        self._wanted = Filter(field=field, start_ms=start_ms, end_ms=end_ms)
        self.notes = list(notes)  # what a replay understood of its input, and any caveat

    def __repr__(self) -> str:
        with AlarmDatabase(self._store.alarms) as database:
            alarms = plural(database.count(self._wanted), "alarm")
        return f"<vedette.Result: {alarms} in {plural(len(self._fields), 'field')}, at {self.path}>"

    @property
    def path(self) -> Path:
        """The store's folder, as the commands take it."""
        return self._store.root

    @cached_property
    def alarms(self) -> pd.DataFrame:
        """A row for each alarm, oldest first, with the columns of `vedette alarms --json`."""
        with AlarmDatabase(self._store.alarms) as database:
            entries = database.search(self._wanted, database.count(self._wanted))[::-1]
        table = pd.DataFrame([entry.to_json() for entry in entries], columns=_ALARM_COLUMNS)
        for name in _TIME_COLUMNS:
            table[name] = pd.to_datetime(table[name], utc=True, format="ISO8601").dt.as_unit("ms")
        return table.astype({"tick": "int64"})

    @cached_property
    def readings(self) -> pd.DataFrame:
        """A row for each tick and a column for each sensor. What was not read is NaN."""
        tables = [self._read(StoredField.load(self._store, name)) for name in self._fields]
        if len(tables) < 2:
            return tables[0] if tables else _table(np.empty((0, 0)), [], [])
        table = pd.concat(tables, axis="columns", sort=True)
        if twice := table.columns[table.columns.duplicated()].tolist():
            raise InputError(
                f"several fields have a sensor {quote(twice[0])}; "
                f"open the store with field= one of {list_some(self._fields)}"
            )
        return table

    def plot(self, alarm: "int | str | pd.Series[Any] | Mapping[str, Any]" = 0) -> "Figure":
        """An alarm's most suspect sensors against their expected band, as a plotly figure.

        Give a row of `alarms`, that row's number, or the alarm's id or the start of it.
        """
        from vedette.python.plot import plot_alarm  # loads plotly

        if isinstance(alarm, int | np.integer):
            if not -len(self.alarms) <= alarm < len(self.alarms):
                count = plural(len(self.alarms), "row")
                raise InputError(f"alarm: there is no row {alarm}; `alarms` has {count}")
            alarm = self.alarms["id"].iloc[alarm]
        id = alarm["id"] if isinstance(alarm, pd.Series | Mapping) else getattr(alarm, "id", alarm)
        if not isinstance(id, str):
            raise TypeError("alarm: give one row of `alarms`, its number or its id")
        with AlarmDatabase(self._store.alarms) as database:
            entry = database.get(database.complete(id))
        return plot_alarm(self._store, entry.alarm)

    def _read(self, field: StoredField) -> pd.DataFrame:
        reader = ReadingsReader(self._store, field.name)
        start, stop = (
            usual if ms is None else min(max(field.tick_at(ms - 1) + 1, 0), len(reader))
            for ms, usual in ((self._wanted.start_ms, 0), (self._wanted.end_ms, len(reader)))
        )
        size = (stop - start) * len(field.sensors) * np.dtype(float).itemsize
        if size > psutil.virtual_memory().total / 2:
            raise InputError(
                f"the readings of field {field.name} would take {size / 1e9:,.0f} GB of memory; "
                "open the store with since= and before="
            )
        times = field.start_ms + field.tick_ms * np.arange(start, stop)
        return _table(reader.read(start, stop), times, field.sensors.ids)


def _table(values: Any, times_ms: Any, sensors: Sequence[str]) -> pd.DataFrame:
    times = pd.DatetimeIndex(np.asarray(times_ms, "datetime64[ms]"), tz="UTC", name="time")
    return pd.DataFrame(values, times, pd.Index(sensors, name="sensor"), copy=False)
