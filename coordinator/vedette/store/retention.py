"""Deletes what a field has kept for long enough. Alarms and their events stay for ever."""

from collections.abc import Sequence

from vedette.store.arrays import drop_files, file_rows, file_shape, open_array
from vedette.store.description import StoredField
from vedette.store.evidence import CHUNK_TICKS
from vedette.store.findings import expire_findings
from vedette.store.journal import unplaced
from vedette.store.layout import Store


def expire(store: Store, field: StoredField, keep_ticks: int, spared: Sequence[range]) -> None:
    """Keep the newest `keep_ticks`, and the readings of the ticks in `spared`.

    Age is counted in files that exist and not by the clock, so that neither a wrong clock nor a
    long shutdown can empty a store.
    """
    arrays = store.readings / field.name
    ticks = file_shape(open_array(store.readings, f"{field.name}/value"))[0]
    rows = file_rows(arrays / "value")
    kept = -(-keep_ticks // ticks) + 1  # the newest file is only begun
    if len(rows) <= kept:
        return
    first_tick = rows[-kept] * ticks
    needed = {tick // ticks for span in spared for tick in (*span[::ticks], *span[-1:])}
    drop_files(arrays / "value", set(rows[:-kept]) - needed)
    drop_files(arrays / "evidence" / "value", range(first_tick // CHUNK_TICKS))
    expire_findings(store, field.name, field.time_of(first_tick))
    unplaced(store, field.name).drop_volumes(lambda record: record["stored"] < first_tick)
