"""The review desk's HTML pages. They only read; their scripts act through the JSON routes."""

from fastapi import APIRouter

from vedette.review.pages import alarm, alarm_list, assets, overview, sensor, sweeps

router = APIRouter(include_in_schema=False)
for _module in (overview, alarm_list, alarm, sweeps, sensor, assets):
    router.include_router(_module.router)

__all__ = ["router"]
