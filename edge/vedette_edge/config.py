"""Reads hub.toml."""

import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from vedette_edge.mqtt import Broker
from vedette_edge.sources import Source
from vedette_edge.sources.command import CommandSource
from vedette_edge.sources.recording import RecordingSource
from vedette_edge.table import ConfigError, Table

SOURCE_TYPES: dict[str, Callable[[Table], Source]] = {
    "exec": CommandSource.from_config,
    "recording": RecordingSource.from_config,
}


@dataclass(frozen=True)
class HubConfig:
    site: str
    name: str
    broker: Broker
    spool: Path
    sources: tuple[Source, ...]


def load_config(file: Path) -> HubConfig:
    try:
        table = Table(file, tomllib.loads(file.read_text(encoding="utf-8-sig")))
    except OSError as error:
        raise ConfigError(f"{file}: {error.strerror}; give the path of a hub.toml") from None
    except ValueError as error:
        raise ConfigError(f"{file}: {error}; expected TOML in UTF-8") from None
    table.allow("site", "name", "broker", "spool", "sources")
    return HubConfig(
        site=table.name("site"),
        name=table.name("name"),
        broker=_broker(table),
        spool=table.path("spool", '"spool.db"') if "spool" in table else table.folder / "spool.db",
        sources=_sources(table),
    )


def _broker(table: Table) -> Broker:
    try:
        return Broker.parse(table.text("broker", '"mqtt://127.0.0.1:1883"'))
    except ValueError as error:
        raise table.error("broker", f"is wrong: {error}") from None


def _sources(root: Table) -> tuple[Source, ...]:
    sources = []
    seen: set[str] = set()
    for table in root.tables("sources"):
        build = SOURCE_TYPES.get(str(table.values.get("type")))
        if build is None:
            raise table.expected("type", " or ".join(f'"{name}"' for name in SOURCE_TYPES))
        source = build(table)
        for sensor in source.sensors:
            if sensor in seen:
                raise table.error("sensors", f"repeats {sensor!r}; list each sensor only once")
            seen.add(sensor)
        sources.append(source)
    return tuple(sources)
