"""Adds a field's readings: to its log at each commit, and from there to zarr now and then."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from vedette.store.arrays import file_shape, open_array
from vedette.store.checkpoint import Checkpoint
from vedette.store.description import StoredField
from vedette.store.evidence import EvidenceWriter
from vedette.store.layout import Store
from vedette.store.log import Cells, Log, Page
from vedette.store.readings import TIME_CHUNK, Row

# Every reader loads all that is unflushed, so a flush is due once there is this much.
MOST_PAGES, MOST_READINGS = 32, 1_000_000
BLOCK_CHUNKS = 2  # rows of chunks that are in memory at once


class ReadingsWriter:
    """For a store that is claimed for the field.

    It writes one file at a time: zarr would go on with the others after one had failed, and they
    might land on top of a later write.
    """

    def __init__(self, store: Store, field: StoredField) -> None:
        self._field, self._log = field, Log(store, field.name)
        self._evidence = EvidenceWriter(store, field.name)
        self._time = open_array(store.readings, f"{field.name}/time", "r+")
        self._value = open_array(store.readings, f"{field.name}/value", "r+")
        self._grow(self._time.shape[0])  # finishes a growth that a crash cut short
        self._kept, self._pages = self._log.numbers(), self._log.unflushed()
        self.next_page = max(self._kept, default=-1) + 1
        self._unflushed = self._pages[-1].unflushed if self._pages else self.next_page

    def __len__(self) -> int:
        return max([self._value.shape[0], *(page.ticks for page in self._pages[-1:])])

    @property
    def full(self) -> bool:
        readings = sum(len(page.cells.values) for page in self._pages)
        return len(self._pages) >= MOST_PAGES or readings >= MOST_READINGS

    def write(
        self,
        rows: Sequence[Row],
        ticks: int,
        evidence: Mapping[int, tuple[float, float]] | None = None,
        trail: Checkpoint | None = None,
    ) -> NDArray[np.float64]:
        """Log `rows`, never over another reading, in a store that is then at least `ticks` long.

        Returns what the cells of all rows, end to end, held before: NaN where a reading is new.
        """
        given = Cells.joined(
            Cells(np.full(len(row.sensors), row.tick), row.sensors, row.values) for row in rows
        )
        held, nothing = self._held(given), Checkpoint({}, {})
        new = given.where(np.isnan(held))
        ticks = max(ticks, len(self), int(new.ticks.max(initial=-1)) + 1)
        if len(new.ticks) or ticks > len(self) or evidence or trail is not None:
            page = Page(new, evidence or {}, ticks, self._unflushed, trail or nothing)
            self._log.place(self.next_page).write(page.encode())
            self._pages.append(replace(page, trail=nothing))
            self._kept.append(self.next_page)
            self.next_page += 1
        return held

    def flush(self) -> None:
        """Bring zarr up to date. It can be cut short and done again."""
        cells, known = Cells.joined(page.cells for page in self._pages), self._value.shape[0]
        self._grow(len(self))
        width = file_shape(self._value)[1]
        for ticks, chosen in self._blocks(cells.ticks, len(self)):
            some = cells.where(chosen)
            for left in (np.unique(some.sensors // width) * width).tolist():
                right = min(left + width, self._value.shape[1])
                block = np.full((ticks.stop - ticks.start, right - left), np.nan)
                if ticks.start < known:  # otherwise there is nothing to decode
                    block[:] = self._value[ticks, left:right]
                own = some.where(some.sensors // width == left // width)
                block[own.ticks - ticks.start, own.sensors - left] = own.values
                self._value[ticks, left:right] = block
        self._evidence.write({t: pair for page in self._pages for t, pair in page.evidence.items()})
        self._pages, self._unflushed = [], self.next_page

    def drop_pages(self, stop: int) -> None:
        """Delete those before page `stop` that have been flushed."""
        while self._kept and self._kept[0] < min(stop, self._unflushed):
            self._log.place(self._kept[0]).delete()
            del self._kept[0]

    def _held(self, given: Cells) -> NDArray[np.float64]:
        """What the store, or an earlier one of these readings, has for each tick and sensor."""
        held = np.full(len(given.values), np.nan)
        if not len(held):
            return held
        for ticks, chosen in self._blocks(given.ticks, self._value.shape[0]):
            cells = given.where(chosen)
            left, right = int(cells.sensors.min()), int(cells.sensors.max()) + 1
            block = np.asarray(self._value[ticks, left:right])
            held[chosen] = block[cells.ticks - ticks.start, cells.sensors - left]
        span = int(given.ticks.min()), int(given.ticks.max()) + 1
        known = Cells.joined([*(page.cells.between(*span) for page in self._pages), given])
        keys = known.ticks * self._value.shape[1] + known.sensors
        _, first_of_cell, cell = np.unique(keys, return_index=True, return_inverse=True)
        # The given readings are the last of those known. Each is new if it is its cell's first.
        own = np.arange(len(keys) - len(held), len(keys))
        first = first_of_cell[cell[own]]
        return np.where(np.isnan(held) & (first != own), known.values[first], held)

    def _blocks(
        self, ticks: NDArray[np.int64], stop: int
    ) -> Iterator[tuple[slice, NDArray[np.bool_]]]:
        """Short spans that cover those `ticks` before `stop`, each within one row of files."""
        left, file_rows = np.unique(ticks[ticks < stop]), file_shape(self._value)[0]
        while len(left):
            first = int(left[0])
            limit = min(
                first + BLOCK_CHUNKS * self._value.chunks[0], (first // file_rows + 1) * file_rows
            )
            last, left = int(left[left < limit][-1]), left[left >= limit]
            yield slice(first, last + 1), (ticks >= first) & (ticks <= last)

    def _grow(self, ticks: int) -> None:
        """`value` grows last, so its length says how much of `time` is known to be written."""
        if ticks <= (known := self._value.shape[0]):
            return
        self._time.resize((ticks,))
        for first in range(known // TIME_CHUNK * TIME_CHUNK, ticks, TIME_CHUNK):
            span = np.arange(first, min(first + TIME_CHUNK, ticks))
            self._time[first : first + len(span)] = (
                self._field.start_ms + span * self._field.tick_ms
            )
        self._value.resize((ticks, self._value.shape[1]))
