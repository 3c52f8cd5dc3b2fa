"""The `[notify]` table of site.toml. Its URLs hold secrets, so no message here quotes a value."""

import os
import re
from pathlib import Path
from typing import Self

from pydantic import BaseModel, ConfigDict, Field

from vedette.errors import InputError
from vedette.spans import parse_span
from vedette_edge.toml_file import decode_text, named_path, read_bytes

MAX_TARGETS = 32  # each has a thread
_LINK = re.compile(r"https?://[^\s/@?#]+(/[^\s?#]*)?")


class NotifySettings(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, hide_input_in_errors=True)

    urls: list[str] = Field(default=[], repr=False)
    urls_file: str | None = None
    urls_env: str | None = None
    group: str = "10s"
    at_most_every: str = "1min"
    retry: str = "5s"
    link: str | None = None
    clears: bool = False
    _places: dict[str, str] = {}
    _zone: str | None = None

    def loaded(self, folder: Path, zone: str | None = None) -> Self:
        """With every URL in `urls`. An InputError starts with the key at fault."""
        for key in ("group", "at_most_every", "retry"):
            try:
                parse_span(getattr(self, key))
            except ValueError:
                raise InputError(f"notify.{key} is not a span; write e.g. 30s or 10min") from None
        if self.link is not None and not _LINK.fullmatch(self.link):
            raise InputError(
                "notify.link is not a plain web address; write e.g. https://vedette.example.org"
            )
        found = {f"notify.urls, item {n}": url for n, url in enumerate(self.urls, 1)}
        found |= self._from_file(folder) | self._from_environment()
        urls = list(dict.fromkeys(found.values()))
        if len(urls) > MAX_TARGETS:
            raise InputError(f"notify has {len(urls)} URLs; give at most {MAX_TARGETS}")
        loaded = self.model_copy(update={"urls": urls, "urls_file": None, "urls_env": None})
        loaded._places, loaded._zone = found, zone
        return loaded

    @property
    def places(self) -> dict[str, str]:
        """Once loaded: each place where a URL was written, with that URL."""
        return self._places

    @property
    def zone(self) -> str | None:
        """Once loaded: the site's time zone, in which messages give times."""
        return self._zone

    def _from_file(self, folder: Path) -> dict[str, str]:
        if self.urls_file is None:
            return {}
        try:
            lines = decode_text(read_bytes(named_path(folder, self.urls_file))).splitlines()
        except OSError as error:
            raise InputError(f"notify.urls_file: {error.strerror}; give a file of URLs") from None
        except ValueError as error:
            raise InputError(f"notify.urls_file: {error}") from None
        found = {
            f"notify.urls_file, line {number}": line
            for number, line in enumerate(map(str.strip, lines), 1)
            if line and not line.startswith("#")
        }
        if not found:
            raise InputError("notify.urls_file: the file has no URL; write one on each line")
        for place, url in found.items():
            if not url.isprintable():
                raise InputError(
                    f"{place} has an invisible character; retype it, and save the file as UTF-8"
                )
        return found

    def _from_environment(self) -> dict[str, str]:
        if self.urls_env is None:
            return {}
        urls = os.environ.get(self.urls_env, "").split()
        if not urls:
            raise InputError("notify.urls_env: the variable is unset or empty; put URLs in it")
        return {f"notify.urls_env, item {number}": url for number, url in enumerate(urls, 1)}
