"""Turns the values that a Python user gives into the text of the flags of the same names."""

import difflib
from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from vedette.errors import InputError, blame
from vedette.inputs.tables.hints import OPTIONS, Hints
from vedette.spans import parse_time


def text(value: object) -> str:
    """A count, a span or a word. The flag's own parser refuses what makes no sense."""
    if isinstance(value, timedelta | np.timedelta64):
        return f"{round(pd.Timedelta(value).total_seconds() * 1000)}ms"
    if isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer():
        return str(int(float(value)))
    return str(value)


def optional_text(value: object) -> str | None:
    return None if value is None else text(value)


def texts(value: object) -> list[str]:
    """For a flag that can be repeated: one value or several."""
    if value is None:
        return []
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return [text(one) for one in (value if several else [value])]  # type: ignore[attr-defined]


def budget_text(value: object) -> str:
    """A float up to 1.0 is a share of the sensors, and any other number is a count."""
    if isinstance(value, float | np.floating) and 0 < value <= 1:
        return f"{float(str(value)) * 100:.10f}%"
    return text(value)


def whole(keyword: str, value: object, least: int) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least:
        return int(value)
    if not (text(value).isdecimal() and int(text(value)) >= least):
        raise InputError(f"{keyword}: {value!r} will not do; give a whole number from {least} up")
    return int(text(value))


def time_ms(keyword: str, value: object) -> int | None:
    with blame(keyword):
        return (
            None
            if value is None
            else parse_time(value.isoformat() if isinstance(value, date) else str(value))
        )


def file_hints(given: Mapping[str, object], others: Iterable[str]) -> Hints:
    """The keywords that say how to read a file. `others` are the rest, for a misspelt one."""
    options = {option.name: option for option in OPTIONS}
    values: dict[str, Any] = {}
    for name, value in given.items():
        if name not in options:
            close = difflib.get_close_matches(name, [*others, *options], n=1)
            fix = f"did you mean {close[0]}?" if close else "see help(vedette.replay)"
            raise TypeError(f"replay() has no keyword {name!r}; {fix}")
        if value is None:
            continue
        if options[name].type == list[str]:
            values[name] = texts(value)
        elif options[name].type == int | None:
            values[name] = whole(name, value, options[name].metadata.get("min", 0))
        else:
            values[name] = text(value)
    return Hints(**values, prefix="")
