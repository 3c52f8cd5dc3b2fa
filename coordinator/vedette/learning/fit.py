"""Fits a field's model to its history."""

import hashlib
import json
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from vedette.alarms.silenced_cells import committed_rules, silenced_table
from vedette.config.spec import FieldSpec
from vedette.learning.bands import fit_steps
from vedette.learning.calendar import calendar_of
from vedette.learning.dry_run import DryRun
from vedette.learning.model import Fitted, Model, SelfCheck, build_detector
from vedette.learning.normal_readings import normal_readings
from vedette.learning.rota import Rota
from vedette.learning.signals import kinds_of
from vedette.spans import DAY_MS
from vedette.store.description import StoredField
from vedette.store.history import MIN_HISTORY_TICKS, History
from vedette.store.layout import Store
from vedette.store.readings import ReadingsReader
from vedette.sweeps.reference import Reference
from vedette_models.arrays import Floats, Mask
from vedette_models.baseline.model import fit_baseline
from vedette_models.errors import TooLittleData
from vedette_models.health import Habits, clean_history
from vedette_models.health.columns import peer_groups
from vedette_models.health.gaps import Gaps
from vedette_models.routine import MIN_DAYS, WEEK
from vedette_models.signals import IGNORE, LEVEL, Signals

CHECKED_TICKS, CHECKED_CELLS = 5000, 4_000_000  # of the history's newest, on which it is tried
CHANCE_DEVIATIONS = 2  # by which a count of alarms may pass the promise by chance
TRIALS = 2
MOST_BLAMED = 3


@dataclass(frozen=True)
class Unfit:
    """Why there is no model."""

    reason: str


def fit_field(
    spec: FieldSpec, store: Store, field: StoredField, learnt: range, more: list[range]
) -> Fitted | Unfit:
    """Fit the field's history, or if it has none the stored ticks `learnt`; and then `more`."""
    history, rules = spec.history, committed_rules(store, spec.name)
    stored: dict[int, range] = {}  # ticks, by the row of the history at which they begin
    if history is None:
        values = ReadingsReader(store, spec.name).read(learnt.start, learnt.stop)
        values[:, spec.sensors.retired] = np.nan
        history, stored[0] = History(values, field.time_of(learnt.start)), learnt[: len(values)]
    for ticks in more:
        values = history.values
        if len(values) * spec.tick_ms >= (MIN_DAYS - 1) * DAY_MS:  # keep the routine in step
            end_ms = history.start_ms + len(values) * spec.tick_ms
            gap = (field.time_of(ticks.start) - end_ms) % (WEEK * DAY_MS) // spec.tick_ms
            values = np.vstack([values, np.full((gap, values.shape[1]), np.nan)])
        later = np.where(spec.sensors.retired, np.nan, normal_readings(store, field, ticks))
        history, stored[len(values)] = history.with_values(np.vstack([values, later])), ticks
    if not (rules and stored):
        return fit_model(spec, history)
    silenced = np.zeros(history.values.shape, bool)
    for row, ticks in stored.items():
        silenced[row : row + len(ticks)] = silenced_table(rules, field, ticks)
    history.values[silenced] = np.nan  # with stored ticks in it, the array is this function's own
    return fit_model(spec, history, silenced if silenced.any() else None)


def fit_model(spec: FieldSpec, history: History, silenced: Mask | None = None) -> Fitted | Unfit:
    """The history's `silenced` cells are blank, which says nothing of how often sensors answer."""
    given, table = history.values, spec.sensors
    start, calendar = history.start_ms // spec.tick_ms, calendar_of(spec, history.start_ms)
    found = kinds_of(table, given)
    clean = clean_history(given, found.groups, table.low, table.high, found.kinds)
    days = calendar.days(start + np.arange(len(given)))
    habits = Habits.fit(given, clean, found.groups, found.kinds, days)
    if silenced is not None:
        gaps = Gaps.fit(np.where(silenced, 0, given), peer_groups(found.groups), days)
        gaps.misses[found.kinds == IGNORE] = np.inf
        habits = replace(habits, gaps=gaps)
    del given  # a large field's memory goes on copies of its history
    signals = Signals.fit(clean, found.kinds, found.bursty, peer_groups(found.groups))
    ticks = int(np.isfinite(clean).any(axis=1).sum())
    if ticks < MIN_HISTORY_TICKS:
        return Unfit(f"{ticks} ticks have readings, and a baseline needs {MIN_HISTORY_TICKS}")
    named = np.where(np.array(table.quantities) == "", -1, found.groups)
    turn = max(len(table) / spec.budget, 1)
    try:
        baseline = fit_baseline(signals.as_if_polled(clean, turn), calendar, start, named)
        model = calibrated(Model(baseline, 0.0, habits, signals), spec, clean, start)
    except TooLittleData as error:
        return Unfit(str(error))
    # Sweeps compare levels. A total, an angle or a shower says nothing of its neighbour's.
    levels = np.where(found.kinds == LEVEL, clean, np.nan) if found.kinds.any() else clean
    times_ms = history.start_ms + spec.tick_ms * np.arange(len(clean))
    return Fitted(model, Reference.fit(table, levels, times_ms, model.detector(spec).revisit_ticks))


def calibrated(model: Model, spec: FieldSpec, history: Floats, start: int) -> Model:
    """The model with bands and a threshold for this field, which has been tried on the history.

    The detector sets the threshold from held-out history. The whole loop, episodes and all, then
    runs on the history, and each kind of evidence keeps the leeway that it needed. If a run with
    those leeways still raises clearly more than is promised, the model says so.
    """
    threshold = build_detector(spec, model.baseline, None).threshold
    rows = history[-min(CHECKED_TICKS, CHECKED_CELLS // history.shape[1]) :]
    steps = fit_steps(rows, model.signals.kinds, Rota(spec).turn)
    model = replace(model, threshold=threshold, check=SelfCheck(), leeway=(), steps=steps)
    promised = len(rows) / spec.false_alarm_ticks
    for _ in range(TRIALS):
        run = DryRun(spec, model, start + len(history) - len(rows))
        for row in rows:
            run.step(row)
        # The baseline has seen these ticks, so a quiet run is no reason to lower a leeway.
        model = replace(model, leeway=tuple(run.leeway.clip(min=1).tolist()))
        if len(run.episodes) <= promised + CHANCE_DEVIATIONS * (np.sqrt(promised) + 1):
            return model
    named = Counter(episode.sensors[0] for episode in run.episodes.values())
    blamed = tuple(sensor for sensor, _ in named.most_common(MOST_BLAMED))
    return replace(model, check=SelfCheck(len(run.episodes), len(rows), blamed))


def fingerprint(spec: FieldSpec) -> str:
    """Changes when a setting changes that the model depends on."""
    settings = [spec.budget, spec.false_alarm_ticks, spec.rule, spec.learn_ticks, spec.seed]
    limits = [part.tolist() for part in spec.hub_limits()]
    digest = hashlib.sha256(
        json.dumps([*settings, spec.sensors.quantities, spec.sensors.stations, limits]).encode()
    )
    digest.update(spec.sensors.coordinates.tobytes())
    digest.update(spec.sensors.low.tobytes() + spec.sensors.high.tobytes())
    if spec.timezone or any(spec.sensors.kinds):  # if unset, the result is as in format 1
        digest.update(json.dumps([spec.timezone, spec.sensors.kinds]).encode())
    return digest.hexdigest()[:16] + (spec.history.digest[:16] if spec.history else "")
