"""Copies the alarm events that fields have committed into the alarm database."""

from collections.abc import Iterator

from vedette.alarms.alarm import Alarm
from vedette.alarms.database import AlarmDatabase
from vedette.store.field import events
from vedette.store.layout import Store


def copy_events(store: Store, field: str, database: AlarmDatabase) -> Iterator[Alarm]:
    """Yields the alarms that the database had not seen."""
    start = database.pages_copied(field)
    for page, records in enumerate(events(store, field).pages(start), start):
        yield from database.copy_page(field, page, [Alarm.from_record(r) for r in records])


def match_store(store: Store, database: AlarmDatabase) -> None:
    """Before fields start. One that was restored from a backup will use page numbers again."""
    for field in store.field_names():
        database.rewind(field, events(store, field).span().stop)


def committed_alarms(store: Store, field: str) -> list[Alarm]:
    """Each of a field's alarms as it last stood. For tasks, which cannot ask the database."""
    latest = {record["id"]: record for page in events(store, field).pages(0) for record in page}
    return [Alarm.from_record(record) for record in latest.values()]
