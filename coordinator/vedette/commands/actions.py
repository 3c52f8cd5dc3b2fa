"""`vedette ack` and the other commands of the alarm life cycle."""

import getpass
from pathlib import Path
from typing import Annotated, Literal

import typer

from vedette.alarms.database import AlarmDatabase, now_ms
from vedette.commands.alarms import describe_state, print_json
from vedette.commands.console import show
from vedette.commands.options import Json, option
from vedette.config.store_keys import open_store
from vedette.errors import InputError
from vedette.spans import parse_span, parse_time

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A store or a site.")]
Ids = Annotated[list[str], typer.Argument(metavar="ID...", help="Alarm ids, or their starts.")]
Note = Annotated[str, option("TEXT", "A note for the alarm's history.", "--note", "-m")]
User = Annotated[str | None, option("NAME", "Who acts. [default: your login name]")]


def ack(
    folder: Folder, ids: Ids, note: Note = "", user: User = None, as_json: Json = False
) -> None:
    """Acknowledge alarms: someone has seen them."""
    _act(folder, ids, "ack", note, user, as_json)


def shelve(
    folder: Folder,
    ids: Ids,
    until: Annotated[str, option("WHEN", "A time, or a span from now such as 8h.")],
    note: Note = "",
    user: User = None,
    as_json: Json = False,
) -> None:
    """Set alarms aside for a while, and announce no new ones on their sensors."""
    _act(folder, ids, "shelve", note, user, as_json, until_ms=_until(until))


def unshelve(
    folder: Folder, ids: Ids, note: Note = "", user: User = None, as_json: Json = False
) -> None:
    """Open shelved alarms before their time is up."""
    _act(folder, ids, "unshelve", note, user, as_json)


def close(
    folder: Folder,
    ids: Ids,
    verdict: Annotated[
        Literal["real", "false"], option("real|false", "Whether something was wrong.")
    ],
    note: Note = "",
    user: User = None,
    as_json: Json = False,
) -> None:
    """Close alarms as real or false."""
    _act(folder, ids, "close", note, user, as_json, verdict=verdict)


def reopen(
    folder: Folder, ids: Ids, note: Note = "", user: User = None, as_json: Json = False
) -> None:
    """Open acknowledged or closed alarms again."""
    _act(folder, ids, "reopen", note, user, as_json)


def note(folder: Folder, ids: Ids, note: Note, user: User = None, as_json: Json = False) -> None:
    """Add a note to alarms."""
    _act(folder, ids, "note", note, user, as_json)


def normal(
    folder: Folder, ids: Ids, note: Note = "", user: User = None, as_json: Json = False
) -> None:
    """Close alarms, and have their field take the present level as normal."""
    _act(folder, ids, "normal", note, user, as_json)
    if not as_json:
        show("The field will adopt the new level: now if it is running, else when it starts.")


COMMANDS = (ack, shelve, unshelve, close, reopen, note, normal)


def _act(
    folder: Path,
    prefixes: list[str],
    action: str,
    note: str,
    user: str | None,
    as_json: bool,
    until_ms: int | None = None,
    verdict: str = "",
) -> None:
    user = login() if user is None else user
    with AlarmDatabase(open_store(folder).alarms) as database:
        ids = [database.complete(prefix) for prefix in prefixes]
        entries = database.act(ids, action, user, note=note, until_ms=until_ms, verdict=verdict)
    if as_json:
        print_json([entry.to_json() for entry in entries])
        return
    for entry in entries:
        noted = "has the note, and " if action == "note" else ""
        show(f"Alarm {entry.alarm.id} {noted}is {describe_state(entry)}.")
        if action == "close" and entry.alarm.cleared_ms is None:
            show("Its fault has not cleared; only the readings can do that.")


def login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # as in a container, whose user may have no name
        raise InputError("cannot tell your login name; give --user NAME") from None


def _until(text: str) -> int:
    try:
        return now_ms() + parse_span(text)
    except ValueError:
        pass
    try:
        return parse_time(text)
    except ValueError:
        raise InputError(
            f'--until: "{text}" is not a span or a time; write e.g. 8h or 2025-01-31T14:30:00Z'
        ) from None
