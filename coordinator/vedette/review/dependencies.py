"""What routes depend on: the store, its alarms, the acting user and the alarm filter."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, cast

from fastapi import Depends, Query, Request

from vedette.alarms.alarm import CONDITIONS, SEVERITIES
from vedette.alarms.database import AlarmDatabase, Filter
from vedette.alarms.lifecycle import KINDS, STATES, check_choices
from vedette.config.review import LOCAL_USER
from vedette.errors import InputError, blame
from vedette.spans import parse_time
from vedette.store.layout import Store

# The names of `_filter`'s parameters in a query.
FILTERS = (
    "q",
    "condition",
    "severity",
    "state",
    "kind",
    "field",
    "sensor",
    "lead",
    "station",
    "from",
    "to",
)


@dataclass(frozen=True)
class Desk:
    store: Store
    site: str
    live: bool  # served by `vedette run`


class StoreUnavailable(Exception):
    """The server's trouble, where an InputError in a route is the client's."""


class _ConnectionPerCall:
    """Stands in for an AlarmDatabase on any thread.

    A SQLite connection belongs to the thread that opened it, and FastAPI may run a dependency,
    its route and each piece of a streamed reply on different threads.
    """

    def __init__(self, path: Path) -> None:
        self._path = path

    def __getattr__(self, method: str) -> Callable[..., Any]:
        def call(*args: Any, **kwargs: Any) -> Any:
            try:
                database = AlarmDatabase(self._path)
            except InputError as error:
                raise StoreUnavailable(str(error)) from None
            with database:
                return getattr(database, method)(*args, **kwargs)

        return call


async def _desk(request: Request) -> Desk:
    return cast(Desk, request.app.state.desk)


DeskOf = Annotated[Desk, Depends(_desk)]


async def _database(desk: DeskOf) -> AlarmDatabase:
    return cast(AlarmDatabase, _ConnectionPerCall(desk.store.alarms))


async def _user(request: Request) -> str:
    return request.user or LOCAL_USER


async def _filter(
    field: Annotated[str, Query(description="A field's name.")] = "",
    kind: Annotated[str, Query(description="A kind of alarm.")] = "",
    state: Annotated[str, Query(description="A state in the life cycle.")] = "",
    sensor: Annotated[str, Query(description="The id of one of the alarm's sensors.")] = "",
    start: Annotated[str, Query(alias="from", description="ISO 8601; UTC by default.")] = "",
    end: Annotated[str, Query(alias="to", description="ISO 8601; UTC by default.")] = "",
    q: Annotated[str, Query(description="Part of a sensor's id, in any case.")] = "",
    condition: Annotated[str, Query(description=f"Any of {', '.join(CONDITIONS)}.")] = "",
    severity: Annotated[str, Query(description=f"Any of {', '.join(SEVERITIES)}.")] = "",
    lead: Annotated[str, Query(description="The id of its most suspect sensor.")] = "",
    station: Annotated[str, Query(description="The station in that sensor's id.")] = "",
) -> Filter:
    for name, value, known in (
        ("kind", kind, KINDS),
        ("state", state, STATES),
        ("condition", condition, CONDITIONS),
        ("severity", severity, SEVERITIES),
    ):
        check_choices(f"{name}: there is no {name}", value or None, known)
    with blame("from"):
        start_ms = _time(start)
    with blame("to"):
        end_ms = _time(end)
        if start_ms is not None and end_ms is not None and end_ms < start_ms:
            raise ValueError(f"{end} is before from, {start}; swap them")
    return Filter(
        field=field or None,
        kind=kind or None,
        state=state or None,
        sensor=sensor or None,
        start_ms=start_ms,
        end_ms=end_ms,
        q=q.strip() or None,
        condition=condition or None,
        severity=severity or None,
        lead=lead or None,
        station=station or None,
    )


def _time(text: str) -> int | None:
    return parse_time(text) if text else None


DatabaseOf = Annotated[AlarmDatabase, Depends(_database)]
UserOf = Annotated[str, Depends(_user)]
FilterOf = Annotated[Filter, Depends(_filter)]
Sort = Literal["newest", "oldest", "severity"]
