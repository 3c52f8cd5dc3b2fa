"""The coordinator. Its public interface is the `vedette` command and the names in `__all__`.

    result = vedette.replay(frame, learn=1000, budget=6)
    result.alarms, result.readings, result.plot(0)
    vedette.open("store")

The modules are internal. `commands` reads the flags, and `python` the keywords. `inputs` reads data
files, and `config` turns settings into a site. `runtime` starts the broker, Ray and one `live`
field for each set of sensors. A field writes its readings to the `store`, and hands `learning` and
`sweeps` to workers as `jobs`. Its alarm events reach the database in `alarms`, from which `notify`,
`review` and `explain` serve people.

`sensors` holds the sensor table, `spans` parses budgets, spans and times, and `errors` and
`wording` shape messages. Imports point one way, in the order that CONTRIBUTING.md gives.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from vedette.errors import InputError, RunError

__all__ = ["InputError", "Result", "RunError", "open", "replay"]

if TYPE_CHECKING:
    from vedette.python.functions import open, replay
    from vedette.python.result import Result

# Every command and every worker imports this package, so these are loaded at their first use.
_HOMES = {"open": "functions", "replay": "functions", "Result": "result"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'vedette' has no attribute {name!r}")
    return getattr(import_module(f"vedette.python.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
