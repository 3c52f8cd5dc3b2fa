"""What normal looks like."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import cycle
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from vedette_models.arrays import AnyArray, Floats, Mask, Singles
from vedette_models.factors import Factors, choose_rank, fit_factors

FOLDS = 5
MIN_TICKS = 2 * FOLDS
CONSTANT_NOISE = 0.01  # of its level (or of 1, at zero): a constant sensor shows no other scale
HELD_OUT_READINGS = 4_000_000  # bounds a saved baseline's size and the time to replay it
MIN_BLOCK_TICKS = 40
SIMULATED_READINGS = 100_000  # in one block


@dataclass(frozen=True)
class Block:
    """Consecutive normal ticks and the background to judge them by, in noise deviations."""

    loadings: Floats  # sensors x rank
    readings: Singles  # ticks x sensors, NaN for gaps


class Baseline:
    """A tick is `mean`, plus `background` times independent normal scores, plus noise.

    Give a known model, with `background` as sensors x rank, or learn one with `fit`.

    >>> Baseline(background=np.ones((30, 1)), background_sd=0.3, noise_sd=0.05)
    Baseline(sensors=30, rank=1, held_out_ticks=0)

    Attributes:
        mean: each sensor's normal level; NaN for one that the history never showed.
        noise_sd: each sensor's noise, in its own unit.
        loadings: sensors x rank, the background's deviation in noise deviations.
        held_out: stretches of the history, each with a model that was fitted without it.
    """

    def __init__(
        self,
        background: ArrayLike,
        background_sd: ArrayLike = 0.3,
        noise_sd: ArrayLike = 0.05,
        mean: ArrayLike = 0.0,
    ) -> None:
        shapes = np.asarray(background, dtype=np.float64)
        if shapes.ndim != 2 or not len(shapes):
            raise ValueError(f"background has shape {shapes.shape}; expected sensors x rank")
        if not np.isfinite(shapes).all():
            raise ValueError("background must be finite")
        sensors, rank = shapes.shape
        spread = _one_each("background_sd", background_sd, rank)
        self.noise_sd = _one_each("noise_sd", noise_sd, sensors)
        self.mean = _one_each("mean", mean, sensors)
        if (spread < 0).any():
            raise ValueError("background_sd must not be negative")
        if (self.noise_sd <= 0).any():
            raise ValueError("noise_sd must be above 0")
        self.loadings: Floats = np.ascontiguousarray(shapes * spread / self.noise_sd[:, None])
        self.held_out: tuple[Block, ...] = ()

    @classmethod
    def fit(cls, history: ArrayLike) -> Self:
        """Learn from normal readings: ticks x sensors, in any mix of units, NaN for gaps.

        >>> rng = np.random.default_rng(0)
        >>> weather = rng.normal(size=(300, 1))
        >>> Baseline.fit(15 + weather + rng.normal(0, 0.1, size=(300, 12)))
        Baseline(sensors=12, rank=1, held_out_ticks=300)
        """
        scaled, level, spread, varies = _standardise(_checked_history(history))
        rank = choose_rank(scaled[:, varies], FOLDS) if varies.any() else 0
        whole = fit_factors(scaled, rank)
        kept = max(HELD_OUT_READINGS // (FOLDS * len(level)), MIN_BLOCK_TICKS)
        stretches = np.array_split(np.arange(len(scaled)), FOLDS)
        folds = [
            (fit_factors(np.delete(scaled, ticks, axis=0), rank), scaled[ticks[-kept:]])
            for ticks in stretches
        ]
        noise_sd = np.where(varies, _held_out_noise(whole, folds), 1)

        baseline = cls(whole.loadings * spread[:, None], 1, noise_sd * spread)
        baseline.mean = level + whole.mean * spread
        baseline.held_out = tuple(
            Block(
                fold.loadings / noise_sd[:, None],
                ((rows - fold.mean) / noise_sd).astype(np.float32),
            )
            for fold, rows in folds
        )
        return baseline

    @property
    def sensor_count(self) -> int:
        return len(self.mean)

    @property
    def rank(self) -> int:
        return int(self.loadings.shape[1])

    @property
    def known(self) -> Mask:
        """Which sensors have a normal level. The detector neither plans nor judges the others."""
        return np.isfinite(self.mean)

    @property
    def held_out_ticks(self) -> int:
        """How much history backs a threshold; 0 for a known model."""
        return sum(len(block.readings) for block in self.held_out)

    def normal_blocks(self, rng: np.random.Generator) -> Iterator[Block]:
        """Normal ticks without end: the held-out history over and over, or else a simulation."""
        # Copies, because arrays that crossed Ray are read-only and would be compiled for anew.
        yield from cycle(Block(b.loadings.copy(), b.readings.copy()) for b in self.held_out)
        loadings = self.loadings.copy()
        ticks = max(SIMULATED_READINGS // self.sensor_count, 1)
        while True:
            readings = rng.standard_normal((ticks, self.rank)) @ loadings.T
            readings += rng.standard_normal(readings.shape)
            yield Block(loadings, readings.astype(np.float32))

    def to_arrays(self) -> dict[str, AnyArray]:
        """Everything `from_arrays` needs, as plain numeric arrays."""
        arrays: dict[str, AnyArray] = {
            "mean": self.mean,
            "noise_sd": self.noise_sd,
            "loadings": self.loadings,
        }
        if self.held_out:
            arrays["held_out_lengths"] = np.array([len(b.readings) for b in self.held_out])
            arrays["held_out_loadings"] = np.stack([b.loadings for b in self.held_out])
            arrays["held_out_readings"] = np.vstack([b.readings for b in self.held_out])
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, AnyArray]) -> Self:
        """Rebuild exactly the baseline that `to_arrays` described."""
        try:
            baseline = cls(arrays["loadings"], 1, 1)
            sensors = baseline.sensor_count
            baseline.noise_sd = _one_each("noise_sd", arrays["noise_sd"], sensors)
            baseline.mean = np.array(arrays["mean"], dtype=np.float64).reshape(sensors)
            if "held_out_lengths" in arrays:
                readings = np.array(arrays["held_out_readings"], dtype=np.float32)
                loadings = np.array(arrays["held_out_loadings"], dtype=np.float64)
                if readings.shape[1:] != (sensors,) or loadings.shape[1:2] != (sensors,):
                    raise ValueError(f"the saved history is not for {sensors} sensors")
                blocks = np.split(readings, np.cumsum(arrays["held_out_lengths"])[:-1])
                baseline.held_out = tuple(map(Block, loadings, blocks))
        except KeyError as error:
            raise ValueError(f"the saved baseline lacks {error}") from None
        return baseline

    def __repr__(self) -> str:
        return (
            f"Baseline(sensors={self.sensor_count}, rank={self.rank}, "
            f"held_out_ticks={self.held_out_ticks})"
        )


def _one_each(name: str, value: ArrayLike, count: int) -> Floats:
    values = np.asarray(value, dtype=np.float64)
    if values.shape not in ((), (count,)) or not np.isfinite(values).all():
        raise ValueError(f"{name} must be one finite number, or {count} of them")
    return np.full(count, values)


def _checked_history(history: ArrayLike) -> Floats:
    """The ticks of `history` that hold a reading."""
    readings = np.asarray(history, dtype=np.float64)
    if readings.ndim != 2:
        raise ValueError(f"history has shape {readings.shape}; expected ticks x sensors")
    if np.isinf(readings).any():
        raise ValueError("history holds an infinite value; mark a gap with NaN")
    used = ~np.isnan(readings).all(axis=1)
    if used.sum() < MIN_TICKS:
        raise ValueError(
            f"history has {used.sum()} ticks with readings; expected {MIN_TICKS} or more"
        )
    return readings if used.all() else readings[used]


def _standardise(readings: Floats) -> tuple[Singles, Floats, Floats, Mask]:
    """Readings without their units; each sensor's level and spread; and whether it ever moved."""
    seen = ~np.isnan(readings)
    low, high = np.fmin.reduce(readings), np.fmax.reduce(readings)
    varies = high - low > 1e-12 * np.abs(high)  # anything less is rounding
    level = np.where(varies, readings.sum(axis=0, where=seen) / np.maximum(seen.sum(0), 1), high)
    # Dividing by the range first keeps the squares within single precision in any unit.
    span = np.where(varies, high - low, CONSTANT_NOISE * np.where(np.abs(high) > 0, abs(high), 1))
    scaled = np.empty(readings.shape, dtype=np.float32)
    np.divide(readings - level, span, out=scaled)
    deviation = np.where(varies, _root_mean_square(scaled), 1)
    scaled /= deviation
    return scaled, level, span * deviation, varies


def _held_out_noise(whole: Factors, folds: list[tuple[Factors, Singles]]) -> Floats:
    """The fitted noise, widened by as much as residuals are wider on data that was not fitted."""
    unseen = _root_mean_square(np.vstack([fold.residuals(rows) for fold, rows in folds]))
    fitted = _root_mean_square(np.vstack([whole.residuals(rows) for _, rows in folds]))
    widened = whole.noise_sd * unseen / np.maximum(fitted, 1e-6)
    # A sensor that moved in one stretch only would otherwise get more noise than it has spread.
    spread = _root_mean_square(
        np.vstack([rows - fold.mean.astype(np.float32) for fold, rows in folds])
    )
    return np.asarray(np.maximum(whole.noise_sd, np.minimum(widened, spread)))


def _root_mean_square(values: Singles) -> Floats:
    seen = ~np.isnan(values)
    total = np.square(values).sum(axis=0, where=seen, dtype=np.float64)
    return np.asarray(np.sqrt(total / np.maximum(seen.sum(axis=0), 1)))
