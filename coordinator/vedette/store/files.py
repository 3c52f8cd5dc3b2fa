"""Files that survive a power cut: written beside their place, synced, then renamed into it."""

import asyncio
import fcntl
import json
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from zarr.abc.buffer import Buffer
from zarr.storage import LocalStore

Record = dict[str, Any]


def write_durably(path: Path, content: bytes) -> None:
    """Replace `path` whole or not at all. A path has one writer at a time."""
    _make_folder(path.parent)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    _sync_folder(path.parent)


def _make_folder(folder: Path) -> None:
    if not folder.is_dir():
        _make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        _sync_folder(folder.parent)


def _sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class DurableStore(LocalStore):
    """zarr's own local store replaces files atomically but never syncs them."""

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        await asyncio.to_thread(write_durably, self.root / key, value.to_bytes())

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        if not await self.exists(key):
            await self.set(key, value)


class Journal:
    """An append-only list of records, kept as pages numbered from 0."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def write(self, page: int, records: list[Record]) -> None:
        write_durably(self._path(page), json.dumps(records, allow_nan=False).encode())

    def pages(self, start: int = 0) -> Iterator[list[Record]]:
        while (path := self._path(start)).exists():
            yield json.loads(path.read_bytes())
            start += 1

    def next_page(self) -> int:
        return sum(1 for _ in self._folder.glob("[0-9]*.json"))

    def _path(self, page: int) -> Path:
        return self._folder / f"{page:08d}.json"


def lock(path: Path, wait_seconds: float = 0) -> IO[bytes]:
    """Hold `path` until the returned file closes or its process dies. Raises BlockingIOError."""
    _make_folder(path.parent)
    file = path.open("ab")
    deadline = time.monotonic() + wait_seconds
    while True:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return file
        except BlockingIOError:
            if time.monotonic() >= deadline:
                file.close()
                raise
            time.sleep(0.05)
