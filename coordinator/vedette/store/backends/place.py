"""What a store needs of wherever it is kept: a folder, or a bucket."""

from contextlib import AbstractContextManager
from typing import Protocol, Self

from vedette.errors import RunError


class Superseded(RunError):
    """Another writer has claimed what this one had."""


class Place(Protocol):
    """The path of a file, or of a folder of them. Any method may raise OSError."""

    def __truediv__(self, name: str) -> Self: ...

    def read(self) -> bytes | None:
        """None if there is no such file."""

    def stamp(self) -> str | None:
        """Changes whenever the file does. None if there is no such file."""

    def write(self, content: bytes) -> None:
        """Replace the file whole or not at all, so that it survives a power cut."""

    def delete(self) -> None:
        """Remove the file, if there is one."""

    def names(self) -> list[str]:
        """The files and folders in this folder, sorted."""

    def files(self) -> list[str]:
        """The path from here of every file below, sorted."""

    def lock(self, wait_seconds: float = 0) -> AbstractContextManager[object]:
        """Held until the block ends or its process dies. Raises BlockingIOError."""

    def claimed(self, name: str) -> Self:
        """The same place, for the one writer of `name`.

        Whoever claimed `name` before can write no more, even if it was frozen in mid-write: it
        gets Superseded. A file that a claimant finds missing is missing, and not just out of reach.
        """


def required(place: Place) -> bytes:
    if (content := place.read()) is None:
        raise FileNotFoundError(f"{place} is missing")
    return content
