"""The one writer of a field: readings, the side table, the checkpoint and alarm events."""

import json
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from vedette.errors import InputError
from vedette.sensors import SensorTable
from vedette.spans import format_span
from vedette.store.arrays import load_arrays, save_arrays
from vedette.store.checkpoint import STATE, Checkpoint, header_of, upgraded
from vedette.store.description import StoredField
from vedette.store.formats import CHECKPOINT_VERSION
from vedette.store.journal import Record, events, unplaced
from vedette.store.layout import Store
from vedette.store.log import Log, Page, events_entry, last_events
from vedette.store.readings import Row, create_arrays, holds_readings, widen_arrays
from vedette.store.readings_writer import ReadingsWriter


def check_fit(store: Store, name: str, tick_ms: int) -> StoredField | None:
    """The stored field of this name, if any. Refuses one with another tick."""
    if name not in store.field_names():
        if holds_readings(store, name):
            raise InputError(
                f"{store.data}: field {name} has readings but no field.json; "
                "restore that from a backup, or give the field a new name"
            )
        return None
    stored = StoredField.load(store, name)
    fix = "restore the setting, or give the field a new name"
    if stored.tick_ms != tick_ms:
        raise InputError(
            f"{store.data}: field {name} was stored with tick = {format_span(stored.tick_ms)}, "
            f"not {format_span(tick_ms)}; {fix}"
        )
    return stored


class FieldWriter:
    """Takes the field over from any earlier writer. A new field's first tick is at `start_ms`."""

    def __init__(
        self, store: Store, name: str, sensors: SensorTable, tick_ms: int, start_ms: int
    ) -> None:
        self.store = store = store.claimed(name)
        if stored := check_fit(store, name, tick_ms):
            self.field = replace(stored, sensors=sensors.after(stored.sensors))
            widen_arrays(store, self.field)
        else:
            self.field = StoredField(name, secrets.token_hex(8), start_ms, tick_ms, sensors)
            create_arrays(store, self.field)
        self.readings = ReadingsWriter(store, self.field)
        self.field.save(store)  # last, because a field exists once its description does
        self._log_page = 0  # the first that is newer than the checkpoint
        self._state = store.field(name) / STATE
        self._events = events(store, name)
        self._unpublished: list[Record] = []
        self.event_pages = 0
        self._unplaced = unplaced(store, name)
        self._unplaced_page = self._unplaced.span().stop

    def recover(self) -> tuple[Checkpoint, list[Page]]:
        """The last checkpoint, which may be empty, and the pages of the log since then.

        Their last events are published now, if a crash came first.
        """
        saved, header = Checkpoint({}, {}), {}
        if self._state.stamp():
            arrays = load_arrays(self._state)
            header = header_of(arrays)
            del arrays["header"]
            saved = upgraded(header, arrays)
        self._log_page = header.get("log_page", 0)  # format 1 has no log
        self.readings.next_page = max(self.readings.next_page, self._log_page)
        pages = list(Log(self.store, self.field.name).following(self._log_page))
        number, records = last_events(header, pages)
        self.event_pages = max(number, self._events.span().stop)
        self._unpublished = records if number == self.event_pages else []
        self.publish()
        return saved, pages

    def log(
        self,
        rows: Sequence[Row],
        ticks: int,
        evidence: Mapping[int, tuple[float, float]],
        trail: Checkpoint | None,
        new_events: list[Record],
    ) -> NDArray[np.float64]:
        """`ReadingsWriter.write`, with the events that the ticks in the `trail` have caused.

        One page holds both, so that an alarm exists exactly when a restart would know of it.
        Call `publish` next.
        """
        self.publish()
        if trail and new_events:
            trail |= Checkpoint(events_entry(self.event_pages, new_events), {})
        held = self.readings.write(rows, ticks, evidence, trail)
        self._unpublished = new_events
        return held

    def flush(self) -> None:
        """Bring zarr up to date, and delete the pages of the log that nothing needs."""
        self.readings.flush()
        self.readings.drop_pages(self._log_page)

    def set_aside(self, records: Sequence[Record]) -> None:
        if records:
            dated = [record | {"stored": len(self.readings)} for record in records]
            self._unplaced.write(self._unplaced_page, dated)
            self._unplaced_page += 1

    def commit(self, checkpoint: Checkpoint, new_events: list[Record]) -> None:
        """As in `log`, one file holds both the events and the state that knows of them.

        Call `publish` next.
        """
        self.publish()
        header = {
            "version": CHECKPOINT_VERSION,
            "values": checkpoint.values,
            **events_entry(self.event_pages, new_events),
            "log_page": self.readings.next_page,
        }
        encoded = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
        save_arrays(self._state, {**checkpoint.arrays, "header": encoded})
        self._log_page, self._unpublished = self.readings.next_page, new_events

    def publish(self) -> None:
        """Add the last events to the journal. If that fails, they are tried again as they are,
        since the page may have been read all the same.
        """
        if self._unpublished:
            self._events.write(self.event_pages, self._unpublished)
            self.event_pages, self._unpublished = self.event_pages + 1, []
