"""Checks hubs' readings, holds them until a commit, and says what may then be acknowledged."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vedette.live.hubs.roster import Roster
from vedette.live.hubs.troubles import Tally, Trouble
from vedette.store.journal import Record
from vedette.store.readings import Row
from vedette_edge.protocol import NOT_DUE, Ack, Readings
from vedette_models.arrays import Floats


class Delivery(NamedTuple):
    """One message, sorted into what goes in the array and what goes in the side table."""

    hub: str
    message: Readings
    row: Row | None
    aside: list[Record]
    not_due: Sequence[int] = ()  # the sensors that are well, but have reported nothing new


def sort_message(
    hub: str, message: Readings, tick: int | None, roster: Roster, tally: Tally
) -> Delivery:
    """`tick` is None when the message fits none."""
    not_due = []
    for sensor, reason in message.errors.items():
        owner = roster.owner(roster.column[sensor]) if sensor in roster.column else None
        if owner in (hub, "") and reason.startswith(NOT_DUE):
            not_due.append(roster.column[sensor])
        elif owner == hub:
            detail = f"hub {hub} could not read {sensor!r}: {reason!r}"
            tally.note(Trouble.FAILED_READ, detail, logging.INFO)
    if tick is not None and len(message.values):
        columns, values = roster.locate(message.values)
        if roster.accepts(hub, columns, values):
            return Delivery(hub, message, Row(tick, columns, values), [], not_due)
    return _sort_each(hub, message, tick, roster, tally)._replace(not_due=not_due)


def _sort_each(
    hub: str, message: Readings, tick: int | None, roster: Roster, tally: Tally
) -> Delivery:
    columns, values, aside = [], [], []
    for sensor, value in message.values.items():
        column = roster.column.get(sensor)
        if math.isnan(value):
            tally.note(Trouble.NOT_FINITE, f"hub {hub} sent no finite number for {sensor!r}")
        elif column is None:
            tally.note(Trouble.UNKNOWN_SENSOR, f"hub {hub} sent {sensor!r}, not in the table")
            aside.append(_side_record(hub, message, sensor, "unknown sensor"))
        elif not roster.claim(hub, column):
            owner = roster.owner(column)
            tally.note(Trouble.WRONG_HUB, f"hub {hub} sent {sensor!r}, a sensor of hub {owner}")
            aside.append(_side_record(hub, message, sensor, "wrong hub"))
        elif tick is None:
            tally.note(Trouble.UNPLACED, f"hub {hub} sent time {message.time}, which is no tick")
            aside.append(_side_record(hub, message, sensor, "no tick"))
        else:
            columns.append(column)
            values.append(value)
    row = Row(tick, np.array(columns), np.array(values)) if tick is not None and columns else None
    return Delivery(hub, message, row, aside)


@dataclass(frozen=True)
class Written:
    """What storing a batch came to."""

    readings: int = 0  # that the array gained
    troubles: tuple[tuple[Trouble, str, int], ...] = ()  # each with its detail and log level
    aside: tuple[Record, ...] = ()  # for the side table


class Batch:
    def __init__(self) -> None:
        self._deliveries: dict[tuple[str, str, int], Delivery] = {}
        self.readings = 0

    def holds(self, hub: str, message: Readings) -> bool:
        return (hub, message.spool, message.seq) in self._deliveries

    def add(self, delivery: Delivery) -> None:
        self._deliveries[delivery.hub, delivery.message.spool, delivery.message.seq] = delivery
        self.readings += len(delivery.message.values) + 1

    @property
    def rows(self) -> list[Row]:
        """Every reading that has a place in the array, late ones too."""
        return [d.row for d in self._deliveries.values() if d.row is not None]

    def written(self, before: Floats, ids: Sequence[str]) -> Written:
        """`before` is what the store held for the `rows`, end to end, and `ids` name its columns.

        A second reading for a tick goes in the side table.
        """
        troubles = []
        placed = [(d, d.row) for d in self._deliveries.values() if d.row is not None]
        aside = [record for d in self._deliveries.values() for record in d.aside]
        new, first = int(np.isnan(before).sum()), 0
        for delivery, row in placed if new < len(before) else ():
            hub, held = delivery.hub, before[first : first + len(row.sensors)]
            first += len(row.sensors)
            if np.array_equal(held, row.values):
                detail = f"hub {hub} sent tick {row.tick} again"
                troubles.append((Trouble.REPEATED, detail, logging.DEBUG))
            for column in row.sensors[~np.isnan(held) & (held != row.values)]:
                sensor = ids[column]
                detail = f"hub {hub} read {sensor!r} twice in tick {row.tick}"
                troubles.append((Trouble.CONFLICT, detail, logging.WARNING))
                aside.append(_side_record(hub, delivery.message, sensor, "tick already read"))
        return Written(new, tuple(troubles), tuple(aside))

    def acks(self) -> list[tuple[str, Ack]]:
        seqs: dict[tuple[str, str], list[int]] = {}
        for hub, spool, seq in self._deliveries:
            seqs.setdefault((hub, spool), []).append(seq)
        return [(hub, Ack.of(spool, numbers)) for (hub, spool), numbers in seqs.items()]


def _side_record(hub: str, message: Readings, sensor: str, reason: str) -> Record:
    return {
        "hub": hub,
        "spool": message.spool,
        "seq": message.seq,
        "time": message.time,
        "clock": message.clock,
        "sensor": sensor,
        "value": message.values[sensor],
        "reason": reason,
    }
