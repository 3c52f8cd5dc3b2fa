"""`vedette refit`."""

import contextlib
from pathlib import Path

from vedette.alarms.database import AlarmDatabase
from vedette.commands.console import show
from vedette.config.store_keys import open_store


def request_refit(folder: Path, field: str | None) -> None:
    store = open_store(folder)
    with contextlib.closing(AlarmDatabase(store.alarms)) as database:
        for name in store.field_names(only=field):
            database.add_request(name, "refit")
            show(
                f"Field {name} will refit its baseline: now if it is running, else when it starts."
            )
