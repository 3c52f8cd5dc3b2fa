"""Fitting a baseline to a history. Whatever sets a scale is measured on held-out stretches."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from vedette_models.arrays import Floats, Mask, Singles
from vedette_models.baseline.cycle import MIN_DAYS, fit_cycle, waves
from vedette_models.baseline.factors import Factors, choose_rank, fit_factors
from vedette_models.baseline.innovations import Shape, fit_shape, own_memory, score_memory, wander
from vedette_models.baseline.kalman import Dynamics, new_track, rehearse
from vedette_models.baseline.log_scale import log_offsets, on_log_scale
from vedette_models.errors import TooLittleData
from vedette_models.health import clean_history

FOLDS = 5
MIN_TICKS = 2 * FOLDS
CONSTANT_NOISE = 0.01  # of its level (or of 1, at zero): a constant sensor shows no other scale
HELD_OUT_READINGS = 4_000_000  # bounds a saved baseline's size and the time to replay it
MIN_BLOCK_TICKS = 20
MIN_CYCLE_GAIN = 0.05  # of the held-out variance, for a quarter of the sensors
OUTLYING = 8.0  # mean residuals; a reading beyond this has no say in the background
# Innovations are measured as a rotation through the field in this many ticks would see them.
REHEARSAL_TURN = 4


@dataclass(frozen=True)
class Block:
    """Consecutive normal ticks and a background fitted without them, in noise deviations."""

    loadings: Floats  # sensors x rank
    score_memory: Floats
    wander: Floats
    readings: Singles  # ticks x sensors, NaN for gaps


@dataclass(frozen=True)
class Fit:
    """A fitted baseline's attributes. See also `kalman.Dynamics` and `innovations.Shape`."""

    log_offset: Floats  # see `log_scale`
    mean: Floats
    noise_sd: Floats
    loadings: Floats
    cycle: Floats  # sensors x terms of `cycle.waves`, in noise deviations; no columns if none
    period: float
    next_tick: int
    score_memory: Floats
    own_share: Floats
    own_memory: Floats
    spread: Floats
    tail: Floats
    wander: Floats  # how much further sums of innovations stray than chance would have them
    restless: bool
    unit: Floats  # the least change worth looking for, in noise deviations
    held_out: tuple[Block, ...]


@dataclass(frozen=True)
class _Part:
    """The background and the cycle, as some of the ticks show them."""

    factors: Factors
    score_memory: Floats
    cycle: Floats


def fit_history(history: ArrayLike, period: float | None, start: int) -> Fit:
    readings = clean_history(_checked(history, period))
    log_offset = log_offsets(readings)
    scaled, level, spread, varies = _standardise(on_log_scale(readings, log_offset))
    del readings  # a large field's memory goes on copies of its history
    used = np.flatnonzero(~np.isnan(scaled).all(axis=1))
    if len(used) < MIN_TICKS:
        raise TooLittleData(
            f"history has {len(used)} ticks with readings; expected {MIN_TICKS} or more"
        )
    stretches = [slice(ticks[0], ticks[-1] + 1) for ticks in np.array_split(used, FOLDS)]
    days = (start + np.arange(len(scaled))) / (period or 1)
    daily = period is not None and _shows_cycle(scaled, days, stretches)
    times = days if daily else None

    plain = _without_cycle(scaled, times, _cycle_of(scaled, times))
    rank = choose_rank(plain, used, np.flatnonzero(varies), FOLDS) if varies.any() else 0
    tame = _without_outliers(scaled, plain, rank)
    del plain
    whole = _fit_part(tame, times, rank, slice(0, 0))
    folds = [_fit_part(tame, times, rank, stretch) for stretch in stretches]
    kept = max(HELD_OUT_READINGS // (FOLDS * len(level)), MIN_BLOCK_TICKS)
    ends = [slice(max(stretch.start, stretch.stop - kept), stretch.stop) for stretch in stretches]

    def unseen(values: Singles, part: _Part, ticks: slice) -> Singles:
        return _without_cycle(values[ticks], days[ticks] if daily else None, part.cycle)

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
        )
        for fold, ticks in zip(folds, ends, strict=True)
    )
    shape, unit, wanders = _rehearse(blocks, share, memory)
    return Fit(
        log_offset=log_offset,
        mean=level + whole.factors.mean * spread,
        noise_sd=noise_sd * spread,
        loadings=np.ascontiguousarray(whole.factors.loadings / noise_sd[:, None]),
        cycle=np.ascontiguousarray(whole.cycle / noise_sd[:, None]),
        period=float(period or 1),
        next_tick=start + len(scaled),
        score_memory=whole.score_memory,
        own_share=share,
        own_memory=memory,
        spread=shape.spread,
        tail=shape.tail,
        wander=wanders.max(axis=0),
        restless=shape.restless,
        unit=unit,
        held_out=tuple(
            replace(block, wander=np.delete(wanders, index, axis=0).max(axis=0))
            for index, block in enumerate(blocks)
        ),
    )


def _checked(history: ArrayLike, period: float | None) -> Floats:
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


def _shows_cycle(scaled: Singles, days: Floats, stretches: list[slice]) -> bool:
    """Whether a daily cycle foretells stretches that it was not fitted to."""
    if np.ptp(days) < MIN_DAYS or len(days) < 6 * np.ptp(days):  # too short, or too coarse
        return False
    before, after = np.zeros((2, scaled.shape[1]))
    for stretch in stretches:
        cycle = fit_cycle(np.delete(scaled, stretch, axis=0), np.delete(days, stretch))
        before += _root_mean_square(scaled[stretch]) ** 2
        after += _root_mean_square(_without_cycle(scaled[stretch], days[stretch], cycle)) ** 2
    return bool(np.mean(after < (1 - MIN_CYCLE_GAIN) * before) >= 0.25)


def _cycle_of(values: Singles, days: Floats | None) -> Floats:
    return np.zeros((values.shape[1], 0)) if days is None else fit_cycle(values, days)


def _without_cycle(values: Singles, days: Floats | None, cycle: Floats) -> Singles:
    return values if days is None else values - (waves(days) @ cycle.T).astype(np.float32)


def _without_outliers(scaled: Singles, plain: Singles, rank: int) -> Singles:
    """`scaled`, with a gap wherever a reading is far from what the other sensors say."""
    sizes = fit_factors(plain, rank).residuals(plain)
    np.abs(sizes, out=sizes)
    seen = ~np.isnan(sizes)
    mean = sizes.sum(axis=0, where=seen) / np.maximum(seen.sum(axis=0), 1)
    far = sizes > (OUTLYING * mean).astype(np.float32)
    far &= far.sum(axis=0) < 0.05 * seen.sum(axis=0)  # any more often, and it is a habit
    del sizes, seen
    return np.where(far, np.float32(np.nan), scaled) if far.any() else scaled


def _fit_part(values: Singles, days: Floats | None, rank: int, without: slice) -> _Part:
    training = np.ones(len(values), dtype=bool)
    training[without] = False
    rows = values if training.all() else values[training]
    times = None if days is None else days[training]
    cycle = _cycle_of(rows, times)
    rows = _without_cycle(rows, times, cycle)
    factors = fit_factors(rows, rank)
    rotation, memory = score_memory(factors.scores(rows))
    turned = Factors(factors.mean, factors.loadings @ rotation, factors.noise_sd)
    return _Part(turned, memory, cycle)


def _held_out_noise(
    whole: Factors, unseen: Singles, fitted: Singles, centred: list[Singles]
) -> Floats:
    """The fitted noise, widened by as much as residuals are wider on data that was not fitted."""
    wider = _root_mean_square(unseen) / np.maximum(_root_mean_square(fitted), 1e-6)
    # A sensor that moved in one stretch only would otherwise get more noise than it has spread.
    spread = _root_mean_square(np.vstack(centred))
    return np.asarray(np.maximum(whole.noise_sd, np.minimum(whole.noise_sd * wider, spread)))


def _rehearse(
    blocks: tuple[Block, ...], share: Floats, memory: Floats
) -> tuple[Shape, Floats, Floats]:
    """Follow the held-out ticks on a budget, in as many rotations as use every reading once.

    Returns the innovations' shape, each sensor's unit, and blocks x sensors of its wander.
    """
    count = len(share)
    slots = np.random.default_rng(0).permutation(count) % REHEARSAL_TURN
    surprises, blurs = [], np.zeros(count)
    for block in blocks:
        dynamics = Dynamics(np.ascontiguousarray(block.loadings), block.score_memory, share, memory)
        surprises.append(np.full(block.readings.shape, np.nan, dtype=np.float32))
        due = (np.arange(len(block.readings)) % REHEARSAL_TURN)[:, None]
        for shift in range(REHEARSAL_TURN):
            read = (slots + shift) % REHEARSAL_TURN == due
            readings = np.where(read, block.readings, np.float32(np.nan))
            rehearse(dynamics, new_track(dynamics), readings, surprises[-1], blurs)
    joined = np.vstack(surprises)
    unit = np.sqrt(1 + blurs / np.maximum(np.isfinite(joined).sum(axis=0), 1))
    shape, total = fit_shape(joined), len(joined) // REHEARSAL_TURN
    parts = np.split(joined, np.cumsum([len(part) for part in surprises])[:-1])
    return shape, unit, np.array([wander(p, shape.spread, REHEARSAL_TURN, total) for p in parts])


def _root_mean_square(values: Singles) -> Floats:
    seen = ~np.isnan(values)
    total = np.square(values).sum(axis=0, where=seen, dtype=np.float64)
    return np.asarray(np.sqrt(total / np.maximum(seen.sum(axis=0), 1)))
