"""Follows held-out history on a budget, to measure the surprises that normal running gives."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from vedette_models.arrays import Floats, Indices, Singles
from vedette_models.baseline.innovations import Shape, fit_shape, wander
from vedette_models.baseline.kalman import Dynamics, new_track, rehearse
from vedette_models.baseline.rarity import ALONGSIDE, NORMAL_QUANTILES, PEERS, VIEWS, fit_quantiles
from vedette_models.routine import Calendar, Smoothing, routine_at

# Surprises are measured as a rotation through the field in this many ticks would see them.
TURN = 4
# However calm an hour usually is, its surprises are taken to be at least this share of the mean.
LEAST_NOISE = 0.5
# An offset that a sensor has kept up for this long in its history is not rare for it: the first
# quantile of the view PEERS is at least this share of the offset.
RUN_TICKS, RUN_SHARE = 100, 0.7


@dataclass(frozen=True)
class Block:
    """Consecutive normal ticks and a background fitted without them, in noise deviations."""

    loadings: Floats  # sensors x rank
    score_memory: Floats
    wander: Floats
    readings: Singles  # ticks x sensors, NaN for gaps
    start: int = 0  # the tick of the first row


@dataclass(frozen=True)
class Rehearsal:
    """`fit.Fit` describes these."""

    shape: Shape
    unit: Floats
    wanders: Floats  # blocks x sensors
    noise_routine: Singles
    quantiles: Singles


def rehearse_blocks(
    blocks: tuple[Block, ...], share: Floats, memory: Floats, groups: Indices, calendar: Calendar
) -> Rehearsal:
    """Follow the blocks in as many rotations as it takes to use every reading once."""
    count, ends = len(share), np.cumsum([len(block.readings) for block in blocks])
    slots = np.random.default_rng(0).permutation(count) % TURN
    views, blurs = np.full((VIEWS, ends[-1], count), np.nan, np.float32), np.zeros(count)
    for block, end in zip(blocks, ends, strict=True):
        dynamics = Dynamics(np.ascontiguousarray(block.loadings), block.score_memory, share, memory)
        own = np.full((VIEWS, *block.readings.shape), np.nan, np.float32)
        due = (np.arange(len(block.readings)) % TURN)[:, None]
        for shift in range(TURN):
            readings = np.where((slots + shift) % TURN == due, block.readings, np.float32(np.nan))
            rehearse(dynamics, new_track(dynamics), readings, own, blurs)
        views[:, end - len(block.readings) : end] = own
    innovations = views[ALONGSIDE].copy()
    unit = np.sqrt(1 + blurs / np.maximum(np.isfinite(innovations).sum(axis=0), 1))
    shape, total = fit_shape(innovations, groups), len(innovations) // TURN
    wanders = [wander(part, shape.spread, TURN, total) for part in np.split(innovations, ends[:-1])]
    days = calendar.days(np.concatenate([b.start + np.arange(len(b.readings)) for b in blocks]))
    noise_routine = _noise_routine(views[ALONGSIDE], days, calendar.period)
    views /= 1 + routine_at(noise_routine, days)
    # Where there are spells, `fit_shape` has divided by them, which serves instead of the hour.
    np.copyto(views[ALONGSIDE], innovations, where=shape.restless[groups])
    quantiles = np.stack([fit_quantiles(view, groups) for view in views], axis=1)
    floor = np.outer(RUN_SHARE * _worst_run(views[PEERS]), NORMAL_QUANTILES / NORMAL_QUANTILES[0])
    quantiles[:, PEERS] = np.maximum(quantiles[:, PEERS], floor[:, None])
    return Rehearsal(shape, unit, np.array(wanders), noise_routine, quantiles)


def _worst_run(view: Singles) -> Singles:
    """The furthest that each sensor stayed to one side, on average over RUN_TICKS."""
    means = uniform_filter1d(np.nan_to_num(view), RUN_TICKS, axis=0, mode="constant")
    return np.asarray(np.abs(means).max(axis=0))


def _noise_routine(innovations: Singles, days: Floats, period: float) -> Singles:
    """By what share each sensor's innovations are larger than its mean, at each time of day."""
    sizes = np.abs(innovations)
    mean = np.nansum(sizes, axis=0) / np.maximum(np.isfinite(sizes).sum(axis=0), 1)
    sizes /= np.maximum(mean, 1e-9)
    return np.maximum(Smoothing.choose(sizes, days, period).fit(sizes, days), LEAST_NOISE - 1)
