"""The one writer of a field: readings, the side table, the checkpoint and alarm events."""

import io
import json
import secrets
from dataclasses import dataclass, replace

import numpy as np

from vedette.errors import InputError
from vedette.inputs.sensor_table import SensorTable
from vedette.inputs.spans import format_span
from vedette.store.arrays import Arrays, load_arrays, save_arrays
from vedette.store.description import Description
from vedette.store.evidence import EvidenceWriter
from vedette.store.journal import Journal, Record
from vedette.store.layout import Store
from vedette.store.readings import ReadingsWriter, create_arrays, holds_readings, widen_arrays

STATE = "state.npz"


@dataclass(frozen=True)
class Checkpoint:
    """All that a field needs to go on: plain values that JSON can hold, and arrays."""

    values: Record
    arrays: Arrays

    @classmethod
    def of(cls, values: Record, **parts: "Checkpoint | None") -> "Checkpoint":
        """Joins the checkpoints of an object's parts to its own values."""
        present = {name: part for name, part in parts.items() if part}
        arrays = {f"{n}.{key}": a for n, part in present.items() for key, a in part.arrays.items()}
        return cls(values | {name: part.values for name, part in present.items()}, arrays)

    def part(self, name: str) -> "Checkpoint":
        """Empty if there is none of that name."""
        own = {k.partition(".")[2]: a for k, a in self.arrays.items() if k.startswith(f"{name}.")}
        return Checkpoint(self.values.get(name, {}), own)


def events(store: Store, name: str) -> Journal:
    return Journal(store.field(name) / "events")


def unplaced(store: Store, name: str) -> Journal:
    return Journal(store.field(name) / "unplaced")


def last_checkpoint(store: Store, name: str, prefix: str | None = None) -> Checkpoint:
    """For readers: the committed values, and only the arrays whose names start with `prefix`."""
    if not (content := (store.field(name) / STATE).read()):
        return Checkpoint({}, {})
    saved = np.load(io.BytesIO(content))
    arrays = {key: saved[key] for key in saved if prefix and key.startswith(prefix)}
    return Checkpoint(header_of(saved)["values"], arrays)


def header_of(state: Arrays) -> Record:
    return dict(json.loads(state["header"].tobytes()))


def check_fit(store: Store, name: str, tick_ms: int) -> Description | None:
    """The stored field of this name, if any. Refuses one with another tick."""
    if name not in store.field_names():
        if holds_readings(store, name):
            raise InputError(
                f"{store.data}: field {name} has readings but no field.json; "
                "restore that from a backup, or give the field a new name"
            )
        return None
    stored = Description.load(store, name)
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
            self.field = Description(name, secrets.token_hex(8), start_ms, tick_ms, sensors)
            create_arrays(store, self.field)
        self.evidence = EvidenceWriter(store, name)
        self.field.save(store)  # last, because a field exists once its description does
        self.readings = ReadingsWriter(store, self.field)
        self._state = store.field(name) / STATE
        self._events = events(store, name)
        self._unpublished: list[Record] = []
        self.event_pages = 0
        self._unplaced = unplaced(store, name)
        self._unplaced_page = self._unplaced.span().stop

    def recover(self) -> Checkpoint | None:
        """The last checkpoint. Its events are published again, in case a crash came first."""
        if not self._state.stamp():
            return None
        arrays = load_arrays(self._state)
        header = header_of(arrays)
        del arrays["header"]
        self.event_pages, self._unpublished = header["event_page"], header["events"]
        self._publish()
        return Checkpoint(header["values"], arrays)

    def set_aside(self, records: list[Record]) -> None:
        if records:
            dated = [record | {"stored": len(self.readings)} for record in records]
            self._unplaced.write(self._unplaced_page, dated)
            self._unplaced_page += 1

    def commit(self, checkpoint: Checkpoint, new_events: list[Record]) -> None:
        """One file holds both, so that an alarm exists exactly when the field knows it does."""
        self._publish()  # a page whose write failed may have been read, so it must stay as it is
        header = {"values": checkpoint.values, "events": new_events, "event_page": self.event_pages}
        encoded = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
        save_arrays(self._state, {**checkpoint.arrays, "header": encoded})
        self._unpublished = new_events
        self._publish()

    def _publish(self) -> None:
        if self._unpublished:
            self._events.write(self.event_pages, self._unpublished)
            self.event_pages, self._unpublished = self.event_pages + 1, []
