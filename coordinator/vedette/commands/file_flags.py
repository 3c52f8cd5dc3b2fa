"""The flags that say how to read a file, for every command that reads one."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any

from vedette.commands.options import option
from vedette.inputs.tables.hints import OPTIONS, Hints

Command = Callable[..., None]


def _flag(name: str, kind: Any, described: Mapping[str, Any]) -> inspect.Parameter:
    flag = option(described["metavar"], f"File: {described['help']}", min=described.get("min"))
    annotation = Annotated[kind | None, flag]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


OF_RECORDINGS = [_flag(one.name, one.type, one.metadata) for one in OPTIONS]
OF_TABLES = [_flag(one.name, one.type, one.metadata) for one in OPTIONS if one.metadata["tables"]]


def reads(flags: list[inspect.Parameter]) -> Callable[[Command], Command]:
    """Gives a command these flags in place of its parameter `hints`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            given = {flag.name: arguments.pop(flag.name) for flag in flags}
            hints = Hints(**{name: value for name, value in given.items() if value is not None})
            command(**arguments, hints=hints)

        own = [p for p in inspect.signature(command).parameters.values() if p.name != "hints"]
        wrapper.__signature__ = inspect.Signature(own + flags)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {one.name: one.annotation for one in own + flags}
        return wrapper

    return decorate
