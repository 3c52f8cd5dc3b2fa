"""Fits a field's model to its history."""

import hashlib
import json
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from vedette.config.spec import FieldSpec
from vedette.learning.model import Fitted, Model, build_detector
from vedette.learning.normal_readings import normal_readings
from vedette.sensors import SensorTable
from vedette.spans import DAY_MS
from vedette.store.description import StoredField
from vedette.store.history import MIN_HISTORY_TICKS, History
from vedette.store.layout import Store
from vedette.store.readings import ReadingsReader
from vedette.sweeps.reference import Reference
from vedette_models import Baseline
from vedette_models.arrays import Indices
from vedette_models.baseline.cycle import MIN_DAYS
from vedette_models.errors import TooLittleData
from vedette_models.health import Habits, alike, clean_history

ALIKE_SAMPLE = 200  # sensors


@dataclass(frozen=True)
class Unfit:
    """Why there is no model."""

    reason: str


def fit_field(
    spec: FieldSpec, store: Store, field: StoredField, learnt: range, more: list[range]
) -> Fitted | Unfit:
    """Fit the field's history, or if it has none the stored ticks `learnt`; and then `more`."""
    history = spec.history
    if history is None:
        values = ReadingsReader(store, spec.name).read(learnt.start, learnt.stop)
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


def fit_model(spec: FieldSpec, history: History) -> Fitted | Unfit:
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
        detector = build_detector(spec, baseline, threshold=None)
    except TooLittleData as error:
        return Unfit(str(error))
    times_ms = history.start_ms + spec.tick_ms * np.arange(len(history.values))
    reference = Reference.fit(spec.sensors, history.values, times_ms, detector.revisit_ticks)
    return Fitted(Model(baseline, detector.threshold, habits), reference)


def calibrated(model: Model, spec: FieldSpec) -> Model:
    """The same baseline, with the threshold for another budget."""
    return replace(model, threshold=build_detector(spec, model.baseline, threshold=None).threshold)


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


def quantity_labels(table: SensorTable, history: NDArray[np.float64]) -> Indices:
    """Equal for peers. Sensors with no quantity are peers only if they evidently measure one."""
    quantities = np.array(table.quantities)
    labels = np.unique(quantities, return_inverse=True)[1]
    unnamed = np.flatnonzero(quantities == "")
    sample = unnamed[:: len(unnamed) // ALIKE_SAMPLE + 1]
    if len(unnamed) and not alike(history[:, sample]):
        labels[unnamed] = -1
    return labels
