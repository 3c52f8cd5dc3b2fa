"""Checks what a person asks to silence against the store, for the command and the API alike."""

import difflib
import glob
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import time, tzinfo

from vedette.alarms.lifecycle import is_text
from vedette.alarms.silence import Schedule, Scope, days_later, matcher, milliseconds
from vedette.alarms.silences import Order
from vedette.errors import InputError, blame
from vedette.spans import DAY_MS, format_span, local_time, parse_span, parse_time
from vedette.store.description import StoredField
from vedette.store.layout import Store
from vedette.store.zone import site_zone
from vedette.wording import list_some, quote

MAX_DAYS = 366  # that a silence lasts, waits or recurs after; more is most likely a slip
MIN_EVERY_MS = 1000
MAX_GLOBS = 200  # each is tried on every sensor's id
MOST_COMPARED = 5000  # ids that a suggestion is picked from, as each takes some microseconds

_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?")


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
    schedule = _schedule(wish, site_zone(store), now_ms, flag)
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


def _schedule(wish: Wish, zone: tzinfo, now_ms: int, flag: str) -> Schedule:
    longest_ms = MAX_DAYS * DAY_MS
    with blame(f"{flag}from"):
        start_ms = _moment(wish.start, now_ms, zone) if wish.start else now_ms
        if _TIME_OF_DAY.fullmatch(wish.start.strip()) and wish.until:
            start_ms = _under_way(start_ms, wish.until, now_ms, zone)
        if abs(start_ms - now_ms) > longest_ms:
            raise ValueError(f"it is over {MAX_DAYS} days away; give a nearer time")
    with blame(f"{flag}until"):
        if not wish.until:
            raise ValueError("a silence needs an end; give a time, or a span such as 2h")
        until_ms = _moment(wish.until, start_ms, zone)
        if until_ms <= (after_ms := start_ms if wish.every else max(start_ms, now_ms)):
            earliest = local_time(after_ms, zone).isoformat(" ", "seconds")
            raise ValueError(f"{quote(wish.until)} is too early; give a time after {earliest}")
        if until_ms - start_ms > longest_ms:
            raise ValueError(f"a silence lasts at most {MAX_DAYS} days; give an earlier time")
    with blame(f"{flag}every"):
        every_ms = parse_span(wish.every) if wish.every else None
        if every_ms and every_ms <= until_ms - start_ms:
            raise ValueError(
                f"the silence lasts {format_span(until_ms - start_ms)}, so it would never be off; "
                f"give a longer span, or as {flag}until the end of its first turn"
            )
        if every_ms and not MIN_EVERY_MS <= every_ms <= longest_ms:
            raise ValueError(f"give a span from {format_span(MIN_EVERY_MS)} to {MAX_DAYS}d")
    return Schedule(start_ms, until_ms, every_ms, str(zone))


def _under_way(next_ms: int, until: str, now_ms: int, zone: tzinfo) -> int:
    """Someone who asks for 08:00 to 12:00 at five past eight means today."""
    last_ms = days_later(next_ms, -1, zone)
    try:
        end_ms = _moment(until, last_ms, zone)
    except ValueError:
        return next_ms  # the check of `until` words the error
    return last_ms if now_ms < end_ms <= next_ms else next_ms


def _moment(text: str, after_ms: int, zone: tzinfo) -> int:
    """A time, or else the next such time of day, or a span, after `after_ms`."""
    try:
        if match := _TIME_OF_DAY.fullmatch(text.strip()):
            hour, minute, second = map(int, match.groups("0"))
            day = local_time(after_ms, zone)
            today_ms = milliseconds(day.combine(day, time(hour, minute, second), zone))
            return today_ms if today_ms > after_ms else days_later(today_ms, 1, zone)
        if text.strip()[-1:].isalpha() and ":" not in text:
            return after_ms + parse_span(text)
        return parse_time(text, zone)
    except ValueError:
        raise ValueError(
            f"{quote(text)} is not a time or a span; write e.g. 2h, 14:30 or 2027-01-31T14:30"
        ) from None
