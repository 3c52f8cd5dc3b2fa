"""The flags that say how to read a file, for every command that reads one."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from vedette.commands.options import option
from vedette.inputs.hints import Hints

Command = Callable[..., None]

_TEXT = str | None
_TEXTS = list[str] | None
OF_TABLES = {
    "separator": (_TEXT, option("NAME", "File: comma, semicolon, tab, pipe or space.")),
    "decimal": (_TEXT, option("NAME", "File: its decimal mark, point or comma.")),
    "encoding": (_TEXT, option("NAME", "File: such as utf-8 or cp1250.")),
    "header": (int | None, option("LINE", "File: its header's line, or 0 for none.", min=0)),
    "sheet": (_TEXT, option("NAME", "File: a workbook's sheet. [default: the fullest]")),
    "gap": (_TEXTS, option("TEXT", "File: this too means no value, as -999 may. Repeatable.")),
}
OF_RECORDINGS = OF_TABLES | {
    "layout": (_TEXT, option("NAME", "File: wide (a column per sensor) or long.")),
    "station": (_TEXT, option("COLUMN", "File: the column that names the station.")),
    "time": (_TEXTS, option("COLUMN", "File: the time's column, or none. Repeatable.")),
    "date_order": (_TEXT, option("NAME", "File: day, month or year: which comes first.")),
    "timezone": (_TEXT, option("NAME", "File: such as Europe/Brussels. [default: UTC]")),
    "tick": (_TEXT, option("SPAN", "File: put its rows on ticks this long.")),
    "repeated": (_TEXT, option("NAME", "File: of values in one tick, keep first, last or mean.")),
}


def reads(flags: dict[str, Any]) -> Callable[[Command], Command]:
    """Gives a command these flags in place of its parameter `hints`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in flags}
            hints = Hints(**{name: value for name, value in given.items() if value is not None})
            command(**arguments, hints=hints)

        own = [p for p in inspect.signature(command).parameters.values() if p.name != "hints"]
        more = [
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, flag]
            )
            for name, (kind, flag) in flags.items()
        ]
        wrapper.__signature__ = inspect.Signature(own + more)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {one.name: one.annotation for one in own + more}
        return wrapper

    return decorate
