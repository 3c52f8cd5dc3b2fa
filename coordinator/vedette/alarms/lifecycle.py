"""The life cycle of an alarm, after ISA-18.2. Whether its fault has cleared is a separate fact."""

from collections.abc import Sequence

from vedette.alarms.entry import Entry
from vedette.errors import InputError
from vedette.spans import DAY_MS, format_time

STATES = ("open", "acknowledged", "shelved", "closed")
ACTIONS = ("ack", "shelve", "unshelve", "close", "reopen", "note", "normal")
VERDICTS = ("real", "false")
KINDS = ("change", "outlier", "edge", "stuck", "range", "silent")
KINDS_WITH_A_LEVEL = ("change", "outlier", "edge")

MAX_NOTE_CHARS = 2000
MAX_USER_CHARS = 64
MAX_SHELVE_DAYS = 90
MAX_ALARMS_PER_ACTION = 1000

# Event -> state before -> state after. What is not listed is refused.
TRANSITIONS = {
    "ack": {"open": "acknowledged", "acknowledged": "acknowledged"},
    "shelve": {"open": "shelved", "acknowledged": "shelved", "shelved": "shelved"},
    "unshelve": {"shelved": "open", "open": "open"},
    "close": dict.fromkeys(STATES, "closed"),
    "reopen": {"acknowledged": "open", "closed": "open", "open": "open"},
    "note": {state: state for state in STATES},
    "normal": dict.fromkeys(STATES, "closed"),
    # These two are not people's: the alarm gains sensors, or its time on the shelf runs out.
    "spread": {"open": "open", "acknowledged": "open", "closed": "open", "shelved": "shelved"},
    "expire": {"shelved": "open"},
}


class Refused(InputError):
    """The action cannot be taken, and nothing has changed."""


class NoSuchAlarm(InputError):
    """No alarm has this id."""


def allowed(entry: Entry) -> list[str]:
    """The actions to offer. Those already in effect are harmless, but are left out."""
    return [
        action
        for action in ACTIONS
        if not _objection(entry, action)
        and (
            TRANSITIONS[action][entry.state] != entry.state
            or action in ("note", "shelve")
            or (action == "normal" and entry.verdict != "normal")
        )
    ]


def after(entry: Entry, event: str, until_ms: int | None = None, verdict: str = "") -> Entry:
    """The entry as the event leaves it."""
    if event == "normal" and entry.verdict == "normal":
        return entry  # even if it has cleared since, which is what the first request brings about
    if reason := _objection(entry, event):
        raise Refused(f"cannot {_verb(event)} alarm {entry.alarm.id}: {reason}")
    state = TRANSITIONS[event][entry.state]
    if event == "shelve":
        return Entry(entry.alarm, state, shelved_until_ms=until_ms)
    if event in ("close", "normal"):
        return Entry(entry.alarm, state, verdict if event == "close" else "normal")
    return entry if state == entry.state else Entry(entry.alarm, state)


def check_action(action: str, user: str, note: str, verdict: str) -> None:
    """Refuse what would be wrong for any alarm."""
    if action not in ACTIONS:
        raise Refused(f"{action!r} is not an action; use one of {', '.join(ACTIONS)}")
    check_author(user, note)
    if action == "note" and not note.strip():
        raise Refused("the note is empty; write something")
    if action == "close" and verdict not in VERDICTS:
        raise Refused("closing needs a verdict; give real or false")


def check_choices(place: str, given: str | None, known: Sequence[str]) -> None:
    """`given` is a filter's value, which may list several."""
    for value in [] if given is None else given.split(","):
        if value not in known:
            raise InputError(f"{place} {value[:64]!r}; use one of {', '.join(known)}")


def check_author(user: str, note: str) -> None:
    if not user.strip() or len(user) > MAX_USER_CHARS or not user.isprintable():
        raise Refused(f"the user's name must be 1 to {MAX_USER_CHARS} printable characters")
    if len(note) > MAX_NOTE_CHARS:
        raise Refused(f"the note has {len(note)} characters; shorten it to {MAX_NOTE_CHARS}")
    if not is_text(note):
        raise Refused("the note is not valid Unicode; send it as UTF-8")


def check_shelving(until_ms: int | None, now_ms: int) -> None:
    if until_ms is None:
        raise Refused("shelving needs a time to end; give one")
    if until_ms <= now_ms:
        raise Refused(f"shelving must end in the future; give a time after {format_time(now_ms)}")
    if until_ms > now_ms + MAX_SHELVE_DAYS * DAY_MS:
        raise Refused(f"shelving lasts at most {MAX_SHELVE_DAYS} days; give an earlier time")


def is_text(text: str) -> bool:
    """JSON and command lines can both carry lone surrogates, which SQLite cannot."""
    return not any("\ud800" <= character <= "\udfff" for character in text)


def _objection(entry: Entry, event: str) -> str:
    if entry.state not in TRANSITIONS[event]:
        return f"it is {entry.state}" + {
            "closed": "; reopen it first" if event != "unshelve" else ", not shelved",
            "shelved": "; unshelve it first",
        }.get(entry.state, ", not shelved")
    if event == "normal" and entry.alarm.kind not in KINDS_WITH_A_LEVEL:
        return f"a {entry.alarm.kind} alarm has no level to adopt; close or shelve it instead"
    if event == "normal" and entry.alarm.cleared_ms is not None:
        ended = "was superseded" if entry.alarm.superseded else "has cleared"
        return f"it {ended}, so there is no new level to adopt; close it instead"
    return ""


def _verb(event: str) -> str:
    return {"ack": "acknowledge", "normal": "take the new normal from"}.get(event, event)
