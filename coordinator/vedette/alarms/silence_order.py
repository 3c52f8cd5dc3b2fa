"""Checks what a person asks to silence against the store, for the command and the API alike."""

import difflib
import glob
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from vedette.alarms.lifecycle import is_text
from vedette.alarms.silence import Scope, matcher
from vedette.alarms.silence_times import read_schedule
from vedette.alarms.silences import Order
from vedette.errors import InputError
from vedette.store.description import StoredField
from vedette.store.layout import Store
from vedette.store.zone import site_zone
from vedette.wording import list_some, quote

MAX_GLOBS = 200  # each is tried on every sensor's id
MOST_COMPARED = 5000  # ids that a suggestion is picked from, as each takes some microseconds


@dataclass(frozen=True)
class Wish:
    """As it was written. What is left out is empty."""

    globs: Sequence[str] = ()
    hub: str = ""
    field: str = ""
    start: str = ""
    until: str = ""
    every: str = ""


def make_order(
    store: Store, wish: Wish, heard: Mapping[str, Collection[str]], now_ms: int, flag: str = ""
) -> Order:
    """`heard` are the hubs that each field has heard from. `flag` goes before names in errors."""
    if not (wish.globs or wish.hub or wish.field):
        raise InputError(f"say what to silence; give {flag}sensor, {flag}hub or {flag}field")
    if len(wish.globs) > MAX_GLOBS or not is_text("".join([*wish.globs, wish.hub, wish.field])):
        raise InputError(f"give names in valid Unicode, and at most {MAX_GLOBS} sensors or globs")
    schedule = read_schedule(wish.start, wish.until, wish.every, site_zone(store), now_ms, flag)
    if not (names := store.field_names()):
        raise InputError("this store has no fields yet; start the site once first")
    if wish.field and wish.field not in names:
        raise InputError(f"there is no field {quote(wish.field)}; {_suggest(wish.field, names)}")
    fields = [StoredField.load(store, name) for name in names if wish.field in ("", name)]
    named, possible = _of_hub(fields, wish.hub, heard)
    ids = [sensor for sensors in possible.values() for sensor in sensors]
    exact = set(ids).intersection(wish.globs)  # an id may hold any character
    patterns = tuple(
        glob.escape(text) if text in exact else _pattern(text, ids, wish) for text in wish.globs
    )
    scope = Scope((), patterns)
    found = tuple(name for name, sensors in possible.items() if any(map(scope.matches, sensors)))
    covered = {name: [*filter(scope.matches, named[name])] for name in found}
    count, hub_sensors = sum(map(len, covered.values())), covered if wish.hub else {}
    return Order(Scope(found, patterns, wish.hub), schedule, tuple(wish.globs), hub_sensors, count)


def _of_hub(
    fields: list[StoredField], hub: str, heard: Mapping[str, Collection[str]]
) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
    """By field, the sensors that are the hub's, and those that may be. With no hub, all are."""
    named, possible, hubs = {}, {}, set()
    for field in fields:
        table, known = field.sensors, heard.get(field.name, ())
        pairs = [(table.ids[sensor], table.hubs[sensor]) for sensor in table.active.tolist()]
        owners = (hub, "") if hub in known else (hub,)
        named[field.name] = [sensor for sensor, own in pairs if hub in ("", own)]
        possible[field.name] = [sensor for sensor, own in pairs if not hub or own in owners]
        hubs |= {*table.hubs, *known} - {""}
    if hub and not any(possible.values()):
        fix = _suggest(hub, sorted(hubs - {hub})) if hubs - {hub} else "name the sensors instead"
        where = list_some([field.name for field in fields])
        raise InputError(f"no hub {quote(hub)} reads sensors of field {where}; {fix}")
    return named, possible


def _pattern(text: str, ids: list[str], wish: Wish) -> str:
    """Brackets stand for themselves, or for a set of characters if that alone finds a sensor."""
    for pattern in (text.replace("[", "[[]"), text):
        if any(map(matcher([pattern]), ids)):
            return pattern
    where = f" of hub {wish.hub}" * bool(wish.hub) + f" in field {wish.field}" * bool(wish.field)
    for wider in (f"{text}/*", f"*{text.strip('*')}*"):
        if text and any(map(matcher([wider.replace("[", "[[]")]), ids)):
            raise InputError(f"no sensor{where} matches {quote(text)}; try {quote(wider)}")
    raise InputError(f"no sensor{where} matches {quote(text)}; {_suggest(text, ids)}")


def _suggest(text: str, names: Sequence[str]) -> str:
    folded = {name.casefold(): name for name in names}
    text = text.casefold()
    near = [text] if text in folded else difflib.get_close_matches(text, [*folded][:MOST_COMPARED])
    if near:
        return f"did you mean {' or '.join(quote(folded[name]) for name in near)}?"
    return f"use one of {list_some(names)}"
