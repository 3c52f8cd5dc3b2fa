"""`vedette sweep DIR`: sweeps a time range of a store again."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from vedette.commands.console import Bar, say, show, show_table
from vedette.config.spec import SWEEPS_PER_RECORDING
from vedette.errors import InputError, blame
from vedette.jobs import Submit, run_now
from vedette.runtime.ray import cluster
from vedette.spans import format_time, parse_ticks, parse_time
from vedette.store.description import StoredField
from vedette.store.layout import Store
from vedette.store.readings import ReadingsReader
from vedette.sweeps.reference import MIN_STATIONS, Reference
from vedette.sweeps.resweep import count_findings, resweep
from vedette.sweeps.task import Sweep
from vedette.wording import plural

MOST_ROWS = 15


def sweep_store(
    folder: Path,
    method: str | None,
    as_json: bool,
    field: str | None,
    start: str | None,
    end: str | None,
    every: str | None,
    direct: bool,
) -> None:
    store = Store.open(folder)
    fields = [StoredField.load(store, name) for name in store.field_names(only=field)]
    fields = [one for one in fields if Reference.load(store, one.name)]
    if not fields:
        raise InputError(
            f"{folder} has nothing to sweep; a field needs a baseline, "
            f"and {MIN_STATIONS} or more sensors of one quantity"
        )
    ticks = {
        one.name: _ticks(one, len(ReadingsReader(store, one.name)), start, end, every)
        for one in fields
    }
    rows = []
    with _workers(direct) as submit:
        for one in fields:
            sweeps = resweep(store, one.name, ticks[one.name], method, submit)
            rows += count_findings(one, _with_progress(one.name, len(ticks[one.name]), sweeps))
    rows.sort(key=lambda row: -max(row["outlier"], row["edge"]) / row["sweeps"])
    if as_json:
        print(json.dumps(rows, indent=2))
    else:
        _show(rows, sum(map(len, ticks.values())))


def _ticks(
    field: StoredField, length: int, start: str | None, end: str | None, every: str | None
) -> range:
    with blame("--from"):
        first = max(field.tick_at(parse_time(start) - 1) + 1, 0) if start else 0
    with blame("--to"):
        stop = min(field.tick_at(parse_time(end)) + 1, length) if end else length
    with blame("--every"):
        usual = max((stop - first) // SWEEPS_PER_RECORDING, 1)
        step = parse_ticks(every, field.tick_ms) if every else usual
    ticks = range(-(-first // step) * step, stop, step)
    if not ticks:
        span = " to ".join(format_time(field.time_of(tick)) for tick in (0, max(length - 1, 0)))
        raise InputError(f"--from, --to and --every leave no tick; field {field.name} has {span}")
    return ticks


@contextlib.contextmanager
def _workers(direct: bool) -> Iterator[Submit]:
    if direct:
        yield run_now
        return
    say("Starting a private Ray")
    with cluster.connect(None):
        from vedette.runtime.ray.actor import submit

        yield submit


def _with_progress(name: str, total: int, sweeps: Iterator[Sweep]) -> Iterator[Sweep]:
    with Bar(total, "sweeps") as bar:
        for done, sweep in enumerate(sweeps, 1):
            bar.update(done, f"sweeping {name}")
            for failure in sweep.failures:
                say(f"warning: in the sweep of {name} at tick {sweep.tick}, {failure}")
            yield sweep


def _show(rows: list[dict[str, Any]], sweeps: int) -> None:
    flagged = [row for row in rows if row["outlier"] or row["edge"]]
    if flagged:
        keys = ("field", "sensor", "sweeps", "outlier", "edge")
        cells = [
            [*(str(row[key]) for key in keys), f"{row['size']:+.3g} {row['unit']}"]
            for row in flagged[:MOST_ROWS]
        ]
        show_table(("field", "sensor", "sweeps", "as outlier", "by edges", "mean departure"), cells)
    cut = f"; the top {MOST_ROWS} are shown" if len(flagged) > MOST_ROWS else ""
    show(f"{plural(sweeps, 'sweep')} stored; {plural(len(flagged), 'sensor')} flagged at all{cut}.")
