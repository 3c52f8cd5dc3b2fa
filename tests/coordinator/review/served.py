"""A small store, and a real server on it."""

import contextlib

import httpx

from vedette.alarms.alarm import Alarm
from vedette.alarms.database import AlarmDatabase
from vedette.config.review import ReviewSettings
from vedette.review.server import serve
from vedette.store.layout import Store

START_MS = 1_735_689_600_000  # 2025-01-01
FORMULA = '=HYPERLINK("x"),<b>'


def alarm(id, minute, field="hall", kind="change", sensors=("t1",)):
    sizes, units = (-1.5,) * len(sensors), ("°C",) * len(sensors)
    return Alarm(id, field, kind, minute, START_MS + minute * 60_000, sensors, sizes, units)


def add_alarms(store, *alarms):
    with AlarmDatabase(store.alarms) as database:
        for each in {each.field for each in alarms}:
            database.intake.copy_page(each, 0, [one for one in alarms if one.field == each])


def small_store(folder):
    store = Store(folder).prepared()
    add_alarms(
        store,
        alarm("a", 0),
        alarm("b", 1, kind="stuck", sensors=(FORMULA, "t1")),
        alarm("c", 2, field="yard", sensors=("y1",)),
    )
    return store


@contextlib.contextmanager
def client_of(store, live=False, **settings):
    with (
        serve(store, "plant", ReviewSettings(**settings), live, any_port=True) as url,
        httpx.Client(base_url=url, trust_env=False) as client,
    ):
        yield client
