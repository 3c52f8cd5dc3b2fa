"""Reads site.toml, and the sensor tables and histories that it names."""

import difflib
import tomllib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from vedette.errors import InputError
from vedette.inputs.broker import read_access, read_login
from vedette.inputs.recording import align_history, read_recording
from vedette.inputs.sensor_table import SensorTable
from vedette.inputs.sensors import read_sensor_table
from vedette.inputs.settings import (
    blame,
    parse_false_alarm_ticks,
    parse_interval,
    parse_learn_ticks,
    parse_listen,
    parse_name,
    parse_rule,
)
from vedette.inputs.spans import format_span, parse_budget, parse_span
from vedette.live.history import History
from vedette.live.spec import DEFAULT_RULE, MIN_HISTORY_TICKS, FieldSpec, SiteSpec
from vedette.notify.settings import NotifySettings
from vedette.review.settings import ReviewSettings, parse_host
from vedette.store.bucket import Bucket, Service
from vedette.store.folder import Folder
from vedette.store.layout import Store, locate

MIN_TICK_MS = 10


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class _Field(_Section):
    sensors: str
    tick: str
    budget: int | str
    history: str | None = None
    learn: int | str | None = None
    false_alarm_every: int | str = "7d"
    sweep_every: int | str = "10min"
    sweep_reads_all: bool = False
    refit_every: int | str | None = None
    keep: str | None = None
    hub_budgets: dict[str, int | str] = {}
    rule: str = DEFAULT_RULE
    seed: int = Field(0, ge=0)


class _Embedded(_Section):
    listen: str = "127.0.0.1:1883"
    passwords: str | None = None
    certificate: str | None = None
    key: str | None = None


class _S3(_Section):
    endpoint: str | None = None
    instance_role: bool = False


class _Site(_Section):
    name: str
    store: str = "store"
    local: str | None = None
    s3: _S3 = _S3()
    broker: str | None = None
    username: str | None = None
    password_file: str | None = None
    password_env: str | None = None
    ca: str | None = None
    certificate: str | None = None
    key: str | None = None
    ray: str | None = None
    review: ReviewSettings = ReviewSettings()
    embedded: _Embedded = _Embedded()
    notify: NotifySettings = NotifySettings()
    fields: dict[str, _Field] = Field(min_length=1)


_SECTIONS: dict[str, type[BaseModel]] = {
    "fields": _Field,
    "review": ReviewSettings,
    "embedded": _Embedded,
    "s3": _S3,
    "notify": NotifySettings,
}


def read_site(path: Path) -> SiteSpec:
    site = _parse(path)
    with blame(f"{path}: name"):
        parse_name(site.name)
    broker = read_login(path, site.model_dump(exclude_none=True))
    review = _review(path, site.review)
    with blame(f"{path}: embedded.listen"):
        host, port = parse_listen(site.embedded.listen)
    access = read_access(path, site.name, host, site.embedded.model_dump(exclude_none=True))
    try:
        notify = site.notify.loaded(path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    store = _store(path, site)
    fields = tuple(_field(path, name, field, store) for name, field in site.fields.items())
    return SiteSpec(
        site.name,
        store,
        fields,
        broker,
        port,
        site.ray,
        review,
        notify=notify,
        embedded_access=access,
    )


def read_history(
    path: Path,
    sensors: SensorTable,
    tick_ms: int | None,
    quantities: Sequence[str] = (),
    partial: bool = False,
) -> History:
    """`tick_ms` is None when the field's ticks have no length of their own.

    With `partial`, the history may lack some sensors, as it will those that were added later.
    """
    history = read_recording(path, quantities)
    if history.timed and tick_ms and history.tick_ms != tick_ms:
        raise InputError(
            f"{path}: its rows are {format_span(history.tick_ms)} apart, but the tick is "
            f"{format_span(tick_ms)}; resample it to the tick"
        )
    if len(history.values) < MIN_HISTORY_TICKS:
        raise InputError(
            f"{path}: it has {len(history.values)} ticks; "
            f"give a history of at least {MIN_HISTORY_TICKS}, and better some thousands"
        )
    named = {*history.sensors, *history.stations}
    present = [index for index, sensor in enumerate(sensors.ids) if sensor in named]
    if not (partial and present):
        present = list(range(len(sensors)))
    values = np.full((len(history.values), len(sensors)), np.nan)
    values[:, present] = align_history(history, [sensors.ids[index] for index in present], path)
    return History(values, history.start_ms, History(history.values).digest)


def _store(path: Path, site: _Site) -> Store:
    with blame(f"{path}: store"):
        data = locate(site.store, Service(site.s3.endpoint, site.s3.instance_role), path.parent)
    if site.local and "://" in site.local:
        raise InputError(f"{path}: local is {site.local!r}; give a folder on this machine's disk")
    usual = "store" if isinstance(data, Bucket) else site.store
    root = (path.parent / (site.local or usual)).absolute()
    return Store(root, None if data == Folder(root) else data)


def _review(path: Path, review: ReviewSettings) -> ReviewSettings:
    review = review.relative_to(path.parent)
    with blame(f"{path}: review.hosts"):
        for name in review.hosts:
            parse_host(name)
    with blame(f"{path}: review.listen"):
        host, _ = parse_listen(review.listen)
    review.read_tokens(host)
    return review


def _field(path: Path, name: str, field: _Field, store: Store) -> FieldSpec:
    place = f"{path}: fields.{name}"
    with blame(place):
        parse_name(name)
        if (field.history is None) == (field.learn is None):
            raise ValueError('set exactly one of history = "history.csv" and learn = "2d"')
    with blame(f"{place}.tick"):
        tick_ms = parse_span(field.tick)
        if tick_ms < MIN_TICK_MS:
            raise ValueError(f"{field.tick} is too short; the least is {MIN_TICK_MS}ms")
    sensors = read_sensor_table(path.parent / field.sensors)
    with blame(f"{place}.budget"):
        budget = parse_budget(field.budget, len(sensors))
    with blame(f"{place}.false_alarm_every"):
        false_alarm_ticks = parse_false_alarm_ticks(field.false_alarm_every, tick_ms)
    with blame(f"{place}.learn"):
        learn_ticks = 0 if field.learn is None else parse_learn_ticks(field.learn, tick_ms)
    with blame(f"{place}.rule"):
        rule = parse_rule(field.rule)
    with blame(f"{place}.sweep_every"):
        sweep_ticks = parse_interval(field.sweep_every, tick_ms)
    with blame(f"{place}.keep"):
        keep_ticks = 0 if field.keep is None else -(-parse_span(field.keep) // tick_ms)
    history = None
    if field.history is not None:
        stored = name in store.field_names()
        history = read_history(path.parent / field.history, sensors, tick_ms, partial=stored)
    hub_budgets = {}
    for hub, most in field.hub_budgets.items():
        with blame(f"{place}.hub_budgets.{hub}"):
            if not hub or hub not in sensors.hubs:
                raise ValueError(f"no sensor in {field.sensors} has this hub; correct one or other")
            hub_budgets[hub] = parse_budget(most, sensors.hubs.count(hub))
    spec = FieldSpec(
        name=name,
        sensors=sensors,
        tick_ms=tick_ms,
        budget=budget,
        false_alarm_ticks=false_alarm_ticks,
        history=history,
        learn_ticks=learn_ticks,
        rule=rule,
        seed=field.seed,
        sweep_ticks=sweep_ticks,
        sweep_reads_all=field.sweep_reads_all,
        keep_ticks=keep_ticks,
        hub_budgets=hub_budgets,
    )
    with blame(f"{place}.refit_every"):
        every = spec.usual_refit_ticks if field.refit_every is None else field.refit_every
        return replace(spec, refit_ticks=parse_interval(every, tick_ms))


def _parse(path: Path) -> _Site:
    try:
        return _Site.model_validate(tomllib.loads(path.read_text(encoding="utf-8-sig")))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of a site.toml") from None
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the better clue.
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        raise InputError(f"{path}: {_explain(dict(first))}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}; expected TOML in UTF-8") from None


def _explain(error: dict[str, Any]) -> str:
    keys = [str(key) for key in error["loc"]]
    either = error["type"] == "int_type" and keys[-1] == "int"  # pydantic names a union's member
    keys = keys[:-1] if either else keys
    place = ".".join(keys)
    if error["type"] == "missing":
        return f"{place} is missing; add it (see docs/configuration.md)"
    if error["type"] == "extra_forbidden":
        known = list((_SECTIONS[keys[0]] if len(keys) > 1 else _Site).model_fields)
        if close := difflib.get_close_matches(keys[-1], known, n=1):
            return f"{place} is not a setting; did you mean {close[0]}?"
        return f"{place} is not a setting; use one of {', '.join(known)}"
    if place == "review.tokens":  # its value may be the tokens themselves, so it is not quoted
        return f"{place} is not a path; put NAME:TOKEN lines in a file, and give that file's path"
    expected = {
        "string_type": "text in quotes",
        "int_type": "a whole number or text in quotes" if either else "a whole number",
        "bool_type": "true or false",
        "list_type": "a list in square brackets",
        "model_type": f"a table, [{place}]",
        "dict_type": f"a table, [{place}]",
        "too_short": "a table such as [fields.hall]",
    }.get(error["type"], error["msg"].removeprefix("Input should be "))
    if keys[0] == "notify" or keys[-1].startswith("password"):  # these may hold secrets
        return f"{place} has the wrong type; expected {expected}"
    return f"{place} is {error['input']!r}; expected {expected}"
