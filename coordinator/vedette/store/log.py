"""A field's log: a page for each commit, written once, and deleted when nothing needs it.

A page makes readings durable long before they are flushed to zarr. It also holds the ticks that
were judged since the checkpoint, from which a restart regains its evidence, and the alarm events
that they caused.
"""

import io
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numcodecs import Zstd
from numpy.typing import NDArray

from vedette.errors import InputError
from vedette.store.backends.place import Place
from vedette.store.checkpoint import Checkpoint, header_of
from vedette.store.journal import Record
from vedette.store.layout import Store

SUFFIX = ".npz.zst"
# This level looks back 2 MB, so a value that is also among the judged ticks takes no more room.
_CODEC = Zstd(level=3, checksum=True)


class Cells(NamedTuple):
    """Readings, one entry for each."""

    ticks: NDArray[np.int64]
    sensors: NDArray[np.int64]
    values: NDArray[np.float64]

    @classmethod
    def joined(cls, parts: Iterable["Cells"]) -> Self:
        none = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
        return cls(*map(np.concatenate, zip(none, *parts, strict=True)))

    def where(self, chosen: NDArray[np.bool_] | NDArray[np.int64]) -> "Cells":
        return Cells(self.ticks[chosen], self.sensors[chosen], self.values[chosen])

    def between(self, start: int, stop: int) -> "Cells":
        return self.where((self.ticks >= start) & (self.ticks < stop))


@dataclass(frozen=True)
class Page:
    cells: Cells  # the readings that were new to the store
    evidence: Mapping[int, tuple[float, float]]  # the statistic and the threshold, by tick
    ticks: int  # how many the store now has
    unflushed: int  # the first page whose readings were not yet in zarr
    trail: Checkpoint  # see `live.trail`

    def encode(self) -> bytes:
        header = {
            "evidence": [[tick, *pair] for tick, pair in self.evidence.items()],
            "ticks": self.ticks,
            "unflushed": self.unflushed,
            "trail": self.trail.values,
        }
        arrays = {
            "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
            # Steps from one entry to the next compress far better than the entries do.
            "tick_steps": np.diff(self.cells.ticks, prepend=0),
            "sensor_steps": np.diff(self.cells.sensors, prepend=0).astype(np.int32),
            "values": self.cells.values,
            **Checkpoint.of({}, trail=self.trail).arrays,
        }
        np.savez(buffer := io.BytesIO(), allow_pickle=False, **arrays)
        return bytes(_CODEC.encode(buffer.getvalue()))

    @classmethod
    def decode(cls, content: bytes) -> Self:
        arrays = dict(np.load(io.BytesIO(_CODEC.decode(content))))
        header, ticks = header_of(arrays), arrays["tick_steps"].cumsum()
        return cls(
            Cells(ticks, arrays["sensor_steps"].cumsum(dtype=np.int64), arrays["values"]),
            {tick: (statistic, threshold) for tick, statistic, threshold in header["evidence"]},
            header["ticks"],
            header["unflushed"],
            Checkpoint(header, arrays).part("trail"),
        )


def events_entry(number: int, records: list[Record]) -> Record:
    """How a checkpoint's header, or a page's trail, holds the journal's page of this number."""
    return {"events": records, "event_page": number}


def last_events(header: Record, pages: Iterable[Page]) -> tuple[int, list[Record]]:
    """The newest page of events and its number, by a checkpoint's header and the log since."""
    told = [header, *(page.trail.values for page in pages if "events" in page.trail.values)]
    return told[-1].get("event_page", 0), told[-1].get("events", [])


def page_file(number: int) -> str:
    return f"{number:010d}{SUFFIX}"


class Log:
    def __init__(self, store: Store, name: str) -> None:
        self.folder = store.field(name) / "log"

    def numbers(self) -> list[int]:
        stems = (name.removesuffix(SUFFIX) for name in self.folder.names() if name.endswith(SUFFIX))
        return sorted(int(stem) for stem in stems if stem.isdecimal())

    def place(self, number: int) -> Place:
        return self.folder / page_file(number)

    def read(self, number: int) -> Page | None:
        if (content := self.place(number).read()) is None:
            return None
        try:
            return Page.decode(content)
        except (RuntimeError, ValueError):
            raise InputError(
                f"{self.place(number)} is damaged; restore it from a backup, or delete it and "
                "lose the few seconds of readings in it"
            ) from None

    def following(self, number: int) -> Iterator[Page]:
        """From this page on, as far as there is no gap."""
        while page := self.read(number):
            yield page
            number += 1

    def unflushed(self) -> list[Page]:
        """The pages that zarr may lack. Open zarr after this: it has any that were just deleted."""
        numbers = self.numbers()
        if not (numbers and (newest := self.read(numbers[-1]))):
            return []
        earlier = (self.read(number) for number in numbers[:-1] if number >= newest.unflushed)
        return [*filter(None, earlier), newest]
