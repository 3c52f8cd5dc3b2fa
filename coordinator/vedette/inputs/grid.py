"""Rows placed on a regular grid of ticks, whose length is inferred from their times."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vedette.errors import InputError
from vedette.inputs.spans import format_span, format_time
from vedette.inputs.table import Table, quote
from vedette.inputs.times import Times

UNTIMED_TICK_MS = 1000

# A time may be this share of a tick off the grid: clear of the half where its tick is in doubt.
_JITTER = 0.3
# A few rows beyond a gap this long, and ten times the rest of the recording, have a wrong time.
_STRAY_GAP_TICKS = 1000
# Beyond this many ticks for each one that has a row, the tick or the times must be wrong.
_MAX_SPARSENESS = 1000
_ROUND_TICKS = sorted(
    {n * unit for n in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30) for unit in (1000, 60_000, 3_600_000)}
    | {10, 20, 25, 40, 50, 100, 200, 250, 500, 86_400_000}
)


@dataclass(frozen=True, eq=False)
class Grid:
    ticks: NDArray[np.int64]  # each row's tick
    start_ms: int = 0
    tick_ms: int = UNTIMED_TICK_MS
    timed: bool = False
    notes: tuple[str, ...] = ()
    step: float = 1.0

    @property
    def length(self) -> int:
        return int(self.ticks.max()) + 1


def steps_within(stamps: NDArray[np.int64], groups: NDArray[np.intp]) -> NDArray[np.int64]:
    """The intervals between successive different times of the same group."""
    order = np.lexsort((stamps, groups))
    steps: NDArray[np.int64] = np.diff(stamps[order])[np.diff(groups[order]) == 0]
    return steps[steps > 0]


def place_rows(table: Table, times: Times | None, stations: NDArray[np.intp]) -> Grid:
    """`stations` numbers each row's station, since stations may report at staggered times."""
    if times is None:
        return Grid(np.arange(len(table)), notes=("no time column, so each row is a tick",))
    distinct = np.unique(times.stamps)
    tick = UNTIMED_TICK_MS if len(distinct) == 1 else _infer_tick(table, times, distinct, stations)
    offsets = times.stamps - distinct[0]
    ticks = (offsets + tick // 2) // tick
    source = " and ".join(table.label(column) for column in times.columns)
    if times.timed:
        start = format_time(distinct[0])
        notes = [f"time from column {source}: a tick of {format_span(tick)} from {start}"]
    else:
        notes = [f"column {source} holds no dates, so it only orders the ticks"]
    if moved := np.count_nonzero(offsets % tick):
        notes.append(f"moved {moved} rows to the nearest tick")
    if missing := ticks.max() + 1 - len(np.unique(ticks)):
        notes.append(f"{missing} of {ticks.max() + 1} ticks have no row and are gaps")
    if not times.timed:
        return Grid(ticks, notes=tuple(notes), step=tick / 1e6)
    return Grid(ticks, int(distinct[0]), tick, timed=True, notes=tuple(notes), step=tick / 1000)


def _infer_tick(
    table: Table, times: Times, distinct: NDArray[np.int64], stations: NDArray[np.intp]
) -> int:
    steps = np.diff(distinct)
    own_steps = steps_within(times.stamps, stations)
    usual = _median(own_steps if len(own_steps) else steps)
    _refuse_strays(table, times, distinct, usual)
    offsets = distinct - distinct[0]
    nearest_round = min(_ROUND_TICKS, key=lambda tick: abs(tick - usual))
    likely = [usual]
    if np.any(offsets % usual) and abs(nearest_round - usual) < _JITTER * usual:
        likely.insert(0, nearest_round)
    for tick in likely:
        if _off_grid(offsets, tick).max() <= _JITTER:
            return tick
    # Under a budget, or with many rows missing, the usual step is several ticks.
    for tick in (_median(steps), int(steps.min())):
        if not np.any(offsets % tick) and np.mean(steps == tick) >= 0.1:
            return tick
    stamp = distinct[np.argmax(_off_grid(offsets, likely[0]) > _JITTER)]
    every = f"every {format_span(likely[0])}" if times.timed else "at even steps"
    problem = (
        f"falls between two ticks, which come {every} from the first time; "
        "correct it, or resample the file to regular times"
    )
    raise _time_error(table, times, stamp, problem)


def _median(steps: NDArray[np.int64]) -> int:
    return int(np.quantile(steps, 0.5, method="lower"))


def _off_grid(offsets: NDArray[np.int64], tick: int) -> NDArray[np.float64]:
    return np.abs(offsets / tick - np.rint(offsets / tick))


def _time_error(table: Table, times: Times, stamp: int, problem: str) -> InputError:
    row = int(np.argmax(times.stamps == stamp))
    written = " ".join(table.cells[row, column] for column in times.columns)
    return table.error(row, f"the time {quote(written)} {problem}")


def _refuse_strays(table: Table, times: Times, distinct: NDArray[np.int64], tick: int) -> None:
    before = int(np.argmax(np.diff(distinct))) + 1
    after = len(distinct) - before
    gap, span = distinct[before] - distinct[before - 1], distinct[-1] - distinct[0]
    few = min(before, after) <= max(2, len(distinct) // 100)
    stray = few and gap > max(_STRAY_GAP_TICKS * tick, 10 * (span - gap))
    if stray or span / tick > _MAX_SPARSENESS * len(distinct):
        stamp = distinct[before - 1] if before <= after else distinct[before]
        problem = (
            f"is {gap // tick:,} ticks away from the other rows; "
            "correct or remove the line, or split the file there"
        )
        raise _time_error(table, times, stamp, problem)
