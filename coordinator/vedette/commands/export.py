"""`vedette export`."""

import csv
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from vedette.commands.console import Bar, say
from vedette.config.store_keys import open_store
from vedette.inputs.tables.cells import guarded
from vedette.spans import format_time
from vedette.store.description import StoredField
from vedette.store.journal import unplaced
from vedette.store.layout import Store
from vedette.store.readings import ReadingsReader


def export_store(folder: Path, field: str | None, side_table: bool) -> None:
    store = open_store(folder)
    names = store.field_names(only=field)
    writer = csv.writer(sys.stdout, lineterminator="\n")
    if side_table:
        writer.writerow(("field", "hub", "time", "hub_clock", "sensor", "value", "reason"))
    else:
        writer.writerow(("time", "sensor", "value"))
    for name in names:
        writer.writerows(_unplaced_rows(store, name) if side_table else _rows(store, name))
        if not side_table and next(unplaced(store, name).pages(), None):
            say(f"Field {name} also has readings that were set aside; see --unplaced.")


def _rows(store: Store, name: str) -> Iterator[tuple[str, str, float]]:
    field, readings = StoredField.load(store, name), ReadingsReader(store, name)
    ids = [guarded(sensor) for sensor in field.sensors.ids]
    with Bar(len(readings), "ticks", hidden=sys.stdout.isatty()) as bar:
        for start, block in readings.blocks(0, len(readings)):
            bar.update(start, f"exporting {name}")
            for offset in np.flatnonzero(~np.isnan(block).all(axis=1)).tolist():
                time, row = format_time(field.time_of(start + offset)), block[offset]
                for column in np.flatnonzero(~np.isnan(row)).tolist():
                    yield time, ids[column], float(row[column])


def _unplaced_rows(store: Store, name: str) -> Iterator[tuple[object, ...]]:
    seen = set()  # a crash before the acknowledgement brings a message round again
    for page in unplaced(store, name).pages():
        for record in page:
            key = (record["hub"], record["spool"], record["seq"], record["sensor"])
            if key not in seen:
                seen.add(key)
                hub, sensor = (guarded(record[text]) for text in ("hub", "sensor"))
                times = (_time(record["time"]), _time(record["clock"]))
                yield name, hub, *times, sensor, record["value"], record["reason"]


def _time(time_ms: int | None) -> str:
    try:
        return "" if time_ms is None else format_time(time_ms)
    except (OverflowError, ValueError):  # beyond the calendar: a hub can send any number
        return str(time_ms)
