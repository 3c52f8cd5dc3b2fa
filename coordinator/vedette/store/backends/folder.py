"""A store's files in a folder: each is written elsewhere, synced, then renamed into its place."""

import contextlib
import fcntl
import os
import secrets
import shutil
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Self

from vedette.store.backends.place import Superseded


@dataclass(frozen=True)
class Folder:
    """A `Place` on a local or shared disk.

    A claimant writes every file in a staging folder of its own first. Its successor removes that
    folder, so the file system itself refuses whatever the first was about to rename.
    """

    path: Path
    staging: Path | None = None

    def __str__(self) -> str:
        return str(self.path)

    def __truediv__(self, name: str) -> Self:
        return replace(self, path=self.path / name)

    def read(self) -> bytes | None:
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            return self.path.read_bytes()
        return self.path.read_bytes() if self.stamp() else None

    def stamp(self) -> str | None:
        for _ in range(2):  # the disk may have come back between the miss and the check
            with contextlib.suppress(FileNotFoundError, NotADirectoryError):
                status = self.path.stat()
                return f"{status.st_ino}:{status.st_mtime_ns}"
            self._check_claim()
        return None

    def write(self, content: bytes) -> None:
        if not self.staging:
            _make_folder(self.path.parent)
        with self._partial() as partial:
            with partial.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            _make_folder(self.path.parent)
            partial.replace(self.path)
        _sync_folder(self.path.parent)

    def delete(self) -> None:
        if self.stamp():
            with self._partial() as partial:
                self.path.replace(partial)
            with contextlib.suppress(OSError):
                self.path.parent.rmdir()  # if that was its last file, as in a bucket

    def names(self) -> list[str]:
        try:
            return sorted(path.name for path in self.path.iterdir() if _is_kept(path.name))
        except (FileNotFoundError, NotADirectoryError):
            self._check_claim()
            return []

    def files(self) -> list[str]:
        return sorted(
            Path(folder, name).relative_to(self.path).as_posix()
            for folder, _, names in os.walk(self.path, onerror=_raise_unless_gone)
            for name in filter(_is_kept, names)
        )

    def lock(self, wait_seconds: float = 0) -> IO[bytes]:
        self._check_claim()
        _make_folder(self.path.parent)
        file = self.path.open("ab")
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

    def claimed(self, name: str) -> Self:
        staging = self.path / name / secrets.token_hex(8)
        _make_folder(staging)
        for other in set(staging.parent.iterdir()) - {staging}:
            for _ in range(100):  # its owner may be adding to it
                shutil.rmtree(other, ignore_errors=True)
                if not other.exists():
                    break
            else:
                shutil.rmtree(other)
        return replace(self, staging=staging)

    @contextlib.contextmanager
    def _partial(self) -> Iterator[Path]:
        partial = (self.staging or self.path.parent) / f".{secrets.token_hex(8)}.partial"
        try:
            yield partial
        except OSError:
            self._check_claim()
            raise
        finally:
            partial.unlink(missing_ok=True)

    def _check_claim(self) -> None:
        """Raises FileNotFoundError if the whole store is away, as an unmounted one is."""
        if self.staging and self.staging not in set(self.staging.parent.iterdir()):
            raise Superseded(f"{self.staging.parent.parent} was taken over by another Vedette")


def _is_kept(name: str) -> bool:
    return not name.startswith(".")


def _raise_unless_gone(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError):
        raise error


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
