"""Copies the alarm events that fields have committed into the alarm database."""

from vedette.alarms.alarm import Alarm
from vedette.alarms.database import AlarmDatabase
from vedette.store.field import events
from vedette.store.layout import Store


def copy_events(store: Store, database: AlarmDatabase) -> list[Alarm]:
    """Returns the alarms that the database had not seen."""
    new = []
    for field in store.field_names():
        start = database.pages_copied(field)
        for page, records in enumerate(events(store, field).pages(start), start):
            new += database.copy_page(field, page, [Alarm.from_record(r) for r in records])
    return new


def committed_alarms(store: Store, field: str) -> list[Alarm]:
    """Each of a field's alarms as it last stood. For tasks, which cannot ask the database."""
    latest = {record["id"]: record for page in events(store, field).pages() for record in page}
    return [Alarm.from_record(record) for record in latest.values()]
