"""A field's baseline and threshold: fitting them, keeping them, and the detector they give."""

import copy
import hashlib
import json
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse

from vedette.live.health import quantity_labels
from vedette.live.history import History
from vedette.live.spec import MIN_HISTORY_TICKS, FieldSpec
from vedette.live.stored_normal import normal_readings
from vedette.store.arrays import Arrays, load_arrays, save_arrays
from vedette.store.description import Description
from vedette.store.field import Checkpoint
from vedette.store.layout import Store
from vedette.store.place import Place
from vedette.store.readings import Readings
from vedette.sweeps.reference import DAY_MS, Reference
from vedette_models import Baseline, patch_patterns, sensor_patterns
from vedette_models.cycle import MIN_DAYS
from vedette_models.detector import Steerable
from vedette_models.health import Habits, clean_history

# With fewer stations, a patch would be most of the field.
MIN_STATIONS_FOR_PATCHES = 50


@dataclass(frozen=True)
class Model:
    baseline: Baseline
    threshold: float
    habits: Habits

    def detector(self, spec: FieldSpec) -> Steerable:
        return _detector(spec, self.baseline, self.threshold)

    def adjusted(self, attributes: Arrays) -> Self:
        """With a baseline that has these attributes instead."""
        baseline = copy.copy(self.baseline)
        vars(baseline).update(attributes)
        return replace(self, baseline=baseline)

    def save(self, store: Store, field: str) -> None:
        parts = {"baseline": self.baseline.to_arrays(), "habits": self.habits.to_arrays()}
        joined = Checkpoint.of({}, **{name: Checkpoint({}, part) for name, part in parts.items()})
        save_arrays(_path(store, field), {**joined.arrays, "threshold": np.array(self.threshold)})

    @classmethod
    def load(cls, store: Store, field: str) -> Self:
        saved = Checkpoint({}, load_arrays(_path(store, field)))
        baseline, habits = saved.part("baseline").arrays, saved.part("habits").arrays
        threshold = float(saved.arrays["threshold"])
        return cls(Baseline.from_arrays(baseline), threshold, Habits.from_arrays(habits))


@dataclass(frozen=True)
class Unfit:
    """Why there is no model."""

    reason: str


def fit_field(
    spec: FieldSpec, store: Store, field: Description, learnt: range, more: list[range]
) -> tuple[Model, Reference | None] | Unfit:
    """Fit the field's history, or if it has none the stored ticks `learnt`; and then `more`."""
    history = spec.history
    if history is None:
        values = Readings(store, spec.name).read(learnt.start, learnt.stop)
        values[:, spec.sensors.retired] = np.nan
        history = History(values, field.time_of(learnt.start))
    for ticks in more:
        values = history.values
        if len(values) * spec.tick_ms >= (MIN_DAYS - 1) * DAY_MS:  # keep the time of day in step
            end_ms = history.start_ms + len(values) * spec.tick_ms
            values = values[
                : len(values) - (end_ms - field.time_of(ticks.start)) % DAY_MS // spec.tick_ms
            ]
        later = np.where(spec.sensors.retired, np.nan, normal_readings(store, field, ticks))
        history = history.with_values(np.vstack([values, later]))
    return fit_model(spec, history)


def fit_model(spec: FieldSpec, history: History) -> tuple[Model, Reference | None] | Unfit:
    given = history.values
    groups = quantity_labels(spec.sensors, given)
    clean = clean_history(given, groups, spec.sensors.low, spec.sensors.high)
    habits = Habits.fit(given, clean, groups)
    history = history.with_values(clean)
    ticks = int(np.isfinite(history.values).any(axis=1).sum())
    if ticks < MIN_HISTORY_TICKS:
        return Unfit(f"{ticks} ticks have readings, and a baseline needs {MIN_HISTORY_TICKS}")
    try:
        baseline = Baseline.fit(
            history.values, DAY_MS / spec.tick_ms, history.start_ms // spec.tick_ms
        )
        detector = _detector(spec, baseline, threshold=None)
    except ValueError as error:
        return Unfit(str(error))
    times_ms = history.start_ms + spec.tick_ms * np.arange(len(history.values))
    reference = Reference.fit(spec.sensors, history.values, times_ms, detector.revisit_ticks)
    return Model(baseline, detector.threshold, habits), reference


def calibrated(model: Model, spec: FieldSpec) -> Model:
    """The same baseline, with the threshold for another budget."""
    return replace(model, threshold=_detector(spec, model.baseline, threshold=None).threshold)


def fingerprint(spec: FieldSpec) -> str:
    """Changes when a setting changes that the model depends on."""
    settings = [spec.budget, spec.false_alarm_ticks, spec.rule, spec.learn_ticks, spec.seed]
    limits = [part.tolist() for part in spec.hub_limits()]
    digest = hashlib.sha256(
        json.dumps([*settings, spec.sensors.quantities, spec.sensors.stations, limits]).encode()
    )
    digest.update(spec.sensors.coordinates.tobytes())
    digest.update(spec.sensors.low.tobytes() + spec.sensors.high.tobytes())
    return digest.hexdigest()[:16] + (spec.history.digest[:16] if spec.history else "")


def _detector(spec: FieldSpec, baseline: Baseline, threshold: float | None) -> Steerable:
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
            if table.geographic:  # a degree of longitude shrinks towards the poles
                xy = xy * [1, np.cos(np.radians(xy[:, 0].mean()))]
            parts.append(single[:, members] @ patch_patterns(xy))
    return scipy.sparse.hstack(parts, format="csc")
