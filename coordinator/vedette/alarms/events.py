"""Reads a field's alarms from its journal of events, for workers, which open no database.

The journal is kept for ever, so its readers keep a digest of each volume: every alarm that was
open during that volume, as it last stood. A reader adds the new pages to the latest digest, and
goes back only as far as the alarms that it wants. A page never changes, so any digest that any
reader has written is right, and one that is missing is made again.
"""

import contextlib
import json
from dataclasses import dataclass, field
from typing import Self

from vedette.alarms.alarm import Alarm
from vedette.store.backends.place import Place
from vedette.store.journal import VOLUME_PAGES, Journal, Record, events
from vedette.store.layout import Store

_LATEST = "latest.json"


@dataclass
class _Digest:
    volume: int = 0
    pages: int = 0  # of the whole journal that it has taken in
    earlier_ms: int | None = None  # by when all of the alarms that it leaves out had cleared
    alarms: dict[str, Record] = field(default_factory=dict)

    @classmethod
    def load(cls, place: Place) -> Self | None:
        if not (content := place.read()):
            return None
        saved = json.loads(content)
        return cls(saved["volume"], saved["pages"], saved["earlier_ms"], saved["alarms"])

    def save(self, place: Place) -> None:
        saved = {"volume": self.volume, "pages": self.pages, "earlier_ms": self.earlier_ms}
        with contextlib.suppress(OSError):  # the next reader only has more to read
            place.write(json.dumps(saved | {"alarms": self.alarms}).encode())

    def next_volume(self) -> "_Digest":
        ends = [self.earlier_ms, *(record["cleared_ms"] for record in self.alarms.values())]
        earlier_ms = max((end for end in ends if end is not None), default=None)
        uncleared = {id: one for id, one in self.alarms.items() if one["cleared_ms"] is None}
        return _Digest(self.volume + 1, self.pages, earlier_ms, uncleared)


def committed_alarms(store: Store, name: str, since_ms: float) -> list[Alarm]:
    """A field's alarms that had not cleared before that time, each as it last stood."""
    journal, folder = events(store, name), store.field(name) / "digests"
    digest = _caught_up(journal, folder, _Digest.load(folder / _LATEST) or _Digest())
    records = digest.alarms
    while digest.earlier_ms is not None and digest.earlier_ms >= since_ms:
        if not (earlier := _Digest.load(folder / _file(digest.volume - 1))):
            _caught_up(journal, folder, _Digest())  # for the next reader
            records = {record["id"]: record for page in journal.pages(0) for record in page}
            break
        digest, records = earlier, earlier.alarms | records
    alarms = map(Alarm.from_record, records.values())
    return [alarm for alarm in alarms if alarm.cleared_ms is None or alarm.cleared_ms >= since_ms]


def _caught_up(journal: Journal, folder: Place, digest: _Digest) -> _Digest:
    """The latest digest, from `digest` and the pages after it."""
    start = digest.pages
    for page in journal.pages(start):
        if digest.pages // VOLUME_PAGES > digest.volume:
            digest.save(folder / _file(digest.volume))
            digest = digest.next_volume()
        digest.alarms |= {record["id"]: record for record in page}
        digest.pages += 1
    if digest.pages > start:
        digest.save(folder / _LATEST)
    return digest


def _file(volume: int) -> str:
    return f"{volume * VOLUME_PAGES:08d}.json"
