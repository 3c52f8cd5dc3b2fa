"""Reads a field's alarms from its journal of events, for workers, which open no database."""

from vedette.alarms.alarm import Alarm
from vedette.store.journal import events
from vedette.store.layout import Store


def committed_alarms(store: Store, field: str) -> list[Alarm]:
    """Each of a field's alarms as it last stood. For tasks, which cannot ask the database."""
    latest = {record["id"]: record for page in events(store, field).pages(0) for record in page}
    return [Alarm.from_record(record) for record in latest.values()]
