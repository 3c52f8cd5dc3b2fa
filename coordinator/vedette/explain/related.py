"""The readings that an alarm's suspect is compared with: related sensors', before and after."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vedette.alarms.alarm import Alarm
from vedette.store.description import StoredField
from vedette.store.layout import Store
from vedette.store.readings import ReadingsReader
from vedette.sweeps.healthy import healthy_cells
from vedette.sweeps.reference import Reference

Floats = NDArray[np.float64]

MIN_TICKS = 20  # read together, on each side of the alarm
MOST_RELATED, MOST_CANDIDATES = 3, 300
# Under a small budget no two sensors are often read together, but some of so many usually are.
POOLED, POOL_PASSES = 30, 20
MOST_TICKS, MOST_CELLS = 5000, 100_000_000  # on each side; the cells are those decoded
# A fault begins before its alarm, so the ticks before it are left out: this many of the longest
# waits for a reading. Sweeps take longer, so for their alarms a share of the ticks is left out.
DOUBTFUL_WAITS, SWEEP_DOUBTFUL_SHARE = 3, 0.25
# A sensor is related if it lowers the information criterion by this much.
MIN_GAIN = 6.0


@dataclass(frozen=True)
class Side:
    """The ticks at which the suspect was read. Its column is first, and the pool's is last."""

    ticks: NDArray[np.int64]
    values: Floats

    def together(self, columns: list[int]) -> "Side":
        values = self.values[:, [0, *columns]]
        whole = np.isfinite(values).all(axis=1)
        return Side(self.ticks[whole], values[whole])


def candidates(field: StoredField, alarm: Alarm) -> list[int]:
    """The suspect, and then the sensors that the alarm does not name, nearest first."""
    table, suspect = field.sensors, field.sensors.ids.index(alarm.sensors[0])
    distance = table.distances(suspect)
    order = np.lexsort((np.abs(np.arange(len(table)) - suspect), distance)).tolist()
    named = set(alarm.sensors) if len(alarm.sensors) < len(table) / 2 else {alarm.sensors[0]}
    return [suspect, *[s for s in order if table.ids[s] not in named][:MOST_CANDIDATES]]


def read_sides(
    store: Store, field: StoredField, alarm: Alarm, sensors: list[int]
) -> tuple[Side, Side]:
    length, reference = (
        min(MOST_TICKS, MOST_CELLS // len(field.sensors)),
        Reference.load(store, field.name),
    )
    doubtful = DOUBTFUL_WAITS * reference.max_age if reference else 0
    if alarm.kind in ("outlier", "edge"):
        doubtful = max(doubtful, int(SWEEP_DOUBTFUL_SHARE * min(alarm.tick, length)))
    began, end = alarm.tick - min(doubtful, alarm.tick // 2), alarm.tick + length
    if alarm.cleared_ms is not None:
        end = min(end, field.tick_at(alarm.cleared_ms))
    parts = [
        _read(store, field, sensors, *span) for span in ((began - length, began), (alarm.tick, end))
    ]
    ticks, values = map(np.concatenate, zip(*parts, strict=True))
    values = np.column_stack([values, _level(values[:, pool(field, sensors)])])
    read, after = np.isfinite(values[:, 0]), ticks >= alarm.tick
    return Side(ticks[read & ~after], values[read & ~after]), Side(
        ticks[read & after], values[read & after]
    )


def pool(field: StoredField, sensors: list[int]) -> list[int]:
    """The columns of the nearest sensors that measure what the suspect does, if that is known."""
    quantities = [field.sensors.quantities[sensor] for sensor in sensors]
    known = quantities[0] or np.isfinite(field.sensors.coordinates[sensors[0]]).all()
    return [c for c in range(1, len(sensors)) if known and quantities[c] == quantities[0]][:POOLED]


def choose_related(before: Side, after: Side) -> list[int]:
    """Columns, added in turn for as long as they explain the suspect before the alarm."""
    chosen: list[int] = []
    while len(chosen) < MOST_RELATED:
        others = set(range(1, before.values.shape[1])) - set(chosen)
        gains = {
            column: _gain(before.together([*chosen, column]).values)
            for column in sorted(others)
            if shared_ticks(before, after, [*chosen, column]) >= MIN_TICKS
        }
        if max(gains.values(), default=0) < MIN_GAIN:
            break
        chosen.append(max(gains, key=gains.__getitem__))
    return chosen


def shared_ticks(before: Side, after: Side, columns: list[int]) -> int:
    """On the side that has fewer."""
    return min(len(side.together(columns).ticks) for side in (before, after))


def _gain(values: Floats) -> float:
    """What the last column adds to the others, in explaining the first."""
    target, design = values[:, 0], np.column_stack([np.ones(len(values)), values[:, 1:]])
    without, within = (
        np.sum((target - part @ np.linalg.lstsq(part, target)[0]) ** 2)
        for part in (design[:, :-1], design)
    )
    rounding = 1e-20 * (target @ target) + 1e-300
    ratio = (without + rounding) / (within + rounding)
    return float(len(values) * np.log(ratio) - np.log(len(values)))


def _level(values: Floats) -> Floats:
    """At each tick, the mean of those that were read, allowing for each one's usual offset."""
    seen, offsets = np.isfinite(values), np.zeros(values.shape[1])
    filled, counts = np.nan_to_num(values), seen.sum(axis=1)
    for _ in range(POOL_PASSES):
        level = (filled - seen * offsets).sum(axis=1) / np.maximum(counts, 1)
        offsets = (filled - seen * level[:, None]).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    return np.where(counts > 0, level, np.nan)


def _read(
    store: Store, field: StoredField, sensors: list[int], start: int, stop: int
) -> tuple[NDArray[np.int64], Floats]:
    """Ticks, and their sound readings."""
    blocks = [
        block[:, sensors] for _, block in ReadingsReader(store, field.name).blocks(start, stop)
    ]
    values = np.vstack([np.zeros((0, len(sensors))), *blocks])
    rows, columns = np.nonzero(np.isfinite(values))
    ticks, which = max(start, 0) + np.arange(len(values)), np.array(sensors)[columns]
    ill = ~healthy_cells(store, field, ticks[rows], which, values[rows, columns])
    values[rows[ill], columns[ill]] = np.nan
    return ticks, values
