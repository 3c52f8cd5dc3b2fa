"""A field's list of stations to inspect, joined to what people have marked as known."""

from typing import Any

from vedette.alarms.database import AlarmDatabase
from vedette.spans import format_time
from vedette.store.description import StoredField
from vedette.store.layout import Store
from vedette.sweeps.inspection import Inspection


def inspection_json(store: Store, database: AlarmDatabase, field: StoredField) -> dict[str, Any]:
    """`from` and `to` are null until the field has had a raw sweep."""
    found, marks = Inspection.load(store, field.name), database.known(field.name)
    listed = {one.sensor: one for one in found.listed} if found else {}
    active = {field.sensors.ids[sensor] for sensor in field.sensors.active}

    def row(sensor: str) -> dict[str, Any]:
        one = listed.get(sensor)
        return {"sensor": sensor, "size": one and one.size, "unit": one.unit if one else ""}

    return {
        "from": found and format_time(found.start_ms),
        "to": found and format_time(found.end_ms),
        "notes": found.notes if found else [],
        "inspect": [row(sensor) for sensor in listed if sensor in active and sensor not in marks],
        "known": [row(sensor) | mark.to_json() for sensor, mark in marks.items()],
    }
