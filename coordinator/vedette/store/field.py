"""The one writer of a field: readings, the side table, the checkpoint and alarm events."""

import io
import json
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vedette.errors import InputError, RunError
from vedette.inputs.sensor_table import SensorTable
from vedette.inputs.spans import format_span
from vedette.store.description import Description
from vedette.store.evidence import EvidenceWriter
from vedette.store.files import Journal, Record, lock, write_durably
from vedette.store.layout import Store
from vedette.store.readings import ReadingsWriter, create_arrays, widen_arrays

Arrays = Mapping[str, NDArray[Any]]

# An actor whose coordinator was killed takes a few seconds to notice and let go.
LOCK_WAIT_SECONDS = 15.0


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


def save_arrays(path: Path, arrays: Arrays) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    write_durably(path, buffer.getvalue())


def load_arrays(path: Path) -> dict[str, NDArray[Any]]:
    with np.load(path) as saved:
        return dict(saved)


def last_checkpoint(store: Store, name: str, prefix: str | None = None) -> Checkpoint:
    """For readers: the committed values, and only the arrays whose names start with `prefix`."""
    try:
        with np.load(store.field(name) / "state.npz") as saved:
            arrays = {key: saved[key] for key in saved if prefix and key.startswith(prefix)}
            return Checkpoint(json.loads(saved["header"].tobytes())["values"], arrays)
    except FileNotFoundError:
        return Checkpoint({}, {})


def check_fit(store: Store, name: str, tick_ms: int) -> Description | None:
    """The stored field of this name, if any. Refuses one with another tick."""
    if name not in store.field_names():
        return None
    stored = Description.load(store, name)
    fix = "restore the setting, or give the field a new name"
    if stored.tick_ms != tick_ms:
        raise InputError(
            f"{store.root}: field {name} was stored with tick = {format_span(stored.tick_ms)}, "
            f"not {format_span(tick_ms)}; {fix}"
        )
    return stored


class FieldWriter:
    """Holds the field's lock until closed. A new field's first tick is at `start_ms`."""

    def __init__(
        self, store: Store, name: str, sensors: SensorTable, tick_ms: int, start_ms: int
    ) -> None:
        try:
            self._lock = lock(store.field(name) / "lock", LOCK_WAIT_SECONDS)
        except BlockingIOError:
            raise RunError(
                f"{store.root}: another process is writing field {name}; stop it first"
            ) from None
        self.store = store
        if stored := check_fit(store, name, tick_ms):
            self.field = replace(stored, sensors=sensors.after(stored.sensors))
            widen_arrays(store, self.field)
        else:
            self.field = Description(name, secrets.token_hex(8), start_ms, tick_ms, sensors)
            create_arrays(store, self.field)
        self.evidence = EvidenceWriter(store, name)
        self.field.save(store)  # last, because a field exists once its description does
        self.readings = ReadingsWriter(store, self.field)
        self._state = store.field(name) / "state.npz"
        self._events = events(store, name)
        self._event_page = 0
        self._unplaced = unplaced(store, name)
        self._unplaced_page = self._unplaced.next_page()

    def recover(self) -> Checkpoint | None:
        """The last checkpoint. Its events are published again, in case a crash came first."""
        if not self._state.exists():
            return None
        arrays = load_arrays(self._state)
        header = json.loads(arrays.pop("header").tobytes())
        self._event_page = header["event_page"]
        self._publish(header["events"])
        return Checkpoint(header["values"], arrays)

    def set_aside(self, records: list[Record]) -> None:
        if records:
            self._unplaced.write(self._unplaced_page, records)
            self._unplaced_page += 1

    def commit(self, checkpoint: Checkpoint, new_events: list[Record]) -> None:
        """One file holds both, so that an alarm exists exactly when the field knows it does."""
        header = {"values": checkpoint.values, "events": new_events, "event_page": self._event_page}
        encoded = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
        save_arrays(self._state, {**checkpoint.arrays, "header": encoded})
        self._publish(new_events)

    def close(self) -> None:
        self._lock.close()

    def _publish(self, new_events: list[Record]) -> None:
        if new_events:
            self._events.write(self._event_page, new_events)
            self._event_page += 1
