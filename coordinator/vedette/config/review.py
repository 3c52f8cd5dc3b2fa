"""`[review]` in site.toml: where the server listens, and who may use it."""

import os
import re
from pathlib import Path
from typing import Self

from pydantic import BaseModel, ConfigDict

from vedette.config.access import MIN_TOKEN_LENGTH, is_loopback
from vedette.errors import InputError
from vedette_edge.toml_file import decode_text, read_bytes

LOCAL_USER = "local"  # acts where there is no login, unless the request gives a name
TOKENS_VARIABLE = "VEDETTE_REVIEW_TOKENS"

_NAMED_TOKEN = re.compile(r"([\w.@ -]{1,64}?)\s*:\s*([!-~]+)")


class ReviewSettings(BaseModel):
    """Holds the paths of secrets and never the secrets, so it is safe to print."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    listen: str = "127.0.0.1:8080"
    tokens: str | None = None  # a file of NAME:TOKEN lines
    hosts: list[str] = []  # further names by which browsers reach the server
    certificate: str | None = None
    key: str | None = None  # unset: it is in the certificate's file

    def relative_to(self, folder: Path) -> Self:
        paths = {"tokens": self.tokens, "certificate": self.certificate, "key": self.key}
        return self.model_copy(update={k: str(folder / v) for k, v in paths.items() if v})

    def read_tokens(self, host: str) -> dict[str, str]:
        """Each token, with its user's name. To listen on `host` with none, it must be loopback."""
        if self.tokens is None:
            place, entries = f"{TOKENS_VARIABLE}, entry", os.getenv(TOKENS_VARIABLE, "").split(",")
        else:
            place, entries = f"{self.tokens}, line", _read_lines(self.tokens)
        users = _parse_tokens(place, entries)
        if not users and self.tokens is not None:
            raise InputError(f"{self.tokens} has no tokens; add a NAME:TOKEN line for each user")
        if not users and not is_loopback(host):
            raise InputError(
                f"{self.listen} can be reached from other machines, so it needs named tokens; "
                f"list NAME:TOKEN in {TOKENS_VARIABLE} or in a file (review.tokens, --tokens), "
                "or listen on 127.0.0.1"
            )
        return users


def parse_host(name: str) -> str:
    if not re.fullmatch(r"[\w.-]+", name, re.ASCII):
        raise ValueError(f"{name!r} is not a host name; write it bare, as in vedette.example.com")
    return name


def _read_lines(path: str) -> list[str]:
    try:
        return decode_text(read_bytes(Path(path))).splitlines()
    except OSError as error:
        # Not the path: someone may have given the token itself in its place.
        raise InputError(
            f"cannot read the tokens file ({error.strerror}); set review.tokens or --tokens to "
            "the path of a file of NAME:TOKEN lines"
        ) from None


def _parse_tokens(place: str, entries: list[str]) -> dict[str, str]:
    """Errors give an entry's number, never its text."""
    users: dict[str, str] = {}
    for number, entry in enumerate(map(str.strip, entries), 1):
        if not entry or entry.startswith("#"):
            continue
        match = _NAMED_TOKEN.fullmatch(entry)
        if not match or len(match[2]) < MIN_TOKEN_LENGTH:
            raise InputError(
                f"{place} {number}: expected NAME:TOKEN, with a token of {MIN_TOKEN_LENGTH} or "
                "more ASCII characters; `openssl rand -hex 24` makes one"
            )
        if match[1] == LOCAL_USER:
            raise InputError(f'{place} {number}: "{LOCAL_USER}" means no login; use another name')
        if match[2] in users:
            raise InputError(f"{place} {number}: this token is in use; give each user their own")
        users[match[2]] = match[1]
    return users
