"""Reads `broker` and the keys beside it, which hub.toml and site.toml share."""

import logging
import os
import re
import ssl
from contextlib import suppress
from dataclasses import replace

from vedette_edge.expiry import Certificate, certificates_in
from vedette_edge.mqtt import Broker, load_identity
from vedette_edge.table import ConfigError, Table
from vedette_edge.toml_file import UNICODE_MARKS, decode_text, named_path, read_bytes

TLS_KEYS = ("ca", "certificate", "key")
CREDENTIAL_KEYS = ("username", "password_file", "password_env", *TLS_KEYS)
CERTIFICATE_KEYS = ("ca", "certificate", "server_certificate")
MAX_LOGIN_BYTES = 65_535  # MQTT's limit
_STRAY_TEXT = re.compile(r"^[\s\u200b]|[\s\u200b]$|[\r\n\x1a]")

log = logging.getLogger(__name__)


def read_broker(table: Table, usual_username: str) -> Broker:
    try:
        broker = Broker.parse(table.text("broker", '"mqtt://127.0.0.1:1883"'))
    except ValueError as error:
        raise table.error("broker", f"is wrong: {error}") from None
    for name in TLS_KEYS:
        if name in table and not broker.tls:
            raise table.error(name, "needs TLS; start `broker` with mqtts://")
    password = _password(table)
    username = usual_username if password else None
    if "username" in table:
        username = table.text("username", '"hub-1"')
        if len(username.encode()) > MAX_LOGIN_BYTES:
            raise table.expected("username", "a shorter name")
    certificate, key = read_identity(table)
    return replace(
        broker,
        username=username,
        password=password,
        ca=_ca(table),
        certificate=certificate,
        key=key,
    )


def read_identity(table: Table) -> tuple[str | None, str | None]:
    """The text of `certificate` and `key`, checked to belong together."""
    if "certificate" not in table and "key" not in table:
        return None, None
    certificate = _read_pem(table, "certificate")
    key = _read_pem(table, "key") if "key" in table else certificate
    try:
        load_identity(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), certificate, key)
    except ssl.SSLError:
        raise table.error(
            "certificate",
            "and its key cannot be used; give a PEM certificate and its own unencrypted `key`",
        ) from None
    return certificate, key


def named_certificates(table: Table) -> list[Certificate]:
    """Those in the files that the table names, whichever kind of source it describes."""
    found = []
    for name in CERTIFICATE_KEYS:
        with suppress(ConfigError):  # the key is not set, or a plug-in means something else by it
            content = _without_mark(read_file(table, name))
            found += certificates_in(f"{table.prefix}{name}", content)
    return found


def read_file(table: Table, name: str) -> bytes:
    """Errors leave the value out, since someone may have put the secret itself there."""
    value = table.values.get(name)
    if not isinstance(value, str) or "\0" in value:
        raise table.error(name, "needs the path of a file, in quotes")
    try:
        return read_bytes(named_path(table.folder, value))
    except ValueError as error:
        raise table.error(name, f"is wrong: {error}") from None
    except OSError as error:
        raise table.error(
            name, f"cannot be read ({error.strerror}); give the path of a file this user may read"
        ) from None


def read_password_file(table: Table) -> bytes:
    """It need not be UTF-8, since MQTT's passwords are bytes."""
    password = _without_mark(read_file(table, "password_file")).rstrip(b"\r\n")
    # Such text is nearly always a slip, but to drop it would spoil a password that has it.
    if _STRAY_TEXT.search(password.decode(errors="replace")):
        problem = "has several lines, or a space before or after the password; all of it is sent, "
        log.warning("%s", table.error("password_file", problem + "so remove what does not belong"))
    return password


def _read_pem(table: Table, name: str) -> str:
    return _without_mark(read_file(table, name)).decode("ascii", errors="ignore")


def _without_mark(data: bytes) -> bytes:
    """UTF-16, or UTF-8 with a byte-order mark, becomes plain UTF-8. Other bytes are kept."""
    is_marked = data.startswith(UNICODE_MARKS) or b"\0" in data[:2]
    return decode_text(data).encode() if is_marked else data


def _ca(table: Table) -> str | None:
    if "ca" not in table:
        return None
    ca = _read_pem(table, "ca")
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=ca)
    except (ssl.SSLError, ValueError):
        raise table.error("ca", "holds no certificate; give the CA's PEM file") from None
    return ca


def _password(table: Table) -> bytes | None:
    if "password_file" in table and "password_env" in table:
        raise table.error("password_env", "is set as well as password_file; keep one")
    if "password_file" in table:
        name, fix = "password_file", "put the password alone in that file"
        password = read_password_file(table)
    elif "password_env" in table:
        name, fix = "password_env", "name an environment variable that holds the password"
        password = os.fsencode(os.environ.get(str(table.values[name]), ""))
    else:
        return None
    if not 0 < len(password) <= MAX_LOGIN_BYTES:
        raise table.error(name, f"gives no usable password; {fix}")
    return password
