"""The page that sets, shows and ends silences."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from vedette.alarms.database import now_ms
from vedette.review.pages.render import REFRESH_SECONDS, PageOf

router = APIRouter()

MOST_ENDED = 20


@router.get("/silences")
def silences_page(
    page: PageOf,
    sensor: Annotated[list[str] | None, Query()] = None,
    hub: str = "",
    field: str = "",
    alarm: str = "",
) -> Response:
    """The query fills in the form, perhaps with the sensors of an alarm."""
    if alarm:
        named = page.database.get(alarm).alarm
        field, one_hub = named.field, named.hub and "," not in named.hub
        hub, sensor = (named.hub or "", []) if one_hub else ("", list(named.sensors))
    every, now = page.database.silences(ended_too=True), now_ms()
    unended = [one for one in every if one.window(now)]
    return page.render(
        "silences.html",
        unended=sorted(unended, key=lambda one: one.shown_window(now).start),
        ended=[one for one in reversed(every) if not one.window(now)][:MOST_ENDED],
        at_ms=now,
        fields=page.desk.store.field_names(),
        given={"sensors": sensor or [], "hub": hub, "field": field},
        refresh_seconds=REFRESH_SECONDS,
    )
