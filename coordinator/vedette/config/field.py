"""Builds a field from its settings, whether they come from site.toml or from flags."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from vedette.config.spec import DEFAULT_RULE, MIN_FALSE_ALARM_TICKS, FieldSpec, Replay
from vedette.errors import blame
from vedette.sensors import SensorTable
from vedette.spans import parse_budget, parse_span, parse_ticks
from vedette.store.history import MIN_HISTORY_TICKS, History
from vedette.wording import list_some, quote
from vedette_edge.protocol import NAME
from vedette_models.detection.arguments import RULES

MIN_TICK_MS = 10


@dataclass(frozen=True)
class FieldSettings:
    """A field's settings as a user wrote them. docs/operate/configuration.md explains each."""

    budget: int | str
    false_alarm_every: int | str
    sweep_every: int | str
    learn: int | str | None = None
    refit_every: int | str | None = None
    keep: str | None = None
    report_every: int | str | None = None
    rule: str = DEFAULT_RULE
    seed: int = 0
    sweep_reads_all: bool = False
    timezone: str | None = None
    hub_budgets: Mapping[str, int | str] = field(default_factory=dict)


def build_field(
    name: str,
    sensors: SensorTable,
    tick_ms: int,
    settings: FieldSettings,
    place: Callable[[str], str],
    read_history: Callable[[], History | None],
    replay: Replay | None = None,
) -> FieldSpec:
    """Check the settings and turn them into ticks and counts.

    `place` says where the user wrote a setting, for errors. The history can be slow to read, so
    that waits until the other settings have proved sound.
    """
    with blame(place("budget")):
        budget = parse_budget(settings.budget, len(sensors))
    with blame(place("false_alarm_every")):
        false_alarm_ticks = _at_least(MIN_FALSE_ALARM_TICKS, settings.false_alarm_every, tick_ms)
    with blame(place("learn")):
        learn_ticks = 0 if settings.learn is None else parse_learn_ticks(settings.learn, tick_ms)
    with blame(place("rule")):
        rule = _parse_rule(settings.rule)
    with blame(place("sweep_every")):
        sweep_ticks = _parse_interval(settings.sweep_every, tick_ms)
    with blame(place("keep")):
        keep_ticks = 0 if settings.keep is None else -(-parse_span(settings.keep) // tick_ms)
    with blame(place("report_every")):
        report_ticks = _parse_report_every(settings, tick_ms)
    hub_budgets = {}
    for hub, most in settings.hub_budgets.items():
        with blame(place(f"hub_budgets.{hub}")):
            hub_budgets[hub] = parse_budget(most, sensors.hubs.count(hub))
    spec = FieldSpec(
        name=name,
        sensors=sensors,
        tick_ms=tick_ms,
        budget=budget,
        false_alarm_ticks=false_alarm_ticks,
        history=read_history(),
        learn_ticks=learn_ticks,
        rule=rule,
        seed=settings.seed,
        sweep_ticks=sweep_ticks,
        sweep_reads_all=settings.sweep_reads_all,
        keep_ticks=keep_ticks,
        hub_budgets=hub_budgets,
        replay=replay,
        timezone=settings.timezone,
        report_ticks=report_ticks,
    )
    with blame(place("refit_every")):
        every = spec.usual_refit_ticks if settings.refit_every is None else settings.refit_every
        return replace(spec, refit_ticks=_parse_interval(every, tick_ms))


def with_compositions(sensors: SensorTable, compositions: list[list[str]]) -> SensorTable:
    known = [quantity for quantity in dict.fromkeys(sensors.quantities) if quantity]
    named = [part for parts in compositions for part in parts]
    for part in named:
        if part not in known:
            fix = f"use {list_some(known)}" if known else 'add a "quantity" column to it'
            raise ValueError(f"the sensor table has no quantity {quote(part)}; {fix}")
        if named.count(part) > 1:
            raise ValueError(f"{quote(part)} is named twice; a quantity is part of one whole")
    if any(len(parts) < 2 for parts in compositions):
        raise ValueError('a whole has two parts or more; write e.g. [["sand", "silt", "clay"]]')
    return replace(sensors, compositions=tuple(map(tuple, compositions)))


def parse_name(name: str) -> str:
    if not NAME.fullmatch(name):
        raise ValueError(f'{name!r} is not a name; use 1 to 64 letters, digits, "_" or "-"')
    return name


def _parse_rule(rule: str) -> str:
    if rule not in RULES:
        raise ValueError(f"{rule!r} is not a rule; use {' or '.join(RULES)}")
    return rule


def _parse_report_every(settings: FieldSettings, tick_ms: int) -> int:
    """In ticks; 0 for hubs that do not sleep."""
    if (
        settings.report_every is None
        or (ticks := _at_least(1, settings.report_every, tick_ms)) == 1
    ):
        return 0
    if settings.sweep_reads_all:
        raise ValueError("sleeping hubs cannot read everything for a sweep; remove sweep_reads_all")
    return ticks


def parse_learn_ticks(value: int | str, tick_ms: int) -> int:
    return _at_least(MIN_HISTORY_TICKS, value, tick_ms)


def _parse_interval(value: int | str, tick_ms: int) -> int:
    """In ticks; 0 for never."""
    return 0 if value in (0, "0", "never") else parse_ticks(value, tick_ms)


def _at_least(least: int, value: int | str, tick_ms: int) -> int:
    ticks = parse_ticks(value, tick_ms)
    if ticks < least:
        raise ValueError(f"{value} is too short; give at least {least} ticks")
    return ticks
