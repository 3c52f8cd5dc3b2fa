"""Turns a recording and the flags of `replay`, `init` or `budget` into a field."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from vedette.config.field import (
    FieldSettings,
    build_field,
    parse_learn_ticks,
)
from vedette.config.spec import BACKING, DEFAULT_RULE, SWEEPS_PER_RECORDING, FieldSpec, Replay
from vedette.errors import InputError, blame
from vedette.inputs.history_file import read_history
from vedette.inputs.recording import Recording, read_recording, without_empty_sensors
from vedette.inputs.sensor_file import describe_sensors, table_beside, unmatched_ids
from vedette.inputs.tables.hints import Hints
from vedette.sensors import SensorTable
from vedette.store.history import MIN_HISTORY_TICKS, History
from vedette.wording import plural, warning

DEFAULT_HUBS, SENSORS_PER_HUB = 2, 2500
# Each is a process.
MAX_HUBS = 200
# A history shorter than this backs no better than one false alarm in 40 ticks.
SHORT_HISTORY_TICKS = 200


@dataclass(frozen=True)
class ReplayOptions:
    readings: Path
    history: Path | None
    learn: str | None
    sensors: Path | None
    quantities: list[str]
    false_alarm_every: str
    seed: int
    hints: Hints
    budget: str = "25%"
    hub_budget: str | None = None
    rule: str | None = None
    sweep_every: str | None = None
    refit_every: str | None = None
    report_every: str | None = None
    hubs: int | None = None


def read_replay(options: ReplayOptions) -> tuple[Recording, FieldSpec, list[str]]:
    """The recording, the field that plays it, and notes on what was understood of the files."""
    recording = read_recording(options.readings, options.quantities, options.hints)
    recording = without_empty_sensors(recording)
    table = options.sensors or table_beside(recording)
    field = _field(options, recording, describe_sensors(recording, table))
    notes = [*recording.notes, *(field.history.notes if field.history else ())]
    if table:
        placed = np.isfinite(field.sensors.coordinates).all(axis=1).sum()
        aside = options.hints.aside("sensors")
        notes.append(f"sensor table: {table}, which places {placed:,} of the sensors{aside}")
        notes += unmatched_ids(recording, table)
    if np.isnan(recording.values).all(axis=0).any():
        note = "a sensor with no values is still watched, so expect a `silent` alarm"
        notes.append(warning(f"{note}; {options.hints.flag('ignore')} leaves it out"))
    return recording, field, notes + _too_short(field, options.hints)


def _too_short(field: FieldSpec, hints: Hints) -> list[str]:
    if field.history_ticks >= SHORT_HISTORY_TICKS:
        return []
    wanted = BACKING * field.false_alarm_ticks
    return [
        warning(
            f"{field.history_ticks} ticks are too few to learn what is normal, so expect false "
            f"alarms. For results that you can trust, give a longer recording or a "
            f"{hints.flag('history')}; {wanted:,} ticks back the false-alarm rate."
        )
    ]


def _field(options: ReplayOptions, recording: Recording, sensors: SensorTable) -> FieldSpec:
    tick_ms, ticks = recording.tick_ms, len(recording.values)
    flag = options.hints.flag
    with blame(flag("hubs")):
        sensors = spread_over_hubs(sensors, options.hubs)
    if options.history and options.learn:
        raise InputError(
            f"{flag('history')} and {flag('learn')} both say what is normal; give only one"
        )
    learn = None if options.history else _learn_ticks(options, recording)
    settings = FieldSettings(
        budget=options.budget,
        false_alarm_every=options.false_alarm_every,
        sweep_every=options.sweep_every or max((ticks - (learn or 0)) // SWEEPS_PER_RECORDING, 1),
        learn=learn,
        refit_every=options.refit_every or None,
        report_every=options.report_every,
        rule=options.rule or DEFAULT_RULE,
        seed=options.seed,
        timezone=options.hints.timezone,
        hub_budgets=dict.fromkeys(sensors.hubs, options.hub_budget) if options.hub_budget else {},
    )

    def history() -> History | None:
        if options.history is None:
            return None
        own_ms = tick_ms if recording.timed else None
        return read_history(options.history, sensors, own_ms, options.quantities, options.hints)

    def place(setting: str) -> str:
        return flag("hub_budget" if setting.startswith("hub_budgets.") else setting)

    replay = Replay(recording.start_ms, ticks)
    return build_field("main", sensors, tick_ms, settings, place, history, replay)


def spread_over_hubs(sensors: SensorTable, hubs: int | None) -> SensorTable:
    """Keep the table's hubs unless told a number. Otherwise give each hub a run of sensors."""
    if hubs is None and all(sensors.hubs):
        return sensors
    count, most = len(sensors), min(len(sensors), MAX_HUBS)
    hubs = min(max(DEFAULT_HUBS, count // SENSORS_PER_HUB), count) if hubs is None else hubs
    if not 1 <= hubs <= most:
        raise ValueError(f"{hubs} will not do for {plural(count, 'sensor')}; give 1 to {most}")
    return replace(sensors, hubs=tuple(f"hub-{1 + i * hubs // count}" for i in range(count)))


def _learn_ticks(options: ReplayOptions, recording: Recording) -> int:
    ticks = len(recording.values)
    if ticks <= MIN_HISTORY_TICKS:
        raise InputError(
            f"{options.readings}: {plural(ticks, 'tick')} cannot be both learnt and watched; "
            f"give more than {MIN_HISTORY_TICKS}, or a {options.hints.flag('history')}"
        )
    if options.learn is None:
        return max(ticks // 3, MIN_HISTORY_TICKS)
    with blame(options.hints.flag("learn")):
        learn = parse_learn_ticks(options.learn, recording.tick_ms)
        if learn >= ticks:
            raise ValueError(f"{learn} ticks leave none to watch; the recording has {ticks}")
    return learn
