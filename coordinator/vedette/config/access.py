"""The broker's keys in site.toml: how to log in to one, or whom the embedded one admits."""

import ipaddress
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from vedette.errors import InputError
from vedette_edge.credentials import CREDENTIAL_KEYS, read_broker, read_file, read_identity
from vedette_edge.mqtt import Broker
from vedette_edge.protocol import NAME
from vedette_edge.table import ConfigError, Table
from vedette_edge.toml_file import decode_text

# Guesses are not rate-limited, so a token has to be too long to guess.
MIN_TOKEN_LENGTH = 16

LOOPBACK = "127.0.0.1"
COORDINATOR = "vedette.coordinator"  # its user name; the dot keeps any hub from having it

_PASSWORD = re.compile(rf"[!-~]{{{MIN_TOKEN_LENGTH},}}")


@dataclass(frozen=True)
class Access:
    """Who can use the embedded broker. With no passwords, anyone on this machine."""

    host: str = LOOPBACK
    site: str = ""
    passwords: Mapping[str, str] = field(default_factory=dict, repr=False)  # by hub
    certificate: str | None = field(default=None, repr=False)  # PEM text, as is the key
    key: str | None = field(default=None, repr=False)


def read_login(path: Path, values: Mapping[str, object]) -> Broker | None:
    """`values` are the top-level keys that the file sets."""
    table = Table(path, values)
    try:
        if "broker" in table:
            return read_broker(table, COORDINATOR)
        for name in CREDENTIAL_KEYS:
            if name in table:
                raise table.error(name, "is for another broker; set `broker`, or use [embedded]")
    except ConfigError as error:
        raise InputError(str(error)) from None
    return None


def read_access(path: Path, site: str, host: str, values: Mapping[str, object]) -> Access:
    """`values` are the keys that [embedded] sets."""
    table = Table(path, values, "embedded.")
    try:
        passwords = _passwords(table) if "passwords" in table else {}
        if not (passwords or is_loopback(host)):
            raise table.error(
                "listen",
                "can be reached from other machines, so each hub needs a password; "
                f"set embedded.passwords to a file of HUB:PASSWORD lines, or listen on {LOOPBACK}",
            )
        return Access(host, site, passwords, *read_identity(table))
    except ConfigError as error:
        raise InputError(str(error)) from None


def _passwords(table: Table) -> dict[str, str]:
    """Errors give a line's number, never its text."""
    passwords: dict[str, str] = {}
    lines = decode_text(read_file(table, "passwords")).splitlines()
    for number, line in enumerate(map(str.strip, lines), 1):
        if not line or line.startswith("#"):
            continue
        hub, _, password = (part.strip() for part in line.partition(":"))
        if not (NAME.fullmatch(hub) and _PASSWORD.fullmatch(password)):
            raise table.error(
                "passwords",
                f"line {number}: expected HUB:PASSWORD, with {MIN_TOKEN_LENGTH} or more ASCII "
                "characters and no space; `openssl rand -hex 24` makes one",
            )
        if hub in passwords or password in passwords.values():
            raise table.error(
                "passwords", f"line {number} repeats a hub or a password; give each hub its own"
            )
        passwords[hub] = password
    if not passwords:
        raise table.error("passwords", "lists no hub; add a HUB:PASSWORD line for each")
    return passwords


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def parse_listen(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise ValueError(f"{address!r} is not an address; write HOST:PORT, as in 127.0.0.1:8080")
    return host.strip("[]"), int(port)
