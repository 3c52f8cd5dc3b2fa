"""The terminal. Results go to standard output; progress and logs go to standard error."""

import contextlib
import errno
import logging
import os
import stat
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from types import TracebackType
from typing import Self, TextIO

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

# Where there is no terminal to draw a bar on, a line is printed this often.
PLAIN_PROGRESS_SECONDS = 5.0

_errors = Console(stderr=True, markup=False, highlight=False, emoji=False)


def printable(text: str) -> str:
    """Sensor ids are any text, and must not be able to drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def say(text: str) -> None:
    with _surviving_hangup(sys.stderr):
        _errors.print(printable(text), soft_wrap=True)


def show(text: str = "") -> None:
    with _surviving_hangup(sys.stdout):
        print(printable(text), flush=True)


@contextlib.contextmanager
def _surviving_hangup(stream: TextIO) -> Iterator[None]:
    """A terminal that has closed refuses all output. That must not stop a site or its commits."""
    try:
        yield
    except OSError as error:
        if error.errno != errno.EIO or not stat.S_ISCHR(os.fstat(stream.fileno()).st_mode):
            raise
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def show_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for header in headers:
        table.add_column(header, no_wrap=header != headers[-1], overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 1000
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()), flush=True)


class _LogHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(self.format(record))


def start_logging(level: int) -> None:
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler = _LogHandler()
    handler.setFormatter(formatter)
    for package in ("vedette", "vedette_edge"):
        logging.getLogger(package).handlers = [handler]
        logging.getLogger(package).setLevel(level)


class Bar:
    """Progress through `total` steps."""

    def __init__(self, total: int, unit: str, hidden: bool = False) -> None:
        self._total, self._unit = total, unit
        self._progress = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TextColumn(unit),
            TimeElapsedColumn(),
            console=_errors,
            transient=True,
            redirect_stdout=False,
            disable=hidden or not _errors.is_terminal,
        )
        self._task = self._progress.add_task("starting", total=total)
        self._line, self._next_line = "", time.monotonic() + PLAIN_PROGRESS_SECONDS

    def __enter__(self) -> Self:
        self._progress.start()
        return self

    def __exit__(
        self, _type: type | None, _error: BaseException | None, _trace: TracebackType | None
    ) -> None:
        if not self._progress.disable:
            with _surviving_hangup(sys.stderr):
                self._progress.stop()

    def update(self, done: int, doing: str) -> None:
        self._progress.update(self._task, completed=done, description=doing)
        line = f"{doing}: {done:,} of {self._total:,} {self._unit}"
        if not _errors.is_terminal and time.monotonic() >= self._next_line and line != self._line:
            say(line)
            self._line, self._next_line = line, time.monotonic() + PLAIN_PROGRESS_SECONDS
