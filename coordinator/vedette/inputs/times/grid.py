"""Rows placed on a regular grid of ticks, whose length is inferred from their times."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vedette.errors import InputError
from vedette.inputs.tables.table import Table
from vedette.inputs.times.columns import Times
from vedette.spans import DAY_MS, format_span, format_time
from vedette.wording import plural, quote

Stamps = NDArray[np.int64]

UNTIMED_TICK_MS = 1000
MAX_TICKS = 50_000_000

# A time may be this share of a tick off the grid: clear of the half where its tick is in doubt.
_JITTER = 0.4
# Times that centre this near a whole multiple of the tick were meant to fall on it.
_NEARLY_ROUND = 0.15
# Rows beyond a gap this long, and ten times the rest of the recording, have a wrong time. If they
# are more than a few, the gap must be a hundred times as long.
_STRAY_GAP_TICKS = 1000
# Beyond this many ticks for each one that has a row, the tick or the times must be wrong.
_MAX_SPARSENESS = 1000
# With rows in fewer than this share of its ticks, the times were more likely misread than not.
_LEAST_FILLED = 0.05
_MOST_DRIFT = 0.01  # a step this near a round tick is meant to be that tick
_DRIFT_TICKS = 20  # in fewer, a drift cannot be told from a wrong time
_ROUND_TICKS = sorted(
    {n * unit for n in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30) for unit in (1000, 60_000, 3_600_000)}
    | {10, 20, 25, 40, 50, 100, 200, 250, 500, DAY_MS}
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


@dataclass(frozen=True)
class _Ruler:
    """A logger's clock may drift, so its `period` may differ a little from the `tick`."""

    origin: int
    tick: int
    period: float

    def ticks(self, stamps: Stamps) -> Stamps:
        return np.floor((stamps - self.origin) / self.period + 0.5).astype(np.int64)

    def misses(self, stamps: Stamps) -> NDArray[np.float64]:
        return np.abs((stamps - self.origin) / self.period - self.ticks(stamps))


def sorted_distinct(stamps: Stamps) -> Stamps:
    """As `np.unique`, but far quicker for times that are mostly in order."""
    ordered = np.sort(stamps, kind="stable")
    return np.asarray(ordered[np.append(True, np.diff(ordered) > 0)])


def grouped(groups: NDArray[np.intp]) -> NDArray[np.intp]:
    """The rows in order of their group. Numpy sorts small integers without comparing them."""
    return np.argsort(groups.astype(np.min_scalar_type(groups.max())), kind="stable")


def steps_within(stamps: Stamps, groups: NDArray[np.intp]) -> Stamps:
    """The intervals between successive different times of the same group."""
    order = grouped(groups)
    same = np.diff(groups[order]) == 0
    steps: Stamps = np.diff(stamps[order])[same]
    if (steps < 0).any():
        steps = np.diff(stamps[np.lexsort((stamps, groups))])[same]
    return steps[steps > 0]


def place_rows(table: Table, times: Times | None, stations: NDArray[np.intp]) -> Grid:
    """`stations` numbers each row's station, since stations may report at staggered times."""
    flags, given = table.hints.aside("time", "tick"), table.hints.tick_ms()
    if times is None:
        tick, skipped = given or UNTIMED_TICK_MS, int((np.diff(table.lines) > 1).sum())
        set_aside = f"{table.hints.flag('time')} is none"
        reason = set_aside if table.hints.time else "no time column"
        notes = [f"{reason}, so each row is a tick of {format_span(tick)}{flags}"]
        notes += [f"{skipped:,} empty rows are not ticks; write NA in one that is"] * bool(skipped)
        return Grid(np.arange(len(table)), 0, tick, notes=tuple(notes), step=tick / 1000)
    distinct = sorted_distinct(times.stamps)
    if given and times.timed:
        _refuse_strays(table, times, distinct, given)
        ruler = _centred(distinct, given)
        if ruler.misses(distinct).max() > _JITTER:  # irregular times go in the tick that holds them
            ruler = _Ruler(int(distinct[0]) // given * given, given, given)
            times = Times(times.columns, times.stamps // given * given, timed=True)
            distinct = distinct // given * given
    else:
        ruler = _infer(table, times, distinct, stations)
    ticks = ruler.ticks(times.stamps)
    filled, length = len(sorted_distinct(ruler.ticks(distinct))), int(ticks.max()) + 1
    if not given and filled < _LEAST_FILLED * length:
        raise _mostly_gaps(table, times, ruler, filled, length)
    told = _describe(table, times, ruler, ticks, length - filled)
    if times.timed:
        return Grid(ticks, ruler.origin, ruler.tick, True, told, ruler.period / 1000)
    return Grid(ticks, 0, given or UNTIMED_TICK_MS, False, told, ruler.period / 1e6)


def _mostly_gaps(table: Table, times: Times, ruler: _Ruler, filled: int, length: int) -> InputError:
    hints = table.hints
    problem = f"only {filled:,} of {length:,} ticks would have a row"
    if not times.timed:
        problem += f"; correct column {table.label(times.columns[0])}{hints.offer('time_format')}"
        return InputError(f"{table.path}: {problem}{hints.offer('time', 'none')}")
    first, last = (format_time(int(edge(times.stamps))) for edge in (np.min, np.max))
    problem += f", from {first} to {last}; correct the times if those are wrong"
    problem += hints.offer("time_format")
    problem += hints.offer("tick", f"{format_span(ruler.tick)} or longer if they are right")
    return InputError(f"{table.path}: {problem}")


def _describe(
    table: Table, times: Times, ruler: _Ruler, ticks: Stamps, missing: int
) -> tuple[str, ...]:
    source = " and ".join(table.label(column) for column in times.columns)
    flags = table.hints.aside("time", "tick")
    if times.timed:
        grid = f"a tick of {format_span(ruler.tick)} from {format_time(ruler.origin)}"
        notes = [f"time from column {source}: {grid}{flags}"]
    else:
        notes = [f"column {source} holds no dates, so it only orders the ticks{flags}"]
    if moved := np.count_nonzero(times.stamps != ruler.origin + ticks * ruler.tick):
        notes.append(f"moved {plural(int(moved), 'row')} to the nearest tick")
    if missing:
        notes.append(f"{missing:,} of {ticks.max() + 1:,} ticks have no row and are gaps")
    return tuple(notes)


def _infer(table: Table, times: Times, distinct: Stamps, stations: NDArray[np.intp]) -> _Ruler:
    if len(distinct) == 1:
        return _Ruler(int(distinct[0]), UNTIMED_TICK_MS, UNTIMED_TICK_MS)
    steps, own_steps = np.diff(distinct), steps_within(times.stamps, stations)
    usual = _median(own_steps if len(own_steps) else steps)
    _refuse_strays(table, times, distinct, usual)
    offsets, likely, least = distinct - distinct[0], [usual], int(steps.min())
    if not np.any(offsets % least) and offsets[-1] < 2 * least * len(distinct):
        return _Ruler(int(distinct[0]), least, least)  # most of its ticks have a row
    if np.any(offsets % usual):
        near = [tick for tick in _ROUND_TICKS if abs(tick - usual) < 0.3 * usual]
        near.sort(key=lambda tick: abs(tick - usual))
        likely = near if near and abs(near[0] - usual) < _MOST_DRIFT * usual else near + likely
    for tick in likely:
        if (ruler := _centred(distinct, tick)).misses(distinct).max() <= _JITTER:
            return ruler
    # Under a budget, or with many rows missing, the usual step is several ticks.
    for tick in (_median(steps), least):
        if not np.any(offsets % tick) and np.mean(steps == tick) >= 0.1:
            return _Ruler(int(distinct[0]), tick, tick)
    if drifting := _drifting(distinct, usual):
        return drifting
    stamp = distinct[np.argmax(_centred(distinct, likely[0]).misses(distinct))]
    every = f"every {format_span(likely[0])}" if times.timed else "at even steps"
    problem = f"falls between two ticks, which come {every}; correct it"
    fix = ("tick", format_span(likely[0])) if times.timed else ("time", "none")
    problem += table.hints.offer(*fix)
    raise _time_error(table, times, stamp, problem)


def _centred(distinct: Stamps, tick: int) -> _Ruler:
    """The grid that these times scatter about."""
    phases = distinct % tick
    phase = int(phases[len(phases) // 2])
    if np.mean(phases == phase) <= 0.5:
        turn = np.angle(np.exp(2j * np.pi * phases / tick).mean()) / (2 * np.pi)
        unit = max(tick // 60, 1)
        phase = 0 if abs(turn) < _NEARLY_ROUND else round(turn * tick / unit) * unit
    return _Ruler(phase + (int(distinct[0]) - phase + tick // 2) // tick * tick, tick, tick)


def _drifting(distinct: Stamps, usual: int) -> _Ruler | None:
    offsets = distinct - distinct[0]
    ticks = np.append(0, np.rint(np.diff(distinct) / usual).cumsum())
    if ticks[-1] < _DRIFT_TICKS:
        return None
    period, origin = np.polyfit(ticks, offsets, 1)
    nearest = min(_ROUND_TICKS, key=lambda tick: abs(tick - period))
    tick = nearest if abs(nearest - period) < _MOST_DRIFT * period else max(round(period), 1)
    fits = np.abs((offsets - origin) / period - ticks).max() <= _JITTER
    return _Ruler(int(distinct[0]) + round(origin), tick, float(period)) if fits else None


def _median(steps: Stamps) -> int:
    return int(np.quantile(steps, 0.5, method="lower"))


def _time_error(table: Table, times: Times, stamp: int, problem: str) -> InputError:
    row = int(np.argmax(times.stamps == stamp))
    written = " ".join(table.cell(row, column) for column in times.columns)
    return table.error(row, f"the time {quote(written)} {problem}")


def _refuse_strays(table: Table, times: Times, distinct: Stamps, tick: int) -> None:
    if len(distinct) == 1:
        return
    before = int(np.argmax(np.diff(distinct))) + 1
    after = len(distinct) - before
    gap, span = int(distinct[before] - distinct[before - 1]), int(distinct[-1] - distinct[0])
    few = min(before, after) <= max(2, len(distinct) // 100)
    stray = gap > max(_STRAY_GAP_TICKS * tick * (1 if few else 100), 10 * (span - gap))
    if stray or span / tick > min(_MAX_SPARSENESS * len(distinct), MAX_TICKS):
        stamp = distinct[before - 1] if before <= after else distinct[before]
        problem = f"is {gap // tick:,} ticks away from the other rows; "
        problem += "correct or remove the line, or split the file there"
        problem += table.hints.offer("time_format", "if it was misread") * (not few)
        if before <= after and table.files is None and times.stamps[before:].min() > stamp:
            problem += table.hints.offer("data_line", str(table.lines[before]))
        raise _time_error(table, times, stamp, problem)
