"""The JSON routes. docs/review/api.md is their manual."""

import time
from dataclasses import asdict, replace
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import StreamingResponse

from vedette.alarms.database import AlarmDatabase, now_ms
from vedette.alarms.entry import Group
from vedette.alarms.explanations import METHODS
from vedette.alarms.lifecycle import ACTIONS, STATES, Refused, check_action, check_shelving
from vedette.config.review import LOCAL_USER
from vedette.errors import blame
from vedette.live.status import Report, read_status
from vedette.review.dependencies import FILTERS, DatabaseOf, Desk, DeskOf, FilterOf, Sort, UserOf
from vedette.review.inspection import inspection_json
from vedette.review.schemas import (
    ActionBody,
    AlarmJson,
    AlarmWithHistory,
    BulkBody,
    KnownBody,
    MatchingBody,
    Problem,
)
from vedette.review.spreadsheet import alarms_as_csv
from vedette.spans import format_time, parse_time
from vedette.store.description import StoredField
from vedette.wording import quote

MAX_LIMIT = 10_000
MAX_OFFSET = 1_000_000_000

_SUMMARIES = {
    "ack": "Acknowledge an alarm",
    "shelve": "Set an alarm aside until a time",
    "unshelve": "End shelving now",
    "close": "Close an alarm as real or false",
    "reopen": "Make an alarm open again",
    "note": "Add a note",
    "normal": "Close an alarm, and have its field adopt the new level",
}

router = APIRouter(prefix="/api", responses={"4XX": {"model": Problem}})

# The schemas only document replies: `Entry.to_json` alone decides what is in one.


@router.get("/alarms", response_model=None, responses={200: {"model": list[AlarmJson]}})
def list_alarms(
    database: DatabaseOf,
    wanted: FilterOf,
    response: Response,
    limit: Annotated[int, Query(ge=1, le=MAX_LIMIT)] = MAX_LIMIT,
    offset: Annotated[int, Query(ge=0, le=MAX_OFFSET)] = 0,
    sort: Sort = "oldest",
) -> list[dict[str, Any]]:
    """As `vedette alarms --json`, oldest first. The header X-Total-Count says how many match."""
    response.headers["X-Revision"] = str(database.revision())
    response.headers["X-Total-Count"] = str(database.count(wanted))
    return [entry.to_json() for entry in database.sorted(wanted, sort, limit, offset)]


@router.get("/groups")
def list_groups(
    database: DatabaseOf,
    wanted: FilterOf,
    response: Response,
    by: Literal["sensor", "station"] = "sensor",
    limit: Annotated[int, Query(ge=1, le=MAX_LIMIT)] = MAX_LIMIT,
    offset: Annotated[int, Query(ge=0, le=MAX_OFFSET)] = 0,
    sort: Literal["alarms", "severity"] = "alarms",
) -> list[Group]:
    """The alarms that match, counted by their most suspect sensor or its station."""
    response.headers["X-Revision"] = str(database.revision())
    groups, total = database.groups(wanted, by, sort, limit, offset)
    response.headers["X-Total-Count"] = str(total)
    return groups


@router.get(
    "/alarms.csv", response_class=StreamingResponse, responses={200: {"content": {"text/csv": {}}}}
)
def download_alarms(database: DatabaseOf, wanted: FilterOf) -> Response:
    """Every alarm that matches, oldest first, safe to open in a spreadsheet."""
    headers = {
        "Content-Disposition": 'attachment; filename="alarms.csv"',
        "X-Total-Count": str(database.count(wanted)),
    }
    return StreamingResponse(alarms_as_csv(database, wanted), 200, headers, "text/csv")


@router.get("/alarms/{id}", response_model=None, responses={200: {"model": AlarmWithHistory}})
def get_alarm(id: str, database: DatabaseOf) -> dict[str, Any]:
    """One alarm, with what people have done about it."""
    history = [action.to_json() for action in database.history(id)]
    return database.get(id).to_json() | {"history": history}


def _add_action_route(action: str) -> None:
    @router.post(
        f"/alarms/{{id}}/{action}",
        name=action,
        summary=_SUMMARIES[action],
        response_model=None,
        responses={200: {"model": AlarmWithHistory}},
    )
    def act_on_alarm(
        id: str, database: DatabaseOf, user: UserOf, body: ActionBody | None = None
    ) -> dict[str, Any]:
        _act(database, [id], action, user, body or ActionBody())
        return get_alarm(id, database)


for _action in ACTIONS:
    _add_action_route(_action)


@router.post("/alarms/{id}/explanations/{method}", status_code=202)
def ask_to_explain(id: str, method: str, database: DatabaseOf) -> dict[str, Any]:
    """Have an alarm explained in the background, by the method `spatial` or `equation`."""
    if method not in METHODS:
        raise HTTPException(404, f"there is no method {method!r}; use {' or '.join(METHODS)}")
    database.ask_to_explain(id, method)
    return database.explained(id)[method].to_json()


@router.get("/alarms/{id}/explanations")
def get_explanations(id: str, database: DatabaseOf) -> dict[str, dict[str, Any]]:
    """Those that were asked for, by method."""
    return {method: one.to_json() for method, one in database.explained(id).items()}


@router.post("/actions", response_model=None, responses={200: {"model": list[AlarmJson]}})
def act_on_alarms(body: BulkBody, database: DatabaseOf, user: UserOf) -> list[dict[str, Any]]:
    """Take the same step for several alarms: all of them, or if one is refused, none."""
    return _act(database, body.ids, body.action, user, body)


@router.post("/actions/matching")
def act_on_matching(
    body: MatchingBody, wanted: FilterOf, database: DatabaseOf, user: UserOf, request: Request
) -> dict[str, int]:
    """Take the step for every alarm that matches and allows it, unless it has changed since."""
    # A misspelt filter would be no filter, and the action would then reach every alarm.
    if unknown := sorted(request.query_params.keys() - set(FILTERS)):
        raise HTTPException(422, f"{quote(unknown[0])} is not a filter; use {', '.join(FILTERS)}")
    user, until_ms = _checked(body.action, user, body)
    seen = replace(wanted, revision=body.revision)
    taken, refused = database.act_on_all(
        seen, body.action, user, note=body.note, until_ms=until_ms, verdict=body.verdict
    )
    return {"taken": taken, "refused": refused}


@router.post("/fields/{name}/refit", status_code=202)
def request_refit(name: str, desk: DeskOf, database: DatabaseOf) -> dict[str, str]:
    """Ask a field to refit its baseline: now if it is running, else when it starts."""
    database.add_request(_existing(desk, name), "refit")
    return {"field": name, "requested": "refit"}


@router.get("/fields/{name}/inspect")
def get_inspection(name: str, desk: DeskOf, database: DatabaseOf) -> dict[str, Any]:
    """The sensors that the latest raw sweep lists, and those that are marked as known."""
    field = StoredField.load(desk.store, _existing(desk, name))
    return inspection_json(desk.store, database, field)


@router.post("/fields/{name}/known")
def mark_known(
    name: str, body: KnownBody, desk: DeskOf, database: DatabaseOf, user: UserOf
) -> dict[str, Any]:
    """Mark a station as rightly odd, or take the mark off. The reply is the new list."""
    field = StoredField.load(desk.store, _existing(desk, name))
    if not (sensors := field.sensors.named(body.station)):
        raise HTTPException(404, f"field {name} has no station or sensor {quote(body.station)}")
    try:
        database.mark_known(name, sensors, author(user, body.user), body.note, body.known)
    except Refused as error:
        raise HTTPException(422, str(error)) from None
    return inspection_json(desk.store, database, field)


@router.get("/status")
def get_status(desk: DeskOf, database: DatabaseOf) -> dict[str, Any]:
    """The number of alarms in each state, and the last report of each field and hub."""
    status = read_status(desk.store)
    running = status is not None and status.running
    by_state = dict.fromkeys(STATES, 0)
    for (_, _, state), count in database.counts().items():
        by_state[state] += count
    return {
        "site": desk.site,
        "running": running,
        "written": _time(status.written) if status else None,
        "alarms": by_state,
        "fields": [_field(report, running) for report in status.fields] if status else [],
    }


def _existing(desk: Desk, name: str) -> str:
    """The name of a field, if the store has it."""
    names = desk.store.field_names()
    if name not in names:
        raise HTTPException(404, f"there is no field {name!r}; use one of {', '.join(names)}")
    return name


def author(user: str, given: str) -> str:
    """A token's name, or where there is no login, the name that the request gives."""
    return (given.strip() or user) if user == LOCAL_USER else user


def _act(
    database: AlarmDatabase, ids: list[str], action: str, user: str, body: ActionBody
) -> list[dict[str, Any]]:
    user, until_ms = _checked(action, user, body)
    entries = database.act(
        ids, action, user, note=body.note, until_ms=until_ms, verdict=body.verdict
    )
    return [entry.to_json() for entry in entries]


def _checked(action: str, user: str, body: ActionBody) -> tuple[str, int | None]:
    """Who acts, and until when."""
    with blame("until"):
        until_ms = parse_time(body.until) if body.until else None
    user = author(user, body.user)
    try:
        check_action(action, user, body.note, body.verdict)
        if action == "shelve":
            check_shelving(until_ms, now_ms())
    except Refused as error:  # wrong for any alarm, so not a conflict with this one's state
        raise HTTPException(422, str(error)) from None
    return user, until_ms


def _field(report: Report, running: bool) -> dict[str, Any]:
    return {
        "name": report.name,
        "phase": report.phase,
        "sensors": report.sensors,
        "budget": report.budget,
        "tick_seconds": report.tick_ms / 1000,
        "last_tick": _time(report.ticked_at),
        "stalled": running and not report.finished and report.stalled(time.time()),
        "totals": asdict(report.totals),
        "saved": report.saved,
        "troubles": report.troubles,
        "hubs": [
            asdict(hub)
            | {"online": running and hub.online, "last_contact": _time(hub.last_contact)}
            for hub in report.hubs
        ],
    }


def _time(seconds: float | None) -> str | None:
    return None if seconds is None else format_time(round(seconds * 1000))
