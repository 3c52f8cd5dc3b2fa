"""Fills in templates. Everything that they print is escaped."""

import time
from dataclasses import dataclass
from datetime import tzinfo
from functools import cache, cached_property
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from vedette.alarms.database import Filter
from vedette.errors import blame
from vedette.review.dependencies import DatabaseOf, DeskOf
from vedette.review.pages import wording
from vedette.spans import format_span, format_time, parse_time
from vedette.store.description import StoredField
from vedette.store.zone import site_zone

REFRESH_SECONDS = 3

_templates = Environment(
    loader=PackageLoader("vedette.review.pages"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.globals |= {"link": wording.link, "headline": wording.headline, "kinds": wording.KINDS}
_templates.filters |= {
    "amount": wording.amount,
    "chance": wording.chance,
    "reading": wording.reading,
    "sigmas": wording.sigmas,
    "clock": wording.clock,
    "iso": format_time,
    "from_iso": parse_time,
    "rough_span": wording.rough_span,
    "span": format_span,
    "thousands": "{:,}".format,
}


@cache
def _templates_in(zone: tzinfo) -> Environment:
    """The zone is a global, because imported macros do not see a page's own values."""
    templates = _templates.overlay()
    templates.globals = _templates.globals | {"zone": zone}
    return templates


@dataclass
class Page:
    """One request's page, with what the bar at its top shows."""

    request: Request
    desk: DeskOf
    database: DatabaseOf

    @cached_property
    def zone(self) -> tzinfo:
        return site_zone(self.desk.store)

    def time_in(self, name: str, text: str) -> int | None:
        """The time in a query's parameter, which a form may have left blank."""
        with blame(name):
            return parse_time(text, self.zone) if text else None

    def render(self, template: str, **values: Any) -> HTMLResponse:
        now_ms = round(time.time() * 1000)
        text = (
            _templates_in(self.zone)
            .get_template(template)
            .render(
                site=self.desk.site,
                user=self.request.user,  # a token's name, or None where there is no login
                open_count=self.database.count(Filter(state="open")),
                now_ms=now_ms,
                silences_on=[one for one in self.database.silences() if one.state(now_ms) == "on"],
                **values,
            )
        )
        return HTMLResponse(text)

    def field(self, name: str) -> StoredField:
        """The field of this name, or with no name, the first."""
        names = self.desk.store.field_names()
        if not names:
            raise HTTPException(404, "this store has no fields yet; start the site first")
        if name and name not in names:
            raise HTTPException(404, f"there is no field {name!r}; use one of {', '.join(names)}")
        return StoredField.load(self.desk.store, name or names[0])


PageOf = Annotated[Page, Depends()]


def error_page(status: int, title: str, detail: str) -> str:
    return _templates.get_template("error.html").render(status=status, title=title, detail=detail)
