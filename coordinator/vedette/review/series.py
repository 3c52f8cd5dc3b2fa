"""Stored readings, made ready for plots. No cost here grows with the length of the store."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from vedette.alarms.alarm import Alarm
from vedette.errors import InputError
from vedette.review.company import MOVED_TICKS, Moves, moves, nearest_peers
from vedette.spans import format_span
from vedette.store.arrays import CHUNK_COLUMNS
from vedette.store.checkpoint import last_checkpoint
from vedette.store.description import StoredField
from vedette.store.evidence import read_evidence
from vedette.store.layout import Store
from vedette.store.readings import ReadingsReader
from vedette.store.shifts import committed_shifts, offsets
from vedette.sweeps.healthy import within_limits

if TYPE_CHECKING:
    from vedette.learning.model import Model

Floats = NDArray[np.float64]

SHOWN_SENSORS = 4
TICKS_BEFORE, TICKS_AFTER = 200, 150
SWEEP_TICKS_BEFORE = 600  # a sweep's alarm comes long after its fault began
WINDOW_CELLS = 4_000_000
UNSETTLED = 2  # times the band's usual width
POINTS = 2000
BAND_TICKS = 5000  # the band of a sensor's history is worked out tick by tick
USUAL_CELLS, MAX_CELLS = 5_000_000, 200_000_000  # that a sensor's history may have to decode


@dataclass(frozen=True)
class Window:
    """The ticks around an alarm. NaN is a tick that was not read, or has no baseline."""

    times_ms: NDArray[np.int64]
    sensors: list[int]  # the alarm's most suspect few
    readings: Floats  # ticks x sensors, as are the next three
    low: Floats
    expected: Floats
    high: Floats
    statistic: Floats
    threshold: Floats
    peers: list[dict[int, Floats]]  # for each of `sensors`, its peers' readings
    moves: Moves  # of the sensors that are not in the alarm


@dataclass(frozen=True)
class Band:
    """What a sensor should have read, at its widest in each stretch of ticks."""

    times_ms: NDArray[np.int64]
    expected: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True)
class Thinned:
    """Real readings, oldest first: the lowest and the highest of every `step` ticks."""

    times_ms: NDArray[np.int64]
    values: Floats
    step: int
    start_ms: int
    end_ms: int


def around_alarm(store: Store, field: StoredField, alarm: Alarm) -> Window:
    stored = ReadingsReader(store, field.name)
    before = SWEEP_TICKS_BEFORE if alarm.kind in ("outlier", "edge") else TICKS_BEFORE
    scale = min(WINDOW_CELLS / len(field.sensors) / (before + TICKS_AFTER), 1)
    start = max(alarm.tick - int(before * scale), 0)
    after = int(TICKS_AFTER * scale)
    if alarm.cleared_ms is not None:  # a later and larger event would flatten its plots
        after = min(after, field.tick_at(alarm.cleared_ms) - alarm.tick + MOVED_TICKS)
    readings = stored.read(start, alarm.tick + after + 1)
    ticks = np.arange(start, start + len(readings))
    column = {sensor: index for index, sensor in enumerate(field.sensors.ids)}
    suspects = np.array([column[sensor] for sensor in alarm.sensors], dtype=np.int64)
    shown = suspects[:SHOWN_SENSORS]
    # When the whole field has moved, no sensor can say what another should have read.
    doubted = np.arange(len(field.sensors)) if alarm.whole_field else suspects
    nearest = [nearest_peers(field.sensors, sensor, suspects, readings) for sensor in shown]
    peers = np.concatenate([shown[:0], *nearest])
    drawn, rates = np.append(shown, peers), alarm.kind == "change"
    plotted = _with_band(store, field, readings, ticks, drawn, doubted, rates)
    # A peer's error code would flatten the plot.
    sound = np.isfinite(_sound(store, field, readings[:, peers], peers))
    by_peer = dict(zip(peers, np.where(sound, plotted[0][:, len(shown) :], np.nan).T, strict=True))
    values, low, expected, high = (series[:, : len(shown)] for series in plotted)
    evidence = read_evidence(store, field.name, range(start, start + len(readings)))
    times_ms = field.start_ms + ticks * field.tick_ms
    return Window(
        times_ms=times_ms,
        sensors=shown.tolist(),
        readings=values,
        low=low,
        expected=expected,
        high=high,
        statistic=evidence[:, 0],
        threshold=evidence[:, 1],
        peers=[{int(peer): by_peer[peer] for peer in some} for some in nearest],
        moves=moves(field.sensors, readings, alarm.tick - start, suspects),
    )


def sensor_history(
    store: Store, field: StoredField, sensor: int, start_ms: int | None, end_ms: int | None
) -> Thinned:
    stored, width = ReadingsReader(store, field.name), min(len(field.sensors), CHUNK_COLUMNS[1])
    stop = len(stored) if end_ms is None else min(field.tick_at(end_ms) + 1, len(stored))
    start = max(stop - USUAL_CELLS // width if start_ms is None else field.tick_at(start_ms), 0)
    start = min(start, stop := max(stop, 0))
    if (stop - start) * width > MAX_CELLS:
        most = format_span(MAX_CELLS // width * field.tick_ms)
        raise InputError(f"that range is too long to plot; ask for {most} or less")
    step = max(-(-2 * (stop - start) // POINTS), 1) if stop - start > POINTS else 1
    values = np.append(stored.column(sensor, start, stop), np.full(-(stop - start) % step, np.nan))
    groups, gaps = values.reshape(-1, step), np.isnan(values).reshape(-1, step)
    ends = [np.where(gaps, np.inf, groups).argmin(1), np.where(gaps, -np.inf, groups).argmax(1)]
    kept = np.unique(np.array(ends) + step * np.arange(len(groups)))
    kept = kept[~np.isnan(values[kept])]
    times_ms = field.start_ms + (start + kept) * field.tick_ms
    return Thinned(times_ms, values[kept], step, field.time_of(start), field.time_of(stop - 1))


def sensor_band(store: Store, field: StoredField, sensor: int, history: Thinned) -> Band:
    """It takes the whole field's readings, so it covers only the end of a long history."""
    stop = field.tick_at(history.end_ms) + 1
    most = min(BAND_TICKS, max(WINDOW_CELLS // len(field.sensors), 1))
    start = max(field.tick_at(history.start_ms), stop - most)
    readings, own = ReadingsReader(store, field.name).read(start, stop), np.array([sensor])
    ticks = np.arange(start, start + len(readings))
    plotted = _with_band(store, field, readings, ticks, own, own, rates=False)
    _, low, expected, high = (series[:, 0] for series in plotted)
    firsts = np.arange(0, len(ticks), history.step)
    return Band(
        field.start_ms + ticks[firsts] * field.tick_ms,
        (np.fmin.reduceat(expected, firsts) + np.fmax.reduceat(expected, firsts)) / 2,
        np.fmin.reduceat(low, firsts),
        np.fmax.reduceat(high, firsts),
    )


def _sound(
    store: Store, field: StoredField, readings: Floats, sensors: NDArray[np.int64]
) -> Floats:
    """The readings of these sensors, without those that are out of range."""
    rows, columns = np.nonzero(~np.isnan(readings))
    wild = ~within_limits(store, field, sensors[columns], readings[rows, columns])
    sound = readings.copy()
    sound[rows[wild], columns[wild]] = np.nan
    return sound


def _with_band(
    store: Store,
    field: StoredField,
    readings: Floats,
    ticks: NDArray[np.int64],
    shown: NDArray[np.int64],
    suspects: NDArray[np.int64],
    rates: bool,
) -> list[Floats]:
    """The shown sensors' readings, and their low, expected and high. With `rates`, a total is
    shown as the rate that was judged.
    """
    from vedette_models.baseline.expectation import (
        expected_band,  # numba, which other pages do without
    )

    bare = [readings[:, shown], *np.full((3, len(ticks), len(shown)), np.nan)]
    version = (store.field(field.name) / "model.npz").stamp()
    if not (len(ticks) and version):
        return bare
    adjusted = last_checkpoint(store, field.name, "detection.adjusted.").part("detection")
    model = _model(store, field.name, version)
    baseline = model.adjusted(adjusted.part("adjusted").arrays).baseline
    if baseline.sensor_count != len(field.sensors):  # sensors were added, and the fit is to come
        return bare
    everyone = np.arange(len(field.sensors))
    shifted = offsets(committed_shifts(store, field.name), ticks[:, None], everyone)
    first = field.time_of(int(ticks[0])) // field.tick_ms
    judged = model.signals.judged(_sound(store, field, readings, everyone))
    band = expected_band(baseline, judged - shifted, first, shown, suspects) + shifted[:, shown]
    # Until the filter has seen some of the field, the band is so wide that it flattens a plot.
    width = band[2] - band[0]
    band[:, np.logical_and.accumulate(width > UNSETTLED * np.median(width, axis=0))] = np.nan
    return model.signals.for_plot(shown, readings[:, shown], judged[:, shown], band, rates)


@lru_cache(maxsize=4)
def _model(store: Store, field: str, _version: str) -> "Model":
    from vedette.learning.model import Model

    return Model.load(store, field)
