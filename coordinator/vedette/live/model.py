"""A field's baseline and threshold: fitting them, keeping them, and the detector they give."""

import hashlib
import json
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse

from vedette.live.health import quantity_labels
from vedette.live.spec import MIN_HISTORY_TICKS, FieldSpec, History
from vedette.store.description import Description
from vedette.store.field import Arrays
from vedette.store.layout import Store
from vedette.store.readings import Readings
from vedette.sweeps.reference import Reference
from vedette_models import Baseline, Detector, patch_patterns, sensor_patterns
from vedette_models.health import Habits, clean_history

# With fewer stations, a patch would be most of the field.
MIN_STATIONS_FOR_PATCHES = 50


@dataclass(frozen=True)
class Model:
    baseline: Baseline
    threshold: float
    habits: Habits

    def detector(self, spec: FieldSpec) -> Detector:
        return _detector(spec, self.baseline, self.threshold)

    def to_arrays(self) -> Arrays:
        habits = {f"habits.{name}": array for name, array in self.habits.to_arrays().items()}
        return self.baseline.to_arrays() | habits | {"threshold": np.array(self.threshold)}

    @classmethod
    def from_arrays(cls, saved: Arrays) -> Self:
        arrays = dict(saved)
        threshold = float(arrays.pop("threshold"))
        habits = {n.partition(".")[2]: arrays.pop(n) for n in saved if n.startswith("habits.")}
        return cls(Baseline.from_arrays(arrays), threshold, Habits.from_arrays(habits))


@dataclass(frozen=True)
class Unfit:
    """Why there is no model."""

    reason: str


def fit_model(
    spec: FieldSpec, store: Store, field: Description, learnt: range
) -> tuple[Model, Reference | None] | Unfit:
    """Fit the field's history, or if it has none, the stored ticks `learnt`."""
    history = spec.history or History(
        Readings(store, spec.name).read(learnt.start, learnt.stop), field.time_of(learnt.start)
    )
    groups = quantity_labels(spec.sensors, history.values)
    clean = clean_history(history.values, groups, spec.sensors.low, spec.sensors.high)
    habits = Habits.fit(history.values, clean, groups)
    history = replace(history, values=clean)
    ticks = int(np.isfinite(history.values).any(axis=1).sum())
    if ticks < MIN_HISTORY_TICKS:
        return Unfit(f"{ticks} ticks have readings, and a baseline needs {MIN_HISTORY_TICKS}")
    try:
        baseline = Baseline.fit(history.values)
        detector = _detector(spec, baseline, threshold=None)
    except ValueError as error:
        return Unfit(str(error))
    times_ms = history.start_ms + spec.tick_ms * np.arange(len(history.values))
    reference = Reference.fit(spec.sensors, history.values, times_ms, detector.revisit_ticks)
    return Model(baseline, detector.threshold, habits), reference


def fingerprint(spec: FieldSpec) -> str:
    """Changes when a setting changes that the model depends on."""
    settings = [spec.budget, spec.false_alarm_ticks, spec.rule, spec.learn_ticks, spec.seed]
    digest = hashlib.sha256(
        json.dumps([*settings, spec.sensors.quantities, spec.sensors.stations]).encode()
    )
    digest.update(spec.sensors.coordinates.tobytes())
    digest.update(spec.sensors.low.tobytes() + spec.sensors.high.tobytes())
    if spec.history is not None:
        digest.update(spec.history.values.tobytes())
    return digest.hexdigest()[:16]


def _detector(spec: FieldSpec, baseline: Baseline, threshold: float | None) -> Detector:
    return Detector(
        baseline,
        budget=spec.budget,
        patterns=_patterns(spec),
        arl0=spec.false_alarm_ticks,
        rule=spec.rule,
        seed=spec.seed,
        threshold=threshold,
    )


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
            if table.geographic:  # a degree of longitude shrinks towards the poles
                xy = xy * [1, np.cos(np.radians(xy[:, 0].mean()))]
            parts.append(single[:, members] @ patch_patterns(xy))
    return scipy.sparse.hstack(parts, format="csc")
