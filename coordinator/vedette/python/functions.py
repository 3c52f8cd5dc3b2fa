"""`vedette.replay` and `vedette.open`."""

import contextlib
import inspect
import logging
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from vedette.alarms.alarm import Alarm
from vedette.config.replay import ReplayOptions
from vedette.config.store_keys import open_store
from vedette.errors import InputError
from vedette.live.status import Report
from vedette.python.frames import as_file, stations_of
from vedette.python.keywords import (
    budget_text,
    file_hints,
    optional_text,
    text,
    texts,
    time_ms,
    whole,
)
from vedette.python.result import Result
from vedette.runtime.ray import cluster
from vedette.store.layout import Store

Ticks = int | float | str | timedelta  # a count, or a span such as "2d"


def replay(
    readings: Any,
    *,
    out: str | os.PathLike[str] | None = None,
    budget: int | float | str = "25%",
    history: Any = None,
    learn: Ticks | None = None,
    sensors: Any = None,
    quantity: str | Sequence[str] | None = None,
    false_alarm_every: Ticks = 1000,
    rule: str | None = None,
    sweep_every: Ticks | None = None,
    refit_every: Ticks | None = None,
    hubs: int | None = None,
    hub_budget: int | float | str | None = None,
    report_every: Ticks | None = None,
    seed: int = 0,
    direct: bool = True,
    **file_options: Any,
) -> Result:
    """Run the whole system on a recording, as `vedette replay` does, and return what it found.

    `readings`, `history` and `sensors` are each a DataFrame, an xarray object or a path. The
    keywords are the command's flags, among them those for reading a file, such as `timezone` and
    `gap`. A budget is a count, or a share such as 0.25 or "25%". A span is a count of ticks, a
    timedelta, or text such as "2d".

    The store is kept in `out`, or else is deleted with the result. With `direct=False` the replay
    goes through real hubs, a broker and a private Ray. Bad input raises `vedette.InputError`.
    """
    from vedette.runtime.replay import replay_recording  # loads numba, which `open` does not need

    if not direct and cluster.imported_elsewhere():
        raise InputError(
            "direct=False starts a private Ray, but this process has imported Ray already; "
            "leave `direct` out, which gives the same alarms"
        )
    hints = file_hints(file_options, inspect.signature(replay).parameters)
    sensors = stations_of(readings) if sensors is None else sensors
    with contextlib.ExitStack() as cleanup, _quietly() as listener:
        folder = Path(tempfile.mkdtemp(prefix="vedette-") if out is None else out).expanduser()
        if out is None:
            cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
        with _files(listener.notes) as files:
            options = ReplayOptions(
                readings=as_file(readings, "readings", files),
                history=None if history is None else as_file(history, "history", files),
                sensors=None if sensors is None else as_file(sensors, "sensors", files, "sensor"),
                learn=optional_text(learn),
                quantities=texts(quantity),
                false_alarm_every=text(false_alarm_every),
                seed=whole("seed", seed, least=0),
                hints=hints,
                budget=budget_text(budget),
                hub_budget=None if hub_budget is None else budget_text(hub_budget),
                rule=rule,
                sweep_every=optional_text(sweep_every),
                refit_every=optional_text(refit_every),
                report_every=optional_text(report_every),
                hubs=None if hubs is None else whole("hubs", hubs, least=1),
            )
            outcome = replay_recording(options, folder, direct, listener.attend)
        if outcome.interrupted:
            raise KeyboardInterrupt
        caveats = [report.caveat for report in outcome.reports if report.caveat]
        result = Result(Store.open(folder), notes=listener.notes + caveats)
        weakref.finalize(result, cleanup.pop_all().close)
        return result


def open(
    path: str | os.PathLike[str],
    *,
    field: str | None = None,
    since: str | date | None = None,
    before: str | date | None = None,
) -> Result:
    """What a store holds, whether or not its site is running.

    `path` is a store's folder, a site's folder or its site.toml. The keywords narrow the alarms
    and the readings to one field, and to a span of time. A time with no zone is in UTC.
    """
    start_ms, end_ms = time_ms("since", since), time_ms("before", before)
    return Result(open_store(Path(path).expanduser()), field, start_ms, end_ms)


class _Listener:
    """The audience of a replay that prints nothing. It keeps what the command would have said."""

    def __init__(self) -> None:
        self.notes: list[str] = []

    def attend(self, ticks: int) -> "contextlib.nullcontext[_Listener]":
        return contextlib.nullcontext(self)

    def stage(self, text: str) -> None:
        self.notes.append(text)

    def progress(self, reports: list[Report]) -> None:
        pass

    def alarm(self, alarm: Alarm) -> None:
        pass


@contextlib.contextmanager
def _quietly() -> Iterator[_Listener]:
    """Python prints the warnings of a logger with no handler. A user's own handlers still hear."""
    loggers = [logging.getLogger(package) for package in ("vedette", "vedette_edge")]
    handler = logging.NullHandler()
    for logger in loggers:
        logger.addHandler(handler)
    try:
        yield _Listener()
    finally:
        for logger in loggers:
            logger.removeHandler(handler)


@contextlib.contextmanager
def _files(notes: list[str]) -> Iterator[Path]:
    """A folder for tables. With its path taken out, errors and notes name only their keywords."""
    with tempfile.TemporaryDirectory(prefix="vedette-") as folder:
        try:
            yield Path(folder)
        except InputError as error:
            raise InputError(str(error).replace(f"{folder}/", "")) from None
        saved = {f"{path.name}: Parquet" for path in Path(folder).iterdir()}
        notes[:] = [note.replace(f"{folder}/", "") for note in notes if note not in saved]
