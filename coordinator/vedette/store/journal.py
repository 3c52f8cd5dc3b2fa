"""An append-only list of records, kept as numbered pages."""

import gzip
import io
import itertools
import json
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from vedette.store.backends.place import Place
from vedette.store.layout import Store

Record = dict[str, Any]

VOLUME_PAGES = 256
AT_ONCE = 8  # requests; one by one, binding a volume in a bucket would hold up many ticks


class Journal:
    """A page is a JSON file until there are enough to bind into a volume, a line to a page."""

    def __init__(self, folder: Place) -> None:
        self._folder = folder

    def write(self, page: int, records: list[Record]) -> None:
        if page and page % VOLUME_PAGES == 0:
            self._bind(page - VOLUME_PAGES)
        self._page(page).write(json.dumps(records, allow_nan=False).encode())

    def pages(self, start: int | None = None) -> Iterator[list[Record]]:
        """From `start`, or from the first that is kept."""
        page = self.span().start if start is None else start
        while True:
            # In this order, because a volume is written before its pages are deleted.
            if loose := self._page(page).read():
                lines = iter([loose])
            elif volume := self._volume(page).read():
                unpacked = gzip.GzipFile(fileobj=io.BytesIO(volume))
                lines = itertools.islice(unpacked, page % VOLUME_PAGES, None)
            else:
                return
            for line in lines:
                page += 1
                yield json.loads(line)

    def span(self) -> range:
        """The pages that are kept."""
        files = {name: int(name[:8]) for name in self._folder.names() if name[:8].isdecimal()}
        ends = (
            page + (VOLUME_PAGES if name.endswith(".gz") else 1) for name, page in files.items()
        )
        return range(min(files.values(), default=0), max(ends, default=0))

    def drop_volumes(self, is_old: Callable[[Record], bool]) -> None:
        """Delete the first volumes, for as long as their last records are old."""
        span = self.span()
        for first in range(span.start, span.stop - VOLUME_PAGES, VOLUME_PAGES):
            if not is_old(next(self.pages(first + VOLUME_PAGES - 1))[-1]):
                return
            self._volume(first).delete()

    def _bind(self, first: int) -> None:
        """Can be cut short and done again."""
        pages = [self._page(page) for page in range(first, first + VOLUME_PAGES)]
        with ThreadPoolExecutor(AT_ONCE) as pool:
            if pages[0].stamp() and not self._volume(first).stamp():
                self._volume(first).write(b"".join(pool.map(_as_line, pages)))
            list(pool.map(lambda page: page.delete(), pages))

    def _page(self, page: int) -> Place:
        return self._folder / f"{page:08d}.json"

    def _volume(self, page: int) -> Place:
        return self._folder / f"{page - page % VOLUME_PAGES:08d}.jsonl.gz"


def _as_line(page: Place) -> bytes:
    return gzip.compress((page.read() or b"[]") + b"\n", mtime=0)


def events(store: Store, name: str) -> Journal:
    return Journal(store.field(name) / "events")


def unplaced(store: Store, name: str) -> Journal:
    return Journal(store.field(name) / "unplaced")
