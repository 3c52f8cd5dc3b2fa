"""`vedette silence`: sets, lists and ends silences."""

import json
from datetime import tzinfo
from typing import Annotated

import typer

from vedette.alarms.database import AlarmDatabase, now_ms
from vedette.alarms.silence import Signature, Silence
from vedette.commands.actions import Folder, User, login
from vedette.commands.console import show, show_table
from vedette.commands.options import Json, option
from vedette.config.store_keys import open_store
from vedette.errors import InputError
from vedette.live.status import hubs_heard
from vedette.spans import format_span, local_time
from vedette.store.zone import site_zone
from vedette.wording import plural


def silence(
    folder: Folder,
    sensor: Annotated[
        list[str] | None, option("GLOB", "An id, in which * and ? stand for any text. Repeatable.")
    ] = None,
    hub: Annotated[str, option("NAME", "This hub's sensors.")] = "",
    field: Annotated[str, option("NAME", "This field's sensors.")] = "",
    start: Annotated[
        str, option("WHEN", "A time, or a span from now. [default: now]", "--from")
    ] = "",
    until: Annotated[str, option("WHEN", "A time, or a span from its start such as 2h.")] = "",
    every: Annotated[str, option("SPAN", "Do so again after this long, such as 1d or 1w.")] = "",
    end: Annotated[list[int] | None, option("ID", "End this silence. Repeatable.")] = None,
    listing: Annotated[
        bool, typer.Option("--list", help="List those that are on or planned. [the default]")
    ] = False,
    ended_too: Annotated[bool, typer.Option("--all", help="List ended ones too.")] = False,
    note: Annotated[str, option("TEXT", "Why.", "--note", "-m")] = "",
    user: User = None,
    as_json: Json = False,
) -> None:
    """Silence sensors, a hub or a field for planned work; or list or end silences."""
    from vedette.alarms.silence_order import Wish, make_order

    wish = Wish(tuple(sensor or ()), hub, field, start, until, every)
    setting = wish != Wish()
    if setting + bool(end) + (listing or ended_too) > 1:
        raise InputError("do one thing at a time: set a silence, --end one, or list them")
    if note and not (setting or end):
        raise InputError("--note needs a silence; give --sensor, --hub or --field, or --end")
    store, now = open_store(folder), now_ms()
    zone = site_zone(store)
    with AlarmDatabase(store.alarms) as database:
        if setting:
            order = make_order(store, wish, hubs_heard(store), now, flag="--")
            new = database.set_silence(order, login() if user is None else user, note)
            count = f" ({plural(order.count, 'sensor')})" if order.count else ""
            line = f"Silence {new.id} is {new.state(now)} for {new.describe()}{count}"
            found, lines = [new], [f"{line}, {_when(new, now, zone)}."]
        elif end:
            found = database.end_silences(end, login() if user is None else user, note)
            lines = [f"Silence {one.id} has ended, for {one.describe()}." for one in found]
        else:
            found = database.silences(ended_too)
            lines = [] if found else ["No silences." if ended_too else "None is on or planned."]
    if as_json:
        records = [one.to_json(now) for one in found]
        print(json.dumps(records[0] if setting else records, indent=2))
    elif lines:
        show("\n".join(lines))
    else:
        rows = [
            [str(one.id), one.state(now), _when(one, now, zone), _about(one, zone)] for one in found
        ]
        show_table(["id", "state", "when", "what, who and why"], rows)


def _when(one: Silence, now: int, zone: tzinfo) -> str:
    window, every_ms = one.shown_window(now), one.rule.schedule.every_ms
    start, stop = (local_time(ms, zone) for ms in (window.start, window.stop))
    day = "" if start.date() == stop.date() else f"{stop:%Y-%m-%d} "
    again = f", every {format_span(every_ms)}" if every_ms else ""
    return f"{start:%Y-%m-%d %H:%M:%S} to {day}{stop:%H:%M:%S %Z}{again}"


def _about(one: Silence, zone: tzinfo) -> str:
    text = f"{one.describe()}; set by {_who(one.set_by)}"
    if ended := one.ended_by:
        text += f"; ended {local_time(ended.time_ms, zone):%Y-%m-%d %H:%M:%S} by {_who(ended)}"
    return text


def _who(signed: Signature) -> str:
    return f"{signed.user} ({' '.join(signed.note.split())})" if signed.note else signed.user
