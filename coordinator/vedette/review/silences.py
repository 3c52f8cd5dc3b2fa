"""The JSON routes of silences. docs/review/silences.md is their manual."""

from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel, ConfigDict, Field

from vedette.alarms.database import now_ms
from vedette.alarms.lifecycle import Refused
from vedette.alarms.silence_order import Wish, make_order
from vedette.alarms.silences import NoSuchSilence
from vedette.live.status import hubs_heard
from vedette.review.api import author
from vedette.review.dependencies import DatabaseOf, DeskOf, UserOf
from vedette.review.schemas import Problem, Text

router = APIRouter(prefix="/api/silences", responses={"4XX": {"model": Problem}})


class SignedBody(BaseModel):
    model_config = ConfigDict(extra="forbid")

    user: Text = Field(default="", description="Who acts. With a token, its name is used instead.")
    note: Text = Field(default="", description="Why.")


class SilenceBody(SignedBody):
    sensors: list[Text] = Field(default=[], description="Ids, in which * and ? are wild.")
    hub: Text = ""
    field: Text = ""
    start: Text = Field(default="", alias="from", description="A time or a span. Now by default.")
    until: Text = Field(description="A time, in the site's zone by default, or a span from `from`.")
    every: Text = Field(default="", description="A span after which it comes again, such as 1w.")


@router.get("")
def list_silences(
    database: DatabaseOf, ended_too: Annotated[bool, Query(alias="all")] = False
) -> list[dict[str, Any]]:
    """Those that are on or planned, oldest first. With `all`, ended ones too."""
    now = now_ms()
    return [silence.to_json(now) for silence in database.silences(ended_too)]


@router.post("")
def set_silence(
    body: SilenceBody, desk: DeskOf, database: DatabaseOf, user: UserOf
) -> dict[str, Any]:
    """Silence the sensors that match all of `sensors`, `hub` and `field` that are given."""
    wish, now = (
        Wish(body.sensors, body.hub, body.field, body.start, body.until, body.every),
        now_ms(),
    )
    order = make_order(desk.store, wish, hubs_heard(desk.store), now)
    try:
        return database.set_silence(order, author(user, body.user), body.note).to_json(now)
    except Refused as error:  # the name or the note, so not a conflict
        raise HTTPException(422, str(error)) from None


@router.post("/{id}/end")
def end_silence(
    id: int, database: DatabaseOf, user: UserOf, body: SignedBody | None = None
) -> dict[str, Any]:
    """End it now, with every turn that it had to come."""
    body = body or SignedBody()
    try:
        (ended,) = database.end_silences([id], author(user, body.user), body.note)
    except (NoSuchSilence, Refused) as error:
        raise HTTPException(422 if isinstance(error, Refused) else 404, str(error)) from None
    return ended.to_json(now_ms())
