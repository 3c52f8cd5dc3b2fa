"""Copies a field while it is being written.

A commit writes the log, then perhaps a checkpoint, then the events that either holds. The copy has
all readings that its checkpoint refers to, and only the events that it and the log know of. The log
is copied before zarr, which has whatever has just left the log. The result is a store as a crash
could have left it, but flushed.
"""

import io
import itertools
from collections.abc import Callable, Iterable

import numpy as np

from vedette.store.arrays import open_array
from vedette.store.backends.place import Place
from vedette.store.checkpoint import STATE, header_of
from vedette.store.description import StoredField
from vedette.store.findings import findings_lock
from vedette.store.journal import Journal, Record, events, unplaced
from vedette.store.layout import Store
from vedette.store.log import Log, last_events, page_file
from vedette.store.readings_writer import ReadingsWriter

_LENGTH = "value/zarr.json"


def copy_field(source: Store, target: Store, name: str, progress: Callable[[int], None]) -> None:
    """`progress` is told the size of each file. Copy the alarm database before any field."""

    def copy(here: Place, there: Place, paths: Iterable[str]) -> None:
        for path in paths:
            if (content := (here / path).read()) is not None:  # or it has just expired
                (there / path).write(content)
                progress(len(content))

    folders = source.field(name), target.field(name)
    log, copied = Log(source, name), Log(target, name)
    # Before the checkpoint, since a newer one lets go of pages whose events the database has.
    copy(log.folder, copied.folder, log.folder.names())
    copy(*folders, [STATE])
    state = (target.field(name) / STATE).read()
    header = header_of(np.load(io.BytesIO(state))) if state else {}
    # Pages that have come since may follow a newer checkpoint, so only those before this one count.
    first = header.get("log_page", 0)
    missed = set(log.numbers()) - set(copied.numbers())
    copy(log.folder, copied.folder, [page_file(page) for page in missed if page < first])
    number, last = last_events(header, copied.following(first))
    earlier = itertools.islice(events(source, name).pages(0), number)
    _write_pages(events(target, name), itertools.chain(earlier, [last] if last else []))
    others = [file for file in folders[0].names() if file.endswith((".npz", ".json"))]
    copy(*folders, set(others) - {STATE})
    _write_pages(unplaced(target, name), unplaced(source, name).pages())

    arrays = source.readings / name, target.readings / name
    copy(*arrays, [_LENGTH])
    paths = [path for path in arrays[0].files() if not path.startswith(("findings/", _LENGTH))]
    copy(*arrays, paths)
    ticks = open_array(target.readings, f"{name}/value").shape[0]
    open_array(target.readings, f"{name}/time", "r+").resize((ticks,))
    ReadingsWriter(target, StoredField.load(target, name)).flush()
    with findings_lock(source, name):
        findings = arrays[0] / "findings", arrays[1] / "findings"
        copy(*findings, findings[0].files())


def _write_pages(journal: Journal, pages: Iterable[list[Record]]) -> None:
    for page, records in enumerate(pages):
        journal.write(page, records)
