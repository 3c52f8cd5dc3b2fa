"""Which of a field's readings silences cover. Fields and workers both go by this."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import takewhile
from typing import Self

import numpy as np
from numpy.typing import NDArray

from vedette.alarms.silence import Rule
from vedette.sensors import SensorTable
from vedette.store.checkpoint import last_checkpoint
from vedette.store.description import StoredField
from vedette.store.journal import Record
from vedette.store.layout import Store


@dataclass(frozen=True)
class FieldRule:
    """A silence as a field's checkpoint keeps it."""

    rule: Rule
    claimed: tuple[int, ...] = ()  # sensors that its hub has read, where the table names no hub

    def to_record(self) -> Record:
        return self.rule.to_record() | {"claimed": self.claimed}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        return cls(Rule.from_record(record), tuple(record["claimed"]))

    def sensors(self, table: SensorTable) -> NDArray[np.bool_]:
        scope, covered = self.rule.scope, np.ones(len(table), bool)
        if scope.hub:
            covered = np.array(table.hubs) == scope.hub
            covered[list(self.claimed)] = True
        if scope.patterns:
            covered &= np.array([bool(scope.matches(sensor)) for sensor in table.ids])
        return covered

    def rows(self, field: StoredField, ticks: range) -> Iterator[slice]:
        """The places among `ticks` of those that begin while it is on."""
        first_ms, last_ms = field.time_of(ticks.start), field.time_of(ticks.stop - 1)
        windows = self.rule.schedule.windows(first_ms)
        for window in takewhile(lambda window: window.start <= last_ms, windows):
            ends = (-((first_ms - ms) // field.tick_ms) for ms in (window.start, window.stop))
            yield slice(*(max(end, 0) for end in ends))


def committed_rules(store: Store, name: str) -> list[FieldRule]:
    records = last_checkpoint(store, name).values.get("silences", [])
    return [FieldRule.from_record(record) for record in records]


def silenced_cells(
    rules: Iterable[FieldRule],
    field: StoredField,
    ticks: NDArray[np.int64],
    sensors: NDArray[np.int64],
) -> NDArray[np.bool_]:
    """For each reading, whether a silence covers it. `ticks` and `sensors` broadcast together."""
    silenced = np.zeros(np.broadcast_shapes(ticks.shape, sensors.shape), bool)
    for rule in rules if silenced.size else ():
        span = range(int(ticks.min()), int(ticks.max()) + 1)
        if windows := list(rule.rows(field, span)):
            on = np.zeros(len(span), bool)
            for rows in windows:
                on[rows] = True
            silenced |= on[ticks - span.start] & rule.sensors(field.sensors)[sensors]
    return silenced


def silenced_table(
    rules: Iterable[FieldRule], field: StoredField, ticks: range
) -> NDArray[np.bool_]:
    """The same, as ticks x sensors."""
    rows = np.arange(ticks.start, ticks.stop)[:, None]
    return silenced_cells(rules, field, rows, np.arange(len(field.sensors)))
