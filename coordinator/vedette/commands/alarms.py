"""`vedette alarms`."""

import difflib
import json
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Annotated, Any

import typer

from vedette.alarms.alarm import CONDITIONS, SEVERITIES
from vedette.alarms.database import AlarmDatabase, Entry, Filter
from vedette.alarms.entry import SORTS, Group
from vedette.alarms.lifecycle import KINDS, STATES, check_choices, is_text
from vedette.commands.console import show, show_table
from vedette.commands.options import Json, option
from vedette.config.store_keys import open_store
from vedette.errors import InputError
from vedette.spans import format_time, parse_time
from vedette.store.layout import Store

_CONDITIONS = {
    "active": "the fault has not cleared",
    "standing": "the fault is standing",
    "cleared": "the fault has cleared",
    "superseded": "a change of settings has superseded it",
}


def alarms(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A store or a site.")],
    id: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="Show this alarm and its history.")
    ] = None,
    field: Annotated[str | None, option("NAME", "Only this field.")] = None,
    kind: Annotated[str | None, option("NAME", f"One of {', '.join(KINDS)}.")] = None,
    state: Annotated[str | None, option("NAME", f"One of {', '.join(STATES)}.")] = None,
    sensor: Annotated[str | None, option("ID", "Only alarms that list this sensor.")] = None,
    since: Annotated[str | None, option("TIME", "Only alarms that began then or later.")] = None,
    before: Annotated[str | None, option("TIME", "Only alarms that began earlier.")] = None,
    last: Annotated[int | None, option("N", "Only the newest N.", min=1)] = None,
    as_json: Json = False,
    q: Annotated[
        str | None, option("TEXT", "Only alarms with this in a sensor's id.", "--q", "-q")
    ] = None,
    condition: Annotated[str | None, option("NAME", f"Any of {', '.join(CONDITIONS)}.")] = None,
    severity: Annotated[str | None, option("NAME", f"Any of {', '.join(SEVERITIES)}.")] = None,
    sort: Annotated[str, option("|".join(SORTS), "What comes first.")] = "oldest",
    group: Annotated[
        str | None, option("sensor|station", "Count the alarms that each one leads.")
    ] = None,
) -> None:
    """List a store's alarms, oldest first, or show one with its history."""
    store = open_store(folder)
    if field is not None:
        store.field_names(only=field)
    span = _time("--since", since), _time("--before", before)
    wanted = Filter(field, kind, state, sensor, *span, q or None, condition, severity)
    _check(wanted, sort, group)
    if id is not None and (wanted != Filter() or last or group):
        raise InputError("an id names one alarm; leave out either it or the filters")
    if group and last:
        raise InputError("--group counts every alarm that matches; use --since in place of --last")
    with AlarmDatabase(store.alarms) as database:
        if id is not None:
            _show_one(database, database.complete(id), as_json)
            return
        if group and (groups := database.groups(wanted, group, sort, database.count(wanted))[0]):
            _show_groups(groups, group, as_json)
            return
        entries = database.search(wanted, last or database.count(wanted))
    if sort == "oldest":
        entries.reverse()
    elif sort == "severity":
        entries.sort(key=lambda entry: -SEVERITIES.index(entry.alarm.severity))
    if sensor and not entries:
        _require_sensor(store, sensor)
    if as_json:
        print_json([entry.to_json() for entry in entries])
    elif entries:
        _show_list(entries)
    else:
        show("No alarms." if wanted == Filter() else "No alarms match.")


def _check(wanted: Filter, sort: str, group: str | None) -> None:
    for flag, value, known in (
        ("--kind", wanted.kind, KINDS),
        ("--state", wanted.state, STATES),
        ("--condition", wanted.condition, CONDITIONS),
        ("--severity", wanted.severity, SEVERITIES),
    ):
        check_choices(f"{flag} is", value, known)
    for flag, value, ways in (("--sort", sort, SORTS), ("--group", group, ("sensor", "station"))):
        if value not in (None, *ways):
            raise InputError(f"{flag} is {value!r}; use one of {', '.join(ways)}")
    for flag, value in (("--sensor", wanted.sensor), ("--q", wanted.q)):
        if not is_text(value or ""):
            raise InputError(f"{flag} is not valid Unicode; give it in UTF-8")


def _require_sensor(store: Store, sensor: str) -> None:
    """A misspelt sensor must not pass for one with no alarms."""
    from vedette.store.description import StoredField  # loads zarr

    fields = [StoredField.load(store, name) for name in store.field_names()]
    known = [known for field in fields for known in field.sensors.ids]
    if known and sensor not in known:
        (closest,) = difflib.get_close_matches(sensor, known, n=1, cutoff=0)
        raise InputError(f"--sensor: there is no sensor {sensor!r}; did you mean {closest!r}?")


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2))


def describe_state(entry: Entry) -> str:
    if entry.shelved_until_ms is not None:
        return f"shelved until {format_time(entry.shelved_until_ms)}"
    return f"closed as {entry.verdict}" if entry.verdict else entry.state


def _time(flag: str, text: str | None) -> int | None:
    try:
        return None if text is None else parse_time(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def _show_list(entries: list[Entry]) -> None:
    rows = []
    for entry in entries:
        alarm = entry.alarm
        when = (str(alarm.tick), format_time(alarm.time_ms))
        triage = (entry.state, alarm.condition, alarm.severity)
        rows.append((alarm.id, alarm.field, alarm.kind, *when, *triage, alarm.describe()))
    header = ("id", "field", "kind", "tick", "time", "state", "condition", "severity", "sensors")
    show_table(header, rows)


def _show_groups(groups: list[Group], by: str, as_json: bool) -> None:
    if as_json:
        print_json([asdict(group) for group in groups])
    else:
        rows = [tuple(map(str, astuple(group))) for group in groups]
        show_table(("field", by, "alarms", "active", "severity"), rows)


def _show_one(database: AlarmDatabase, id: str, as_json: bool) -> None:
    entry, history = database.get(id), database.history(id)
    if as_json:
        print_json(entry.to_json() | {"history": [line.to_json() for line in history]})
        return
    alarm = entry.alarm
    show(f"Alarm {id}: {alarm.kind} in {alarm.field} since {format_time(alarm.time_ms)}")
    show(alarm.describe(most=len(alarm.sensors)))
    show(f"It is {describe_state(entry)}, and {_CONDITIONS[alarm.condition]}.")
    show(f"Its severity is {alarm.severity}.")
    if history:
        show()
        rows = [(format_time(a.time_ms), a.user or "-", a.action, a.text) for a in history]
        show_table(("time", "user", "action", "text"), rows)
