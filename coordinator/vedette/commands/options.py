"""Flags that several commands share."""

from typing import Annotated, Any

import typer


def option(metavar: str, help: str, *names: str, **limits: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, show_default=False, **limits)


Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
