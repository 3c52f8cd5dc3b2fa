"""What a user says of a file, in place of the reader's guesses. Light, as --help loads it."""

import codecs
from dataclasses import dataclass, field, fields, replace
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from vedette.errors import InputError
from vedette.spans import parse_span

SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}
MARKS = {"point": ".", "comma": ","}
_CHOICES = {
    "separator": (*SEPARATORS, *SEPARATORS.values()),
    "decimal": (*MARKS, *MARKS.values()),
    "date_order": ("day", "month", "year"),
    "layout": ("wide", "long"),
    "repeated": ("first", "last", "mean"),
}


def _option(metavar: str, help: str, tables: bool = True, **limits: int) -> dict[str, Any]:
    """`tables` is false for an option that only a recording has a use for."""
    return {"metavar": metavar, "help": help, "tables": tables, **limits}


@dataclass(frozen=True)
class Hints:
    """The one list of file options: the flags and the keys of `history_options` derive from it.

    None leaves a choice to the reader. docs/analyse/input-files.md explains each.
    """

    separator: str | None = field(
        default=None, metadata=_option("NAME", "comma, semicolon, tab, pipe or space.")
    )
    decimal: str | None = field(
        default=None, metadata=_option("NAME", "its decimal mark, point or comma.")
    )
    encoding: str | None = field(default=None, metadata=_option("NAME", "such as utf-8 or cp1250."))
    header: int | None = field(
        default=None, metadata=_option("LINE", "its header's line, or 0 for none.", min=0)
    )
    data_line: int | None = field(
        default=None, metadata=_option("N", "the line where its data begin.", min=1)
    )
    ignore: list[str] = field(
        default_factory=list,
        metadata=_option("COLUMN", "leave this column out; * is a wildcard. Repeatable."),
    )
    sheet: str | None = field(
        default=None, metadata=_option("NAME", "a workbook's sheet. [default: the fullest]")
    )
    gap: list[str] = field(
        default_factory=list,
        metadata=_option("TEXT", "this too means no value, as -999 may. Repeatable."),
    )
    layout: str | None = field(
        default=None, metadata=_option("NAME", "wide (a column per sensor) or long.", tables=False)
    )
    station: str | None = field(
        default=None, metadata=_option("COLUMN", "the column that names the station.", tables=False)
    )
    quantity_column: str | None = field(
        default=None, metadata=_option("NAME", "the column that names the quantity.", tables=False)
    )
    time: list[str] = field(
        default_factory=list,
        metadata=_option("COLUMN", "the time's column, or none. Repeatable.", tables=False),
    )
    time_format: str | None = field(
        default=None,
        metadata=_option("TEXT", "as in '%d.%m.%y %H:%M', or epoch, or excel.", tables=False),
    )
    date_order: str | None = field(
        default=None,
        metadata=_option("NAME", "day, month or year: which comes first.", tables=False),
    )
    timezone: str | None = field(
        default=None,
        metadata=_option(
            "NAME", "its clock, and the site's, as in Europe/Brussels. [default: UTC]", tables=False
        ),
    )
    tick: str | None = field(
        default=None, metadata=_option("SPAN", "put its rows on ticks this long.", tables=False)
    )
    repeated: str | None = field(
        default=None,
        metadata=_option("NAME", "of values in one tick, keep first, last or mean.", tables=False),
    )
    # What comes before a hint's name where the user would give it; None if there is no such place.
    prefix: str | None = "--"

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                words = ", ".join(choice for choice in choices if choice.isalpha())
                raise InputError(f"{self.flag(name)}: {value!r} will not do; give one of {words}")
        if self.time_format not in (None, "epoch", "excel") and "%" not in str(self.time_format):
            problem = f"{self.time_format!r} will not do; give codes as in '%d.%m.%y %H:%M'"
            raise InputError(f"{self.flag('time_format')}: {problem}, or epoch, or excel")
        if self.header and self.data_line and self.data_line <= self.header:
            problem = f"the data must begin below the header, which is on line {self.header}"
            raise InputError(f"{self.flag('data_line')}: {problem}")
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
        verb = "give" if self.prefix == "--" else "set"
        return "" if self.prefix is None else f", or {verb} {self.flag(name)} {example}".rstrip()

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


OPTIONS = tuple(option for option in fields(Hints) if option.metadata)
FLAGS = Hints()
NONE = Hints(prefix=None)  # for sensor tables and lists of edges
