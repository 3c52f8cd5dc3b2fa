"""Typed access to one table of a config file, with errors that give the key and the fix."""

import json
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeGuard

from vedette_edge.protocol import NAME

MAX_SECONDS = 86_400


class ConfigError(Exception):
    """One line with the file, the key and the fix."""


@dataclass(frozen=True)
class Table:
    file: Path
    values: Mapping[str, object]
    prefix: str = ""  # such as "sources[1]."
    inherited: "Table | None" = None  # the keys that were given further up

    def __contains__(self, key: str) -> bool:
        return key in self.values

    @property
    def folder(self) -> Path:
        return self.file.absolute().parent

    def error(self, key: str, problem: str) -> ConfigError:
        if self.inherited and key in self.inherited:
            return self.inherited.error(key, problem)
        return ConfigError(f"{self.file}: {self.prefix}{key} {problem}")

    def expected(self, key: str, what: str) -> ConfigError:
        found = "missing"
        if key in self:
            found = json.dumps(self.values[key], default=str, ensure_ascii=False)[:80]
        return self.error(key, f"is {found}; expected {what}")

    def allow(self, *keys: str) -> None:
        for key in self.values:
            if key not in keys:
                import difflib  # a hub that starts well never needs it

                close = difflib.get_close_matches(key.lower(), keys, n=1)
                fix = f"did you mean {close[0]}?" if close else f"expected one of {', '.join(keys)}"
                raise self.error(key, f"is not a known key; {fix}")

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

    def number(self, key: str, default: float) -> float:
        value = self.values.get(key, default)
        if not _is_number(value):
            raise self.expected(key, "a number")
        return value

    def numbers(self, key: str) -> tuple[float, ...]:
        value = self.values.get(key, [])
        if not (isinstance(value, list) and all(map(_is_number, value))):
            raise self.expected(key, "a list of numbers")
        return tuple(value)

    def integer(self, key: str, least: int, most: int, default: int | None = None) -> int:
        value = self.values.get(key, default)
        if type(value) is not int or not least <= value <= most:
            raise self.expected(key, f"a whole number from {least} to {most}")
        return value

    def choice(self, key: str, choices: Collection[str], default: str) -> str:
        value = self.values.get(key, default)
        if not isinstance(value, str) or value not in choices:
            raise self.expected(key, " or ".join(f'"{choice}"' for choice in choices))
        return value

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

    def named_tables(self, key: str, shared: Collection[str]) -> dict[str, "Table"]:
        """A table for each name under `key`, which takes any `shared` key it lacks from here.

        A plain list of names stands for empty tables.
        """
        value = self.values.get(key)
        if isinstance(value, list):
            names = self.texts(key, '["t1", "t2"]')
            value = {name: {} for name in names}
            if len(value) < len(names):
                twice = next(name for name in names if names.count(name) > 1)
                raise self.error(key, f"repeats {twice!r}; list each only once")
        if not (
            isinstance(value, dict) and value and all(isinstance(v, dict) for v in value.values())
        ):
            raise self.expected(key, 'a list such as ["t1"], or tables such as {t1 = {scale = 2}}')
        tables = {}
        for name, own in value.items():
            taken = {k: self.values[k] for k in shared if k in self and k not in own}
            label = name if NAME.fullmatch(name) else json.dumps(name, ensure_ascii=False)
            above = Table(self.file, taken, self.prefix)
            tables[name] = Table(self.file, taken | own, f"{self.prefix}{key}.{label}.", above)
        return tables


def _is_number(value: object) -> TypeGuard[float]:
    if isinstance(value, float):
        return math.isfinite(value)
    return type(value) is int and value.bit_length() <= 64
