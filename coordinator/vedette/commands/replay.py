"""`vedette replay`: turns a recording and some flags into a site, and plays it."""

import shlex
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from vedette.commands.console import say, show
from vedette.commands.running import play, require_new_store
from vedette.errors import InputError
from vedette.inputs.hints import Hints
from vedette.inputs.history import read_history
from vedette.inputs.recording import Recording, read_recording, without_empty_sensors
from vedette.inputs.sensor_table import SensorTable
from vedette.inputs.sensors import describe_sensors, table_beside
from vedette.inputs.settings import (
    blame,
    parse_false_alarm_ticks,
    parse_interval,
    parse_learn_ticks,
    parse_rule,
)
from vedette.inputs.spans import parse_budget, plural
from vedette.live.spec import (
    DEFAULT_RULE,
    MIN_HISTORY_TICKS,
    SWEEPS_PER_RECORDING,
    FieldSpec,
    Replay,
    SiteSpec,
)
from vedette.store.layout import Store

DEFAULT_HUBS, SENSORS_PER_HUB = 2, 2500
# Each is a process.
MAX_HUBS = 200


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
    hubs: int | None = None


def run_replay(options: ReplayOptions, out: Path, direct: bool) -> None:
    require_new_store(out)
    recording, field = load_replay(options)
    play(SiteSpec("replay", Store(out), (field,)), recording.values, direct)
    show(f"To review the alarms: vedette review {shlex.quote(str(out))}")


def load_replay(options: ReplayOptions) -> tuple[Recording, FieldSpec]:
    """Prints what was understood, once all of it is sound."""
    recording = read_recording(options.readings, options.quantities, options.hints)
    recording = without_empty_sensors(recording)
    table = options.sensors or table_beside(recording)
    field = _field(options, recording, describe_sensors(recording, table))
    notes = [*recording.notes, *(field.history.notes if field.history else ())]
    if table:
        placed = np.isfinite(field.sensors.coordinates).all(axis=1).sum()
        notes.append(f"sensor table: {table}, which places {placed:,} of the sensors (--sensors)")
    for note in notes:
        say(note)
    return recording, field


def _field(options: ReplayOptions, recording: Recording, sensors: SensorTable) -> FieldSpec:
    tick_ms = recording.tick_ms
    with blame("--hubs"):
        sensors = spread_over_hubs(sensors, options.hubs)
    with blame("--budget"):
        budget = parse_budget(options.budget, len(sensors))
    with blame("--false-alarm-every"):
        false_alarm_ticks = parse_false_alarm_ticks(options.false_alarm_every, tick_ms)
    with blame("--rule"):
        rule = parse_rule(options.rule or DEFAULT_RULE)
    if options.history and options.learn:
        raise InputError("--history and --learn both say what is normal; give only one")
    learn_ticks = 0 if options.history else _learn_ticks(options, recording)
    with blame("--sweep-every"):
        usual = max((len(recording.values) - learn_ticks) // SWEEPS_PER_RECORDING, 1)
        sweep_ticks = parse_interval(options.sweep_every or usual, tick_ms)
    history = None
    if options.history:
        own_tick_ms = tick_ms if recording.timed else None
        history = read_history(
            options.history, sensors, own_tick_ms, options.quantities, options.hints
        )
    with blame("--hub-budget"):
        sizes = Counter(sensors.hubs if options.hub_budget else ())
        hub_budgets = {hub: parse_budget(options.hub_budget or 0, n) for hub, n in sizes.items()}
    spec = FieldSpec(
        name="main",
        sensors=sensors,
        tick_ms=tick_ms,
        budget=budget,
        false_alarm_ticks=false_alarm_ticks,
        history=history,
        learn_ticks=learn_ticks,
        sweep_ticks=sweep_ticks,
        rule=rule,
        seed=options.seed,
        replay=Replay(recording.start_ms, len(recording.values)),
        hub_budgets=hub_budgets,
    )
    with blame("--refit-every"):
        every = options.refit_every or spec.usual_refit_ticks
        return replace(spec, refit_ticks=parse_interval(every, tick_ms))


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
            f"give more than {MIN_HISTORY_TICKS}, or a --history"
        )
    if options.learn is None:
        return max(ticks // 3, MIN_HISTORY_TICKS)
    with blame("--learn"):
        learn = parse_learn_ticks(options.learn, recording.tick_ms)
        if learn >= ticks:
            raise ValueError(f"{learn} ticks leave none to watch; the recording has {ticks}")
    return learn
