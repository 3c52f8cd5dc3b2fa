"""What a user says of a file, in place of the reader's guesses. Light, as --help loads it."""

import codecs
from dataclasses import dataclass, field, replace
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from vedette.errors import InputError
from vedette.inputs.spans import parse_span

SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}
MARKS = {"point": ".", "comma": ","}
_CHOICES = {
    "separator": (*SEPARATORS, *SEPARATORS.values()),
    "decimal": (*MARKS, *MARKS.values()),
    "date_order": ("day", "month", "year"),
    "layout": ("wide", "long"),
    "repeated": ("first", "last", "mean"),
}


@dataclass(frozen=True)
class Hints:
    """None leaves it to the reader. docs/input-files.md explains each."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | None = None
    sheet: str | None = None
    gap: list[str] = field(default_factory=list)
    layout: str | None = None
    station: str | None = None
    time: list[str] = field(default_factory=list)
    date_order: str | None = None
    timezone: str | None = None
    tick: str | None = None
    repeated: str | None = None
    # What comes before a hint's name where the user would give it; None if there is no such place.
    prefix: str | None = "--"

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                words = ", ".join(choice for choice in choices if choice.isalpha())
                raise InputError(f"{self.flag(name)}: {value!r} will not do; give one of {words}")
        try:
            self.tick_ms()
        except ValueError as error:
            raise InputError(f"{self.flag('tick')}: {error}") from None
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except (LookupError, ValueError):
            problem = f"{self.encoding!r} is not known; give one such as utf-8 or cp1250"
            raise InputError(f"{self.flag('encoding')}: {problem}") from None
        try:
            self.zone()
        except (ZoneInfoNotFoundError, ValueError, OSError):
            problem = f"{self.timezone!r} is not known; give one such as Europe/Brussels or UTC"
            raise InputError(f"{self.flag('timezone')}: {problem}") from None

    def flag(self, name: str) -> str:
        return f"--{name.replace('_', '-')}" if self.prefix == "--" else f"{self.prefix}{name}"

    def offer(self, name: str, example: str = "") -> str:
        """The end of a message that has given another fix, such as ", or give --gap WORD"."""
        if self.prefix is None:
            return ""
        return (
            f", or {'give' if self.prefix == '--' else 'set'} {self.flag(name)} {example}".rstrip()
        )

    def aside(self, *names: str) -> str:
        """The end of a note on a guess: the flags that override it."""
        return "" if self.prefix is None else f" ({', '.join(map(self.flag, names))})"

    def or_points(self) -> "Hints":
        """For a file that holds numbers as such, and not as text."""
        return replace(self, decimal=self.decimal or "point")

    @property
    def mark(self) -> str | None:
        return MARKS.get(self.decimal or "", self.decimal)

    def tick_ms(self) -> int | None:
        return None if self.tick is None else parse_span(self.tick)

    def zone(self) -> ZoneInfo | None:
        return None if self.timezone is None else ZoneInfo(self.timezone)


FLAGS = Hints()
NONE = Hints(prefix=None)  # for sensor tables and lists of edges
