"""The review server's HTML pages.

`overview`, `alarm_list`, `alarm`, `sweeps` and `sensor` each serve one page. Their plots come from
`alarm_plots`, `charts`, `maps` and `explanations`, which build on `figures`. `wording` formats
times and numbers, `render` fills in a template, and `assets` serves styles and scripts.
`silences` serves the page of those.

Pages only read; their scripts act through the JSON routes. Users' text is always escaped.
"""

from fastapi import APIRouter

from vedette.review.pages import alarm, alarm_list, assets, overview, sensor, silences, sweeps

router = APIRouter(include_in_schema=False)
for _module in (overview, alarm_list, alarm, sweeps, sensor, silences, assets):
    router.include_router(_module.router)

__all__ = ["router"]
