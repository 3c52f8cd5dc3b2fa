"""Which values cannot be measurements."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from vedette_models.arrays import Floats, Indices, Mask
from vedette_models.health.columns import Runs, blocks
from vedette_models.signals import IGNORE, LEVEL, STATE, TOTAL

# What loggers write for "no value", full scale in common integer types (also in tenths and
# hundredths), and what one-wire thermometers give at power-on and with a broken wire.
_NINES = [99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 6999, 7999, 8888]
_FULL = [32767, 32768, 65535, 3276.7, 3276.8, 6553.5, 327.67, 327.68, 655.35, 2**31 - 1, 2**31]
CODES = np.unique(
    np.concatenate(
        [np.outer([-1, 1], _NINES + _FULL).ravel(), [2**32 - 1, 255, -99, -128, -273.15, 85, -127]]
    )
)
HUGE = 1e20  # from here on, every number counts as a code
# How far outside the known range a value must be: in widths of that range, and also in
# multiples of its largest magnitude. Real faults go far, so only a code is refused nearby.
CODE_WIDTHS, CODE_MAGNITUDES = 1.5, 0.25
WILD_WIDTHS, WILD_MAGNITUDES = 50.0, 10.0
# Rain, pollution and load sit near a floor and leap without limit. Their range reaches this many
# times further above the median than below it, and only a code this large is refused above it.
BURSTY_SKEW, BURSTY_CODE = 3.0, 9998.0
# A sensor may rest at an end of its scale: dry, calm, saturated, full open. Zero and nearly 100%
# are such ends, and so is an extreme at which it has stayed this often for this many readings.
REST_STAYS, REST_READINGS = 3, 4
SATURATED, FULL_SCALE = 95.0, 105.0


def is_code(values: Floats) -> Mask:
    nearest = CODES[np.searchsorted(CODES, values).clip(max=len(CODES) - 1)]
    return np.asarray((nearest == values) | (np.abs(values) >= HUGE))


@dataclass(frozen=True)
class Limits:
    """Each is 2 x sensors: a lower and an upper bound. NaN bounds nothing."""

    possible: Floats  # no value outside is a measurement
    plausible: Floats  # no code outside is a measurement
    moving: Floats  # at or outside, a sensor may rightly hold still
    seen: Floats  # the range that the rest was derived from

    @classmethod
    def configured(cls, low: Floats, high: Floats) -> Self:
        unknown = np.full((2, len(low)), np.nan)
        return cls(np.array([low, high]), unknown, unknown, unknown)

    @classmethod
    def fit(
        cls, history: Floats, peers: list[Indices], trim: float, kinds: Indices | None = None
    ) -> Self:
        """From each sensor's range, less the share `trim` at either end, or from its peers'."""
        own = _ranges(history, trim)
        shared = own.copy()
        for members in peers:
            seen = own[:, members[np.isfinite(own[0, members])]]
            if seen.size:
                typical = np.median(seen, axis=1, keepdims=True)
                shared[0, members] = np.fmin(own[0, members], typical[0])
                shared[2, members] = np.fmax(own[2, members], typical[2])
                shared[1, members] = typical[1]
        low, middle, high = shared
        width, magnitude = high - low, np.maximum(np.abs(low), np.abs(high))
        bursty = (low >= 0) & (high - middle >= BURSTY_SKEW * (middle - low))
        wild = np.maximum(WILD_WIDTHS * width, WILD_MAGNITUDES * magnitude)
        wild[bursty | (width == 0)] = np.inf
        near = np.maximum(CODE_WIDTHS * width, CODE_MAGNITUDES * magnitude)
        plausible = np.array([low - near, high + near])
        plausible[0, low >= 0] = plausible[0, low >= 0].clip(min=0)
        plausible[1, bursty] = plausible[1, bursty].clip(min=BURSTY_CODE)
        moving = _resting_places(history)
        moving[0, low >= 0] = np.fmax(moving[0, low >= 0], 0)
        percent = (low >= 0) & (low < SATURATED - 10) & (high <= FULL_SCALE)
        moving[1, percent] = np.fmin(moving[1, percent], SATURATED)
        possible = np.array([low - wild, high + wild])
        if kinds is not None:
            # A total grows without limit, and rests whenever nothing flows. A state rests anywhere.
            moving[:, np.isin(kinds, (TOTAL, STATE, IGNORE))] = [[np.inf], [-np.inf]]
            possible[:, kinds != LEVEL] = plausible[:, kinds == IGNORE] = np.nan
            plausible[1, kinds == TOTAL] = np.nan
        return cls(possible, plausible, moving, shared[::2].copy())

    def within(self, low: Floats, high: Floats) -> Self:
        possible = np.array([np.fmax(self.possible[0], low), np.fmin(self.possible[1], high)])
        return replace(self, possible=possible)

    def refuses(self, sensors: Indices, values: Floats) -> Mask:
        """`sensors` and `values` broadcast against each other."""
        odd = (values < self.plausible[0, sensors]) | (values > self.plausible[1, sensors])
        if odd.any():
            odd[odd] = is_code(values[odd])
        least, most = self.possible[:, sensors]
        return np.asarray(odd | (values < least) | (values > most))

    def at_rest(self, sensors: Indices, values: Floats) -> Mask:
        floor, ceiling = self.moving[:, sensors]
        return np.asarray((values <= floor) | (values >= ceiling))


def alike(history: Floats) -> bool:
    """Whether nearly all sensors cover the same range, as those of one quantity do."""
    ranges = _ranges(history, trim=0.02) if history.size else np.zeros((3, 0))
    low, middle, high = ranges[:, ranges[2] > ranges[0]]
    if not len(low):
        return False
    centre, widths = np.median(middle), (high - low) / np.median(high - low)
    return bool(np.mean((low <= centre) & (centre <= high) & (widths > 0.5) & (widths < 2)) >= 0.8)


def _resting_places(history: Floats) -> Floats:
    places = np.full((2, history.shape[1]), np.nan)
    for part, block in blocks(history):
        if not (block[:, 1:] == block[:, :-1]).any():
            continue
        runs = Runs.of(block)
        for side, extreme in enumerate((np.fmin.reduce(block, 1), np.fmax.reduce(block, 1))):
            stays = (runs.value == extreme[runs.row]) & (runs.length >= REST_READINGS)
            often = np.bincount(runs.row[stays], minlength=len(block)) >= REST_STAYS
            places[side, part] = np.where(often, extreme, np.nan)
    return places


def _ranges(history: Floats, trim: float) -> Floats:
    """Low, median and high of what is not a code: 3 x sensors."""
    ranges = np.full((3, history.shape[1]), np.nan)
    for part, block in blocks(history):
        block.sort(axis=1)  # the search for codes is quicker in order
        if (codes := is_code(block)).any():
            block[codes] = np.nan
            block.sort(axis=1)
        last = (np.isfinite(block).sum(axis=1) - 1).clip(min=0)
        cut = np.minimum(np.ceil(trim * last).astype(np.int64), last // 2)
        ranges[:, part] = block[np.arange(len(block)), [cut, last // 2, last - cut]]
    return ranges
