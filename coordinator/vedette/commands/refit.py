"""`vedette refit`."""

import contextlib
from pathlib import Path

from vedette.alarms.database import AlarmDatabase
from vedette.commands.console import show
from vedette.store.layout import Store


def request_refit(folder: Path, field: str | None) -> None:
    store = Store.open(folder)
    with contextlib.closing(AlarmDatabase(store.alarms)) as database:
        for name in store.field_names(only=field):
            database.add_request(name, "refit")
            show(
                f"Field {name} will refit its baseline: now if it is running, else when it starts."
            )
