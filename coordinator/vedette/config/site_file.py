"""Reads site.toml, and the sensor tables and histories that it names."""

import difflib
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError, create_model

from vedette.config.access import parse_listen, read_access, read_login
from vedette.config.field import (
    MIN_TICK_MS,
    FieldSettings,
    build_field,
    parse_name,
    with_compositions,
)
from vedette.config.notify import NotifySettings
from vedette.config.review import ReviewSettings, parse_host
from vedette.config.spec import DEFAULT_RULE, FieldSpec, SiteSpec
from vedette.config.store_keys import USUAL_STORE, site_store
from vedette.errors import InputError, blame
from vedette.inputs.history_file import read_history
from vedette.inputs.sensor_file import read_sensor_table
from vedette.inputs.tables.hints import NONE, OPTIONS, Hints
from vedette.spans import parse_span
from vedette.store.history import History
from vedette.store.layout import Store
from vedette_edge.toml_file import named_path, read_toml


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


def _reading_keys() -> dict[str, Any]:
    """The type and default of each key of `history_options`."""
    return {
        option.name: (
            option.type,
            Field(getattr(NONE, option.name), ge=option.metadata.get("min")),
        )
        for option in OPTIONS
    }


_Reading = create_model("_Reading", __base__=_Section, **_reading_keys())


class _Field(_Section):
    sensors: str
    tick: str
    budget: int | str
    history: str | None = None
    history_options: _Reading = _Reading()  # type: ignore[valid-type]
    learn: int | str | None = None
    false_alarm_every: int | str = "7d"
    sweep_every: int | str = "10min"
    sweep_reads_all: bool = False
    compositions: list[list[str]] = []
    refit_every: int | str | None = None
    keep: str | None = None
    report_every: int | str | None = None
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
    store: str = USUAL_STORE
    timezone: str | None = None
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
    "history_options": _Reading,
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
        notify = site.notify.loaded(path.parent, site.timezone)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    try:
        Hints(timezone=site.timezone, prefix="")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    store = site_store(path, site.model_dump(include={"store", "local", "s3"}))
    fields = tuple(
        _field(path, name, field, store, site.timezone) for name, field in site.fields.items()
    )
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


def _review(path: Path, review: ReviewSettings) -> ReviewSettings:
    for key, text in review.model_dump(include={"tokens", "certificate", "key"}).items():
        with blame(f"{path}: review.{key}"):
            named_path(path.parent, text or "")
    review = review.relative_to(path.parent)
    with blame(f"{path}: review.hosts"):
        for name in review.hosts:
            parse_host(name)
    with blame(f"{path}: review.listen"):
        host, _ = parse_listen(review.listen)
    review.read_tokens(host)
    return review


def _field(path: Path, name: str, field: _Field, store: Store, timezone: str | None) -> FieldSpec:
    place = f"{path}: fields.{name}"
    with blame(place):
        parse_name(name)
        if (field.history is None) == (field.learn is None):
            raise ValueError('set exactly one of history = "history.csv" and learn = "2d"')
    with blame(f"{place}.tick"):
        tick_ms = parse_span(field.tick)
        if tick_ms < MIN_TICK_MS:
            raise ValueError(f"{field.tick} is too short; the least is {MIN_TICK_MS}ms")
    with blame(f"{place}.sensors"):
        table = named_path(path.parent, field.sensors)
    sensors = read_sensor_table(table)
    with blame(f"{place}.compositions"):
        sensors = with_compositions(sensors, field.compositions)
    for hub in field.hub_budgets:
        if not hub or hub not in sensors.hubs:
            raise InputError(
                f"{place}.hub_budgets.{hub}: no sensor in {field.sensors} has this hub; "
                "correct one or other"
            )

    def history() -> History | None:
        if field.history is None:
            return None
        stored = name in store.field_names()
        try:
            options: dict[str, Any] = dict(field.history_options)
            options["timezone"] = options["timezone"] or timezone
            hints = Hints(**options, prefix="history_options.")
        except InputError as error:
            raise InputError(f"{place}.{error}") from None
        with blame(f"{place}.history"):
            recording = named_path(path.parent, field.history)
        return read_history(recording, sensors, tick_ms, (), hints, stored)

    settings = FieldSettings(
        **field.model_dump(
            exclude={"sensors", "tick", "history", "history_options", "compositions"}
        ),
        timezone=timezone,
    )
    return build_field(name, sensors, tick_ms, settings, lambda key: f"{place}.{key}", history)


def _parse(path: Path) -> _Site:
    try:
        return _Site.model_validate(read_toml(path))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of a site.toml") from None
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the better clue.
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        raise InputError(f"{path}: {_explain(dict(first))}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _explain(error: dict[str, Any]) -> str:
    keys = [str(key) for key in error["loc"]]
    either = error["type"] == "int_type" and keys[-1] == "int"  # pydantic names a union's member
    keys = keys[:-1] if either else keys
    place = ".".join(keys)
    if error["type"] == "missing":
        return f"{place} is missing; add it (see docs/operate/configuration.md)"
    if error["type"] == "extra_forbidden":
        section = keys[2] if len(keys) > 3 else keys[0]
        known = list((_SECTIONS[section] if len(keys) > 1 else _Site).model_fields)
        if close := difflib.get_close_matches(keys[-1].lower(), known, n=1):
            return f"{place} is not a setting; did you mean {close[0]}?"
        return f"{place} is not a setting; use one of {', '.join(known)}"
    if keys[2:3] == ["compositions"]:
        return f'{".".join(keys[:3])} is not a list of lists; write e.g. [["sand", "silt", "clay"]]'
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
