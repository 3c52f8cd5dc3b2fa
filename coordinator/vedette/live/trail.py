"""What a field has done since its checkpoint, as the pages of its log keep it.

A checkpoint is large, so it is saved seldom. The same ticks judged again, from the same
checkpoint, give the same evidence and the same alarm events. Whatever else changes the judges is
followed by a checkpoint.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vedette.alarms.alarm import Alarm
from vedette.live.judges.panel import Observed
from vedette.store.checkpoint import Checkpoint
from vedette.store.journal import Record
from vedette.store.log import Page


class _Judged(NamedTuple):
    """A row of a page's header. The tick's sensors and values are in the page's arrays."""

    tick: int
    asked: int
    answers: int
    absent: Sequence[str] = ()
    not_due: Sequence[int] = ()


def pack_trail(judged: Sequence[Observed], progress: Record) -> Checkpoint:
    """`progress` replaces the checkpoint's values of the same keys, such as `next_tick`."""
    ticks = [
        _Judged(one.tick, len(one.planned), len(one.sensors), sorted(one.absent), one.not_due)
        for one in judged
    ]
    sensors = [part for one in judged for part in (one.planned, one.sensors)]
    arrays = {
        "sensor_steps": np.diff(np.concatenate([[0], *sensors])).astype(np.int32),
        "values": np.concatenate([[], *(one.values for one in judged)]),
    }
    return Checkpoint({"judged": ticks, "progress": progress}, arrays)


def with_progress(saved: Checkpoint, pages: Sequence[Page]) -> Checkpoint:
    """The checkpoint's judges, with the place and the totals that the field had reached."""
    values = dict(saved.values)
    for page in pages:
        values |= page.trail.values.get("progress", {})
        totals = values.get("totals", {})  # a page's own readings are not yet in its totals
        values["totals"] = totals | {"stored": totals.get("stored", 0) + len(page.cells.values)}
    return Checkpoint(values, saved.arrays)


def judged_ticks(pages: Sequence[Page]) -> Iterator[Observed]:
    for trail in (page.trail for page in pages if page.trail.values):
        sensors = trail.arrays["sensor_steps"].cumsum(dtype=np.int64)
        values = trail.arrays["values"]
        for one in (_Judged(*row) for row in trail.values["judged"]):
            planned, answered, sensors = np.split(sensors, [one.asked, one.asked + one.answers])
            given, values = np.split(values, [one.answers])
            yield Observed(one.tick, planned, answered, given, one.absent, one.not_due)


def logged_events(pages: Sequence[Page]) -> list[Alarm]:
    records = (record for page in pages for record in page.trail.values.get("events", []))
    return [Alarm.from_record(record) for record in records]


def untold(again: list[Alarm], logged: list[Alarm], held: list[Alarm], now_ms: int) -> list[Alarm]:
    """The events that bring the journal in line with judges that have caught up.

    They usually say `again` just what was `logged`. They say more if the crash came before a
    checkpoint that held events. With new settings they may say less. Then a logged alarm is as
    they have `held` it open since the checkpoint, or else superseded, since nothing follows it.
    """
    told = {alarm.id: alarm for alarm in logged}
    lapsed = [
        replace(alarm, cleared_ms=now_ms, superseded=True)
        for alarm in told.values()
        if alarm.cleared_ms is None
    ]
    kept = [alarm for alarm in held if alarm.id in told]
    latest = {alarm.id: alarm for alarm in (*lapsed, *kept, *again)}
    return [alarm for alarm in latest.values() if alarm != told.get(alarm.id)]
