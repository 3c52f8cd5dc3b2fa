"""`vedette known`: marks stations as rightly odd, so that raw sweeps leave them off their list."""

import json
from typing import Annotated

import typer

from vedette.alarms.database import AlarmDatabase
from vedette.commands.actions import Folder, User, login
from vedette.commands.console import show, show_table
from vedette.commands.options import Json, option
from vedette.config.store_keys import open_store
from vedette.errors import InputError
from vedette.store.description import StoredField
from vedette.wording import list_some, quote


def known(
    folder: Folder,
    stations: Annotated[
        list[str] | None,
        typer.Argument(metavar="[STATION]...", help="Stations or sensors. None: list the marks."),
    ] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Take the marks off again.")] = False,
    field: Annotated[str | None, option("NAME", "Only this field.")] = None,
    note: Annotated[str, option("TEXT", "Why it is rightly odd.", "--note", "-m")] = "",
    user: User = None,
    as_json: Json = False,
) -> None:
    """Mark stations as rightly odd, which takes them off the list to inspect."""
    if not stations and (undo or note):
        raise InputError(f"{'--undo' if undo else '--note'} needs a station; name one or more")
    store = open_store(folder)
    fields = [StoredField.load(store, name) for name in store.field_names(only=field)]
    chosen = [_find(fields, station) for station in stations or []]
    with AlarmDatabase(store.alarms) as database:
        for name, sensors in chosen:
            database.mark_known(name, sensors, login() if user is None else user, note, not undo)
        marks = [mark.to_json() for one in fields for mark in database.known(one.name).values()]
    if as_json:
        print(json.dumps(marks, indent=2))
    elif chosen:
        for name, sensors in chosen:
            show(f"{'No longer known' if undo else 'Known'} in field {name}: {list_some(sensors)}.")
    elif marks:
        show_table(list(marks[0]), [list(mark.values()) for mark in marks])
    else:
        show("No station is marked as known.")


def _find(fields: list[StoredField], station: str) -> tuple[str, list[str]]:
    """The one field that has this station or sensor, and the sensors that are meant."""
    found = {one.name: sensors for one in fields if (sensors := one.sensors.named(station))}
    if not found:
        ids = [sensor for one in fields for sensor in one.sensors.ids]
        raise InputError(f"there is no station or sensor {quote(station)}; use {list_some(ids)}")
    if len(found) > 1:
        raise InputError(f"{quote(station)} is in fields {list_some(found)}; give --field")
    return found.popitem()
