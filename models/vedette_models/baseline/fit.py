"""Fitting a baseline to a history. Whatever sets a scale is measured on held-out stretches."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from vedette_models.arrays import Floats, Indices, Mask, Singles
from vedette_models.baseline.background import Background
from vedette_models.baseline.factors import Factors
from vedette_models.baseline.innovations import own_memory
from vedette_models.baseline.log_scale import log_offsets, on_log_scale
from vedette_models.baseline.rehearsal import Block, rehearse_blocks
from vedette_models.errors import TooLittleData
from vedette_models.routine import Calendar, Smoothing, routine_at

FOLDS = 5
MIN_TICKS = 2 * FOLDS
CONSTANT_NOISE = 0.01  # of its level (or of 1, at zero): a constant sensor shows no other scale
HELD_OUT_READINGS = 4_000_000  # bounds a saved baseline's size and the time to replay it
MIN_BLOCK_TICKS = 20
OUTLYING = 8.0  # mean residuals; a reading beyond this has no say in the background


@dataclass(frozen=True)
class Fit:
    """A fitted baseline's attributes. See also `kalman.Dynamics` and `innovations.Shape`."""

    log_offset: Floats  # see `log_scale`
    mean: Floats
    noise_sd: Floats
    loadings: Floats
    routine: Singles  # see `routine`; in noise deviations
    noise_routine: Singles  # likewise: by what share surprises are larger than usual
    period: float
    clock_changes: Floats  # see `routine.Calendar`
    next_tick: int
    score_memory: Floats
    own_share: Floats
    own_memory: Floats
    spread: Floats
    tail: Floats
    wander: Floats  # how much further sums of innovations stray than chance would have them
    groups: Indices  # see `background`
    restless: Mask
    unit: Floats  # the least change worth looking for, in noise deviations
    quantiles: Singles  # see `rarity`
    held_out: tuple[Block, ...]


@dataclass(frozen=True)
class _Part:
    """The background and the routine, as some of the ticks show them."""

    factors: Factors
    score_memory: Floats
    routine: Singles


def fit_history(
    readings: Floats, calendar: Calendar, start: int, groups: Indices | None = None
) -> Fit:
    """`readings` is ticks x sensors from tick `start`, free of error codes and freezes."""
    log_offset = log_offsets(readings)
    scaled, level, spread, varies = _standardise(on_log_scale(readings, log_offset))
    used = np.flatnonzero(~np.isnan(scaled).all(axis=1))
    if len(used) < MIN_TICKS:
        raise TooLittleData(
            f"history has {len(used)} ticks with readings; expected {MIN_TICKS} or more"
        )
    stretches = [slice(ticks[0], ticks[-1] + 1) for ticks in np.array_split(used, FOLDS)]
    days = calendar.days(start + np.arange(len(scaled)))
    smoothing = Smoothing.choose(scaled, days, calendar.period)

    plain = _without_routine(scaled, days, smoothing.fit(scaled, days))
    background = Background.choose(plain, used, varies, groups, FOLDS)
    tame = _without_outliers(scaled, plain, background)
    del plain
    whole = _fit_part(tame, days, smoothing, background, slice(0, 0))
    folds = [_fit_part(tame, days, smoothing, background, stretch) for stretch in stretches]
    kept = max(HELD_OUT_READINGS // (FOLDS * len(level)), MIN_BLOCK_TICKS)
    ends = [slice(max(stretch.start, stretch.stop - kept), stretch.stop) for stretch in stretches]

    def unseen(values: Singles, part: _Part, ticks: slice) -> Singles:
        return _without_routine(values[ticks], days[ticks], part.routine)

    tame_rows = [unseen(tame, fold, ticks) for fold, ticks in zip(folds, ends, strict=True)]
    residuals = np.vstack([f.factors.residuals(r) for f, r in zip(folds, tame_rows, strict=True)])
    fitted = np.vstack([whole.factors.residuals(unseen(tame, whole, ticks)) for ticks in ends])
    centred = [r - f.factors.mean.astype(np.float32) for f, r in zip(folds, tame_rows, strict=True)]
    noise_sd = np.where(varies, _held_out_noise(whole.factors, residuals, fitted, centred), 1)
    share, memory = own_memory(residuals)
    del tame_rows, residuals, fitted, centred

    blocks = tuple(
        Block(
            fold.factors.loadings / noise_sd[:, None],
            fold.score_memory,
            np.ones(len(level)),
            ((unseen(scaled, fold, ticks) - fold.factors.mean) / noise_sd).astype(np.float32),
            start + int(ticks.start),
        )
        for fold, ticks in zip(folds, ends, strict=True)
    )
    groups = background.groups(len(level))
    rehearsal = rehearse_blocks(blocks, share, memory, groups, calendar)
    shape, wanders = rehearsal.shape, rehearsal.wanders
    return Fit(
        log_offset=log_offset,
        mean=level + whole.factors.mean * spread,
        noise_sd=noise_sd * spread,
        loadings=np.ascontiguousarray(whole.factors.loadings / noise_sd[:, None]),
        routine=(whole.routine / noise_sd).astype(np.float32),
        noise_routine=rehearsal.noise_routine,
        period=calendar.period,
        clock_changes=calendar.changes,
        next_tick=start + len(scaled),
        score_memory=whole.score_memory,
        own_share=share,
        own_memory=memory,
        spread=shape.spread,
        tail=shape.tail,
        wander=wanders.max(axis=0),
        groups=groups,
        restless=shape.restless,
        unit=rehearsal.unit,
        quantiles=rehearsal.quantiles,
        held_out=tuple(
            replace(block, wander=np.delete(wanders, index, axis=0).max(axis=0))
            for index, block in enumerate(blocks)
        ),
    )


def checked_history(history: ArrayLike, period: float | None) -> Floats:
    readings = np.asarray(history, dtype=np.float64)
    if readings.ndim != 2 or not readings.size:
        raise ValueError(f"history has shape {readings.shape}; expected ticks x sensors")
    if np.isinf(readings).any():
        raise ValueError("history holds an infinite value; mark a gap with NaN")
    if period is not None and not 0 < period < np.inf:
        raise ValueError(f"period is {period!r}; expected the number of ticks in a day")
    return readings


def _standardise(readings: Floats) -> tuple[Singles, Floats, Floats, Mask]:
    """Readings without their units; each sensor's level and spread; and whether it ever moved."""
    seen = ~np.isnan(readings)
    low, high = np.fmin.reduce(readings), np.fmax.reduce(readings)
    varies = high - low > 1e-12 * np.abs(high)  # anything less is rounding
    level = np.where(varies, readings.sum(axis=0, where=seen) / np.maximum(seen.sum(0), 1), high)
    # Dividing by the range first keeps the squares within single precision in any unit.
    span = np.where(varies, high - low, CONSTANT_NOISE * np.where(np.abs(high) > 0, abs(high), 1))
    scaled = np.empty(readings.shape, dtype=np.float32)
    for tick, row in enumerate(readings):
        scaled[tick] = (row - level) / span
    deviation = np.where(varies, _root_mean_square(scaled), 1)
    scaled /= deviation
    return scaled, level, span * deviation, varies


def _without_routine(values: Singles, days: Floats, routine: Singles) -> Singles:
    return values - routine_at(routine, days) if routine.size else values


def _without_outliers(scaled: Singles, plain: Singles, background: Background) -> Singles:
    """`scaled`, with a gap wherever a reading is far from what the other sensors say."""
    sizes = background.fit(plain)[0].residuals(plain)
    np.abs(sizes, out=sizes)
    seen = ~np.isnan(sizes)
    mean = sizes.sum(axis=0, where=seen) / np.maximum(seen.sum(axis=0), 1)
    far = sizes > (OUTLYING * mean).astype(np.float32)
    far &= far.sum(axis=0) < 0.05 * seen.sum(axis=0)  # any more often, and it is a habit
    del sizes, seen
    return np.where(far, np.float32(np.nan), scaled) if far.any() else scaled


def _fit_part(
    values: Singles, days: Floats, smoothing: Smoothing, background: Background, without: slice
) -> _Part:
    training = np.ones(len(values), dtype=bool)
    training[without] = False
    rows = values if training.all() else values[training]
    routine = smoothing.fit(rows, days[training])
    rows = _without_routine(rows, days[training], routine)
    return _Part(*background.fit(rows), routine)


def _held_out_noise(
    whole: Factors, unseen: Singles, fitted: Singles, centred: list[Singles]
) -> Floats:
    """The fitted noise, widened by as much as residuals are wider on data that was not fitted."""
    wider = _root_mean_square(unseen) / np.maximum(_root_mean_square(fitted), 1e-6)
    # A sensor that moved in one stretch only would otherwise get more noise than it has spread.
    spread = _root_mean_square(np.vstack(centred))
    return np.asarray(np.maximum(whole.noise_sd, np.minimum(whole.noise_sd * wider, spread)))


def _root_mean_square(values: Singles) -> Floats:
    seen = ~np.isnan(values)
    total = np.square(values).sum(axis=0, where=seen, dtype=np.float64)
    return np.asarray(np.sqrt(total / np.maximum(seen.sum(axis=0), 1)))
