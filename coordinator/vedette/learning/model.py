"""A field's model: how it is kept in the store, and the detector that it gives."""

import copy
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import scipy.sparse

from vedette.config.spec import FieldSpec
from vedette.sensors import flattened
from vedette.store.arrays import Arrays, load_arrays, save_arrays
from vedette.store.backends.place import Place
from vedette.store.checkpoint import Checkpoint
from vedette.store.layout import Store
from vedette.sweeps.healthy import save_limits
from vedette.sweeps.reference import Reference
from vedette_models import Baseline, patch_patterns, sensor_patterns
from vedette_models.arrays import Floats
from vedette_models.baseline.rehearsal import Block
from vedette_models.detection.steerable import Steerable
from vedette_models.formats import BASELINE
from vedette_models.health import Habits
from vedette_models.signals import Signals

# With fewer stations, a patch would be most of the field.
MIN_STATIONS_FOR_PATCHES = 50


@dataclass(frozen=True)
class SelfCheck:
    """What the detector raised when it was run on its own history, if that was too much."""

    alarms: int = 0
    ticks: int = 0
    blamed: tuple[int, ...] = ()  # the sensors that those alarms name most


@dataclass(frozen=True)
class Model:
    baseline: Baseline
    threshold: float
    habits: Habits
    signals: Signals
    check: SelfCheck = SelfCheck()
    leeway: tuple[float, ...] = ()  # that each kind of evidence starts with, if not 1
    steps: Floats = field(default_factory=lambda: np.zeros(0))  # see `bands.fit_steps`

    @property
    def outdated(self) -> bool:
        """Whether it was fitted by a version that did not learn kinds and rarities."""
        return not len(self.baseline.quantiles)

    def detector(self, spec: FieldSpec) -> Steerable:
        detector = build_detector(spec, self.baseline, self.threshold)
        detector.leeway[:] = self.leeway or 1
        return detector

    def adjusted(self, arrays: Arrays) -> Self:
        """With a baseline in which these arrays replace those saved under the same keys."""
        baseline = copy.copy(self.baseline) if arrays else self.baseline
        for key, array in arrays.items():
            setattr(baseline, BASELINE.keys[key], array)
        return replace(self, baseline=baseline)

    def save(self, store: Store, field: str) -> None:
        parts = {
            "baseline": self.baseline.to_arrays(),
            "habits": self.habits.to_arrays(),
            "signals": self.signals.to_arrays(),
        }
        joined = Checkpoint.of({}, **{name: Checkpoint({}, part) for name, part in parts.items()})
        check = np.array([self.check.alarms, self.check.ticks, *self.check.blamed])
        own = {
            "threshold": np.array(self.threshold),
            "check": check,
            "leeway": np.array(self.leeway),
            "steps": self.steps,
        }
        save_arrays(_path(store, field), {**joined.arrays, **own})

    @classmethod
    def load(cls, store: Store, field: str) -> Self:
        saved = Checkpoint({}, load_arrays(_path(store, field)))
        baseline = Baseline.from_arrays(saved.part("baseline").arrays)
        habits = Habits.from_arrays(saved.part("habits").arrays)
        # Format 1 has no signals, check, leeway or steps.
        kinds = saved.part("signals").arrays
        signals = Signals.from_arrays(kinds) if kinds else Signals.levels(baseline.sensor_count)
        alarms, ticks, *blamed = saved.arrays.get("check", np.zeros(2, int)).tolist()
        check = SelfCheck(alarms, ticks, tuple(blamed))
        leeway = tuple(saved.arrays.get("leeway", np.zeros(0)).tolist())
        threshold, steps = float(saved.arrays["threshold"]), saved.arrays.get("steps", np.zeros(0))
        return cls(baseline, threshold, habits, signals, check, leeway, steps)


@dataclass(frozen=True)
class Fitted:
    """All that a fit gives: the detector's model, and what sweeps judge against."""

    model: Model
    reference: Reference | None  # None for a field that cannot be swept

    def save(self, store: Store, field: str) -> None:
        self.model.save(store, field)
        save_limits(store, field, self.model.habits.limits)
        if self.reference:
            self.reference.save(store, field)

    @classmethod
    def load(cls, store: Store, field: str) -> Self:
        return cls(Model.load(store, field), Reference.load(store, field))

    def for_watching(self) -> Self:
        """A copy to keep in memory, and never to save: its held-out history has only its length.

        That history has set the threshold, and is a fifth of what a wide field would hold.
        """
        baseline = copy.copy(self.model.baseline)
        none, ticks = np.zeros(0), baseline.held_out_ticks
        lengths = Block(np.zeros((0, 0)), none, none, np.zeros((ticks, 0), np.float32))
        baseline.held_out = (lengths,) if ticks else ()
        return replace(self, model=replace(self.model, baseline=baseline))


def build_detector(spec: FieldSpec, baseline: Baseline, threshold: float | None) -> Steerable:
    hubs, hub_budgets = spec.hub_limits()
    return Steerable(
        baseline,
        budget=spec.budget,
        patterns=_patterns(spec),
        arl0=spec.false_alarm_ticks,
        rule=spec.rule,
        seed=spec.seed,
        threshold=threshold,
        hubs=hubs,
        hub_budgets=hub_budgets,
    )


def _path(store: Store, field: str) -> Place:
    return store.field(field) / "model.npz"


def _patterns(spec: FieldSpec) -> scipy.sparse.sparray:
    """One pattern per sensor, and patches of neighbours that measure the same quantity."""
    table = spec.sensors
    single = sensor_patterns(len(table)).tocsc()
    located = np.isfinite(table.coordinates).all(axis=1)
    quantities = np.array(table.quantities)
    parts = [single]
    for quantity in dict.fromkeys(table.quantities):
        members = np.flatnonzero(located & (quantities == quantity))
        if len(members) >= MIN_STATIONS_FOR_PATCHES:
            xy = table.coordinates[members]
            xy = flattened(xy) if table.geographic else xy
            parts.append(single[:, members] @ patch_patterns(xy))
    return scipy.sparse.hstack(parts, format="csc")
