"""Every alarm, newest first, a page at a time."""

import math
from typing import Annotated

from fastapi import APIRouter, Query, Response

from vedette.alarms import lifecycle
from vedette.review.dependencies import FilterOf
from vedette.review.pages.render import PageOf

router = APIRouter()

PAGE_SIZE = 25
_FILTERS = ("field", "kind", "state", "sensor", "from", "to")


@router.get("/alarms")
def alarm_list(
    page: PageOf, wanted: FilterOf, number: Annotated[int, Query(alias="page", ge=1)] = 1
) -> Response:
    total, query = page.database.count(wanted), page.request.query_params
    pages = max(math.ceil(total / PAGE_SIZE), 1)
    number = min(number, pages)  # acting on the last page's alarms may have emptied it
    return page.render(
        "alarm_list.html",
        entries=page.database.search(wanted, PAGE_SIZE, (number - 1) * PAGE_SIZE),
        total=total,
        number=number,
        pages=pages,
        wanted=wanted,
        filters={name: query[name] for name in _FILTERS if query.get(name)},
        fields=page.desk.store.field_names(),
        states=lifecycle.STATES,
    )
