"""`vedette alarms`."""

import contextlib
import json
from pathlib import Path

from vedette.alarms.database import AlarmDatabase
from vedette.commands.console import show, show_table
from vedette.inputs.spans import format_time
from vedette.store.layout import Store


def list_alarms(folder: Path, as_json: bool) -> None:
    with contextlib.closing(AlarmDatabase(Store.open(folder).alarms)) as database:
        entries = database.entries()
    if as_json:
        print(json.dumps([entry.alarm.to_json(entry.state) for entry in entries], indent=2))
    elif not entries:
        show("No alarms.")
    else:
        rows = []
        for entry in entries:
            alarm = entry.alarm
            when = (str(alarm.tick), format_time(alarm.time_ms))
            rows.append((alarm.id, alarm.field, alarm.kind, *when, entry.state, alarm.describe()))
        show_table(("id", "field", "kind", "tick", "time", "state", "sensors"), rows)
