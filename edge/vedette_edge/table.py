"""Typed access to one table of a config file, with errors that give the key and the fix."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from vedette_edge.protocol import NAME

MAX_SECONDS = 86_400


class ConfigError(Exception):
    """One line with the file, the key and the fix."""


@dataclass(frozen=True)
class Table:
    file: Path
    values: Mapping[str, object]
    prefix: str = ""  # such as "sources[1]."

    def __contains__(self, key: str) -> bool:
        return key in self.values

    @property
    def folder(self) -> Path:
        return self.file.absolute().parent

    def error(self, key: str, problem: str) -> ConfigError:
        return ConfigError(f"{self.file}: {self.prefix}{key} {problem}")

    def expected(self, key: str, what: str) -> ConfigError:
        found = "missing"
        if key in self:
            found = json.dumps(self.values[key], default=str, ensure_ascii=False)[:80]
        return self.error(key, f"is {found}; expected {what}")

    def allow(self, *keys: str) -> None:
        for key in self.values:
            if key not in keys:
                raise self.error(key, f"is not a known key; expected one of {', '.join(keys)}")

    def text(self, key: str, example: str) -> str:
        value = self.values.get(key)
        if not isinstance(value, str) or not value or "\0" in value:
            raise self.expected(key, f"text such as {example}")
        return value

    def name(self, key: str) -> str:
        value = self.values.get(key)
        if not isinstance(value, str) or not NAME.fullmatch(value):
            raise self.expected(key, 'a name in quotes, of 1 to 64 letters, digits, "_" or "-"')
        return value

    def path(self, key: str, example: str) -> Path:
        return self.folder / self.text(key, example)

    def texts(self, key: str, example: str) -> tuple[str, ...]:
        value = self.values.get(key)
        if not (isinstance(value, list) and value and all(isinstance(v, str) for v in value)):
            raise self.expected(key, f"a list of text such as {example}")
        return tuple(value)

    def seconds(self, key: str, default: float) -> float:
        value = self.values.get(key, default)
        if (
            isinstance(value, int | float)
            and not isinstance(value, bool)
            and 0 < value <= MAX_SECONDS
        ):
            return float(value)
        raise self.expected(key, f"a number of seconds above 0, up to {MAX_SECONDS}")

    def flag(self, key: str) -> bool:
        value = self.values.get(key, False)
        if not isinstance(value, bool):
            raise self.expected(key, "true or false")
        return value

    def tables(self, key: str) -> list["Table"]:
        value = self.values.get(key)
        if not (isinstance(value, list) and value and all(isinstance(v, dict) for v in value)):
            raise self.expected(key, f"at least one [[{key}]] table")
        return [Table(self.file, v, f"{self.prefix}{key}[{i}].") for i, v in enumerate(value)]
