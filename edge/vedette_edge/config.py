"""Reads hub.toml."""

import re
from dataclasses import dataclass
from pathlib import Path

from vedette_edge.compact import VERSION
from vedette_edge.credentials import CREDENTIAL_KEYS, named_certificates, read_broker
from vedette_edge.expiry import Certificate
from vedette_edge.mqtt import Broker
from vedette_edge.sources import Source
from vedette_edge.sources.registry import build_source
from vedette_edge.spool import DEFAULT_LIMIT
from vedette_edge.table import ConfigError, Table
from vedette_edge.toml_file import named_path, read_toml


@dataclass(frozen=True)
class HubConfig:
    site: str
    name: str
    broker: Broker
    spool: Path
    sources: tuple[Source, ...]
    spool_limit: int = DEFAULT_LIMIT  # bytes
    protocol: int = VERSION  # the newest that the hub offers
    check_all: bool = False  # asleep, read every sensor each tick to check it against its band
    certificates: tuple[Certificate, ...] = ()  # all that the file names, the sources' too


def load_config(file: Path) -> HubConfig:
    try:
        table = Table(file, read_toml(file))
    except OSError as error:
        raise ConfigError(f"{file}: {error.strerror}; give the path of a hub.toml") from None
    except ValueError as error:
        raise ConfigError(f"{file}: {error}") from None
    optional = "spool", "spool_limit", "protocol", "check_all"
    table.allow("site", "name", "broker", *optional, "sources", *CREDENTIAL_KEYS)
    return HubConfig(
        site=table.name("site"),
        name=table.name("name"),
        broker=read_broker(table, table.name("name")),
        spool=_spool(table),
        sources=_sources(table),
        spool_limit=_spool_limit(table),
        protocol=table.integer("protocol", 1, VERSION, VERSION),
        check_all=table.flag("check_all"),
        certificates=tuple(
            found
            for part in (table, *table.tables("sources"))
            for found in named_certificates(part)
        ),
    )


def _spool(table: Table) -> Path:
    text = table.text("spool", '"spool.db"') if "spool" in table else "spool.db"
    try:
        return named_path(table.folder, text)
    except ValueError as error:
        raise table.error("spool", f"is wrong: {error}") from None


def _spool_limit(table: Table) -> int:
    if "spool_limit" not in table:
        return DEFAULT_LIMIT
    size = re.fullmatch(r"([1-9][0-9]{0,3}) ?([MG])B", str(table.values["spool_limit"]))
    if not size:
        raise table.expected("spool_limit", 'a size in whole MB or GB, such as "100 MB"')
    return int(size[1]) * (1_000_000 if size[2] == "M" else 1_000_000_000)


def _sources(root: Table) -> tuple[Source, ...]:
    sources = []
    seen: set[str] = set()
    for table in root.tables("sources"):
        source = build_source(table)
        for sensor in source.sensors:
            if sensor in seen:
                raise table.error("sensors", f"repeats {sensor!r}; list each sensor only once")
            seen.add(sensor)
        sources.append(source)
    return tuple(sources)
