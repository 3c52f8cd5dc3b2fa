"""A field's checkpoint: the state from which it goes on after a restart."""

import io
import json
from dataclasses import dataclass

import numpy as np

from vedette.store.arrays import Arrays
from vedette.store.formats import upgrade_checkpoint
from vedette.store.journal import Record
from vedette.store.layout import Store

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

    def __or__(self, other: "Checkpoint") -> "Checkpoint":
        """Both in one. Where both have a part of one name, it gets the values of both."""
        values = self.values | other.values
        for name in self.values.keys() & other.values.keys():
            values[name] = self.values[name] | other.values[name]
        return Checkpoint(values, {**self.arrays, **other.arrays})

    def part(self, name: str) -> "Checkpoint":
        """Empty if there is none of that name."""
        own = {k.partition(".")[2]: a for k, a in self.arrays.items() if k.startswith(f"{name}.")}
        return Checkpoint(self.values.get(name, {}), own)


def last_checkpoint(store: Store, name: str, prefix: str | None = None) -> Checkpoint:
    """For readers: the committed values, and only the arrays whose names start with `prefix`."""
    if not (content := (store.field(name) / STATE).read()):
        return Checkpoint({}, {})
    saved = np.load(io.BytesIO(content))
    arrays = {key: saved[key] for key in saved if prefix and key.startswith(prefix)}
    return upgraded(header_of(saved), arrays)


def header_of(state: Arrays) -> Record:
    return dict(json.loads(state["header"].tobytes()))


def upgraded(header: Record, arrays: Arrays) -> Checkpoint:
    """The checkpoint in a state file of any version, as the current version has it."""
    values, arrays = header["values"], dict(arrays)
    upgrade_checkpoint(header.get("version", 1), values, arrays)
    return Checkpoint(values, arrays)
