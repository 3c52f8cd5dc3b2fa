"""`vedette status`: a site's fields, hubs and open alarms, from the coordinator's own files."""

import json
import time
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any

from vedette.alarms.alarm import CONDITIONS, SEVERITIES
from vedette.alarms.database import AlarmDatabase, Filter, now_ms
from vedette.commands.console import show, show_table
from vedette.config.store_keys import open_store
from vedette.live.presence import site_state
from vedette.live.status import HubReport, Report, read_status
from vedette.spans import format_span, format_time
from vedette.store.description import StoredField
from vedette.store.layout import Store
from vedette.wording import plural

Json = dict[str, Any]

MOST_HUBS, MOST_ALARMS = 20, 10

_STATES = {
    "running": "The site is running.",
    "starting": "The site is starting.",
    "unresponsive": "The site is not responding: its process is there, but has stopped reporting.",
    "stopped": "The site is stopped.",
    "died": "The site is not running: it was killed, or failed. `vedette run` takes it up again.",
}


def show_status(folder: Path, as_json: bool) -> None:
    status = _gather(open_store(folder))
    if as_json:
        print(json.dumps(status, indent=2))
        return
    dated = status["reported"] and not status["running"]
    show(_STATES[status["state"]] + (f" Its last report: {status['reported']}." if dated else ""))
    for part in (_show_fields, _show_hubs, _show_silences, _show_alarms):
        part(status)


def _gather(store: Store) -> Json:
    saved = read_status(store)
    state = site_state(store, saved)
    running, reports = state == "running", saved.fields if saved else []
    fields = [_field(store, report, running) for report in reports]
    hubs = [_hub(report.name, hub, running) for report in reports for hub in report.hubs]
    for name in sorted(set(store.field_names()) - {report.name for report in reports}):
        stored = StoredField.load(store, name)
        fields.append(_unreported_field(stored))
        names = sorted(set(stored.sensors.hubs) - {""})
        hubs += [_hub(name, HubReport(hub, False, None, 0), running=False) for hub in names]
    with AlarmDatabase(store.alarms) as database:
        counts = database.counts()
        silences = [
            one.to_json(now_ms()) | {"summary": one.describe()} for one in database.silences()
        ]
        newest = database.search(Filter(state="open"), MOST_ALARMS)
        conditions = {
            one: database.count(Filter(state="open", condition=one)) for one in CONDITIONS
        }
        severities = {one: database.count(Filter(state="open", severity=one)) for one in SEVERITIES}
        still_wrong = database.count(Filter(state="closed", condition="active,standing"))
    by_state, by_field = Counter[str](), Counter[str]()
    for (name, _, alarm_state), count in counts.items():
        by_state[alarm_state] += count
        by_field[name] += count if alarm_state == "open" else 0
    return {
        "running": running,
        "state": state,
        "reported": _time(saved.written if saved else None),
        "fields": [field | {"open_alarms": by_field[field["name"]]} for field in fields],
        "hubs": hubs,
        "silences": silences,
        "open_alarms": by_state["open"],
        "open_by_condition": conditions,
        "open_by_severity": dict(reversed(severities.items())),
        "alarms_by_state": dict(by_state),
        "closed_but_not_cleared": still_wrong,
        "newest_open_alarms": [
            entry.to_json() | {"summary": entry.alarm.describe()} for entry in newest
        ],
    }


def _field(store: Store, report: Report, running: bool) -> Json:
    if report.finished or not running:
        phase = "finished" if report.finished else "stopped"
    else:
        phase = "stalled" if report.stalled(time.time()) else report.phase
    last_tick = _time(report.ticked_at if report.totals.ticks else None)
    if report.finished:  # a replay runs on the recording's time
        last_tick = format_time(StoredField.load(store, report.name).time_of(report.next_tick - 1))
    return {
        "name": report.name,
        "phase": phase,
        "sensors": report.sensors,
        "tick": format_span(report.tick_ms),
        "budget": report.budget,
        "last_tick": last_tick,
        "readings": report.totals.stored,
    }


def _unreported_field(field: StoredField) -> Json:
    """One that has left the config or has yet to start, or any field of a backup."""
    known = {"sensors": len(field.sensors.active), "tick": format_span(field.tick_ms)}
    unknown = dict.fromkeys(("budget", "last_tick", "readings"))
    return {"name": field.name, "phase": "stopped"} | known | unknown


def _hub(field: str, hub: HubReport, running: bool) -> Json:
    """Only a running field knows whether a hub is online."""
    now = {"online": hub.online if running else None, "last_contact": _time(hub.last_contact)}
    return {"field": field} | asdict(hub) | now


def _time(seconds: float | None) -> str | None:
    return None if seconds is None else format_time(int(seconds) * 1000)


def _cell(value: object) -> str:
    return "-" if value is None else f"{value:,}" if isinstance(value, int) else str(value)


def _counted(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)


def _show_fields(status: Json) -> None:
    keys = ("phase", "sensors", "budget", "tick", "last_tick", "readings", "open_alarms")
    rows = [[_cell(field[key]) for key in ("name", *keys)] for field in status["fields"]]
    if rows:
        show()
        show_table(["field", *(key.replace("_", " ") for key in keys)], rows)


def _show_hubs(status: Json) -> None:
    """Hubs in trouble come first, so that a long list is cut where all is well."""
    # A replay's hubs end with it, so there is nothing to say of them.
    replays = {field["name"] for field in status["fields"] if field["phase"] == "finished"}
    hubs = [hub for hub in status["hubs"] if hub["field"] not in replays]
    hubs.sort(key=lambda hub: (bool(hub["online"]), not hub["complaints"]))
    links = {True: "online", False: "offline", None: "unknown"}
    rows = [
        [hub["name"], hub["field"], links[hub["online"]]]
        + [_cell(hub[key]) for key in ("last_contact", "backlog")]
        + ["; ".join(hub["complaints"])]
        for hub in hubs[:MOST_HUBS]
    ]
    if rows:
        show()
        show_table(("hub", "field", "link", "last contact", "backlog", "remarks"), rows)
        show("A backlog counts the messages that are not stored yet. A few are normal.")
    if rest := Counter(links[hub["online"]] for hub in hubs[MOST_HUBS:]):
        show(f"More hubs, which --json lists: {_counted(rest)}.")


def _show_silences(status: Json) -> None:
    keys = ("id", "state", "from", "until", "every", "summary")
    if rows := [[_cell(one[key]) for key in keys] for one in status["silences"]]:
        show()
        show_table(("silence", *keys[1:-1], "for"), rows)


def _show_alarms(status: Json) -> None:
    count, newest = status["open_alarms"], status["newest_open_alarms"]
    show()
    if count:
        parts = (_counted(status[key]) for key in ("open_by_condition", "open_by_severity"))
        show(f"{plural(count, 'open alarm')}: {'; '.join(parts)}.")
    else:
        show("No open alarms.")
    if others := _counted(status["alarms_by_state"] | {"open": 0}):
        show(f"Other alarms: {others}.")
    if still_wrong := status["closed_but_not_cleared"]:
        show(f"The fault has not cleared in {plural(still_wrong, 'closed alarm')}.")
    if count > len(newest):
        show(f"The newest {len(newest)} follow; `vedette alarms` lists all.")
    if newest:
        show()
        keys = ("id", "field", "kind", "severity", "condition", "time")
        rows = [[alarm[key] for key in (*keys, "summary")] for alarm in newest]
        show_table((*keys, "sensors"), rows)
