"""The alarms that match a filter, a page at a time. With no filter, those that need attention."""

import math
from dataclasses import replace
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response

from vedette.alarms import lifecycle
from vedette.alarms.alarm import CONDITIONS, SEVERITIES
from vedette.alarms.entry import Filter, Group
from vedette.review.dependencies import FILTERS, FilterOf, Sort
from vedette.review.pages.render import PageOf
from vedette.spans import format_time

router = APIRouter()

PAGE_SIZE = 25

_UNHANDLED, _PRESENT, _OVER = "open,acknowledged", "active,standing", "cleared,superseded"
_ATTENTION = Filter(state=_UNHANDLED, condition=_PRESENT)
_VIEWS = {
    "Needs attention": _ATTENTION,
    "Cleared, not closed": Filter(state=_UNHANDLED, condition=_OVER),
    "Shelved": Filter(state="shelved"),
    "All": Filter(),
}
_CHOICES = {
    "condition": (_PRESENT, _OVER, *CONDITIONS),
    "severity": ("high,medium", *reversed(SEVERITIES)),
    "state": (_UNHANDLED, *lifecycle.STATES),
    "kind": lifecycle.KINDS,
}


@router.get("/alarms")
def alarm_list(
    page: PageOf,
    wanted: FilterOf,
    number: Annotated[int, Query(alias="page", ge=1)] = 1,
    sort: Sort = "newest",
    group: Literal["", "sensor", "station"] = "",
) -> Response:
    database, query = page.database, page.request.query_params
    if not query:
        wanted = _ATTENTION
    # A form's times are in the site's zone, where the API's are in UTC.
    start_ms, end_ms = (page.time_in(name, query.get(name, "")) for name in ("from", "to"))
    wanted = replace(wanted, start_ms=start_ms, end_ms=end_ms)
    revision = database.revision()  # first, so that it covers nothing that the page does not
    total = rows = database.count(wanted)
    groups: list[Group] = []
    if group:
        groups, rows = database.groups(wanted, group, sort, number * PAGE_SIZE)
    pages = max(math.ceil(rows / PAGE_SIZE), 1)
    number = min(number, pages)  # acting on the last page's alarms may have emptied it
    offset = (number - 1) * PAGE_SIZE
    return page.render(
        "alarm_list.html",
        entries=database.sorted(wanted, sort, PAGE_SIZE, offset) if total and not group else [],
        groups=groups[offset:],
        total=total,
        number=number,
        pages=pages,
        sort=sort,
        group=group,
        revision=revision,
        wanted=wanted,
        filters=_as_query(wanted),
        views={name: (_as_query(view), database.count(view)) for name, view in _VIEWS.items()},
        choices=_CHOICES | {"field": page.desk.store.field_names()},
    )


def _as_query(wanted: Filter) -> dict[str, str]:
    """It means the same to the page and to the API."""
    times = {"from": wanted.start_ms, "to": wanted.end_ms}
    given = {name: getattr(wanted, name) for name in FILTERS if name not in times}
    given |= {name: format_time(ms) for name, ms in times.items() if ms is not None}
    return {name: value for name, value in given.items() if value}
