"""What normal looks like."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import cycle
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from vedette_models.arrays import AnyArray, Floats, Indices, Mask
from vedette_models.baseline.fit import Fit, checked_history, fit_history
from vedette_models.baseline.kalman import Dynamics
from vedette_models.baseline.log_scale import off_log_scale, on_log_scale
from vedette_models.baseline.rarity import CHANCES, VIEWS
from vedette_models.baseline.rehearsal import Block
from vedette_models.formats import BASELINE, BLOCK
from vedette_models.health import clean_history
from vedette_models.routine import Calendar, no_routine, routine_at

LARGEST_DEVIATION = 1e9  # readings are clipped to this many noise deviations, so nothing overflows
SIMULATED_READINGS = 100_000  # in one block


class Baseline:
    """A tick is `mean`, plus `background` times independent normal scores, plus noise.

    Give a known model, with `background` as sensors x rank, or learn one with `fit`. A fitted
    baseline also has memory from tick to tick, heavy tails and perhaps a routine.

    >>> Baseline(background=np.ones((30, 1)), background_sd=0.3, noise_sd=0.05)
    Baseline(sensors=30, rank=1, held_out_ticks=0)

    Attributes:
        mean: each sensor's normal level; NaN for one that the history never showed.
        noise_sd: each sensor's noise, in its own unit. For a sensor whose noise grows with its
            level, both are of the logarithm of its readings.
        loadings: sensors x rank, the background's deviation in noise deviations.

    The other attributes are internal, and `fit.Fit` describes them.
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
        self.log_offset = np.full(sensors, np.nan)
        self.routine, self.noise_routine = no_routine(sensors), no_routine(sensors)
        self.clock_changes = Calendar().changes
        self.quantiles = np.zeros((0, VIEWS, 2, len(CHANCES)), np.float32)
        self.period, self.next_tick = 1.0, 0
        self.groups, self.restless = np.zeros(sensors, np.int64), np.zeros(1, bool)
        self.score_memory = np.zeros(rank)
        self.own_share, self.own_memory, self.tail = np.zeros((3, sensors))
        self.spread, self.wander, self.unit = np.ones((3, sensors))
        # How far refits have moved each sensor's own level, and scaled the field's noise.
        self.level_drift, self.noise_growth = np.zeros(sensors), np.ones(sensors)
        self.held_out: tuple[Block, ...] = ()

    @classmethod
    def fit(cls, history: ArrayLike, period: float | None = None, start: int = 0) -> Self:
        """Learn from normal readings: ticks x sensors, in any mix of units, NaN for gaps.

        With `period`, the ticks in a day, a daily or weekly routine is learnt if the history shows
        one. Its first row is tick `start`, and a detector goes on from its last unless told.

        >>> rng = np.random.default_rng(0)
        >>> weather = rng.normal(size=(300, 1))
        >>> Baseline.fit(15 + weather + rng.normal(0, 0.1, size=(300, 12)))
        Baseline(sensors=12, rank=1, held_out_ticks=300)
        """
        readings = clean_history(checked_history(history, period))
        return cls._of(fit_history(readings, Calendar(float(period or 1)), start))

    @classmethod
    def _of(cls, fit: Fit) -> Self:
        baseline = cls(fit.loadings, 1, 1)
        vars(baseline).update(vars(fit))
        return baseline

    @property
    def sensor_count(self) -> int:
        return len(self.mean)

    @property
    def rank(self) -> int:
        return int(self.loadings.shape[1])

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.period, self.clock_changes)

    @property
    def known(self) -> Mask:
        """Which sensors have a normal level. The detector does not judge the others."""
        return np.isfinite(self.mean)

    @property
    def held_out_ticks(self) -> int:
        """How much history backs a threshold; 0 for a known model."""
        return sum(len(block.readings) for block in self.held_out)

    def deviations(self, readings: Floats, start: int) -> Floats:
        """Ticks x sensors from tick `start`, as noise deviations from `mean` and the routine."""
        found = (on_log_scale(readings, self.log_offset) - self.mean) / self.noise_sd
        if self.routine.size:
            found -= routine_at(self.routine, self.calendar.days(start + np.arange(len(readings))))
        return np.asarray(found.clip(-LARGEST_DEVIATION, LARGEST_DEVIATION))

    def readings(self, sensors: Indices, deviations: Floats, tick: int) -> Floats:
        """The other way: what these sensors would read at one tick."""
        if self.routine.size:
            days = self.calendar.days(np.array([tick]))
            deviations = deviations + routine_at(self.routine, days, sensors)[0]
        found = self.mean[sensors] + deviations * self.noise_sd[sensors]
        return off_log_scale(found, self.log_offset[sensors])

    def dynamics(self, block: Block | None = None) -> Dynamics:
        """For kernels: copies, as arrays that crossed Ray are read-only and would recompile."""
        background = block or self
        parts = (background.loadings, background.score_memory, self.own_share, self.own_memory)
        return Dynamics(*(part.copy() for part in parts))

    def normal_blocks(self, rng: np.random.Generator) -> Iterator[Block]:
        """Normal ticks without end: the held-out history over and over, or else a simulation."""
        yield from cycle(replace(b, readings=b.readings.copy()) for b in self.held_out)
        ticks = max(SIMULATED_READINGS // self.sensor_count, 1)
        while True:
            readings = rng.standard_normal((ticks, self.rank)) @ self.loadings.T
            readings += rng.standard_normal(readings.shape)
            yield Block(self.loadings, self.score_memory, self.wander, readings.astype(np.float32))

    def to_arrays(self) -> dict[str, AnyArray]:
        """Everything `from_arrays` needs, as plain numeric arrays."""
        arrays = BASELINE.pack(self)
        for index, block in enumerate(self.held_out):
            arrays |= {f"block{index}_{key}": part for key, part in BLOCK.pack(block).items()}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, AnyArray]) -> Self:
        """Rebuild the baseline that `to_arrays` described, in this or an earlier version."""
        values = BASELINE.unpack(arrays)
        baseline = cls(values["loadings"], 1, 1)
        for key, name in BASELINE.keys.items():
            blank = np.asarray(getattr(baseline, name))
            saved = np.array(values[name], dtype=blank.dtype)
            # What a known model leaves empty, and the list of groups, may have any length.
            any_length = not blank.size or name == "restless"
            if saved.ndim != blank.ndim or not (any_length or saved.shape == blank.shape):
                raise ValueError(f"the saved {key!r} does not fit the saved loadings")
            setattr(baseline, name, saved if saved.ndim else saved.item())
        while f"{(prefix := f'block{len(baseline.held_out)}_')}readings" in arrays:
            own = {k.removeprefix(prefix): arrays[k] for k in arrays if k.startswith(prefix)}
            baseline.held_out += (Block(**BLOCK.unpack(own)),)
        return baseline

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the stored keys too, so that it goes through the same migrations."""
        return BASELINE.pack(self) | {"held_out": self.held_out}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.held_out = state.pop("held_out")
        vars(self).update(BASELINE.unpack(state))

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


def fit_baseline(
    clean: Floats, calendar: Calendar, start: int, groups: Indices | None = None
) -> Baseline:
    """As `Baseline.fit`, for a site, which knows its clock and its quantities, and has cleaned
    its own history.
    """
    return Baseline._of(fit_history(clean, calendar, start, groups))
