"""`vedette sweep DIR`: sweeps a time range of a store again."""

import contextlib
import json
import shlex
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from vedette.alarms.database import AlarmDatabase
from vedette.commands.console import Bar, say, show, show_table
from vedette.config.spec import SWEEPS_PER_RECORDING
from vedette.config.store_keys import open_store
from vedette.errors import InputError, blame
from vedette.jobs import Submit, run_now
from vedette.learning.model import Model
from vedette.runtime.ray import cluster
from vedette.spans import format_time, parse_ticks, parse_time
from vedette.store.description import StoredField
from vedette.store.layout import Store
from vedette.store.readings import ReadingsReader
from vedette.sweeps.inspection import Inspection, is_listed, run_raw_sweep
from vedette.sweeps.reference import MIN_STATIONS, Reference
from vedette.sweeps.resweep import count_findings, flagged_share, resweep
from vedette.sweeps.task import Sweep, run_sweep
from vedette.wording import figures, list_some, plural
from vedette_models.signals import LEVEL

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
    raw: bool,
) -> None:
    store = open_store(folder)
    fields = [StoredField.load(store, name) for name in store.field_names(only=field)]
    fields = [one for one in fields if Reference.load(store, one.name)]
    if not fields:
        raise InputError(
            f"{folder} has nothing to sweep; a field needs a baseline, "
            f"and {MIN_STATIONS} or more sensors of one quantity"
        )
    lengths = {one.name: len(ReadingsReader(store, one.name)) for one in fields}
    ticks = {one.name: _ticks(one, lengths[one.name], start, end, every) for one in fields}
    rows = []
    with _workers(direct) as submit:
        for one in fields:
            if raw:
                rows += _sweep_raw(store, one, _first(one, start), ticks[one.name], method, submit)
            else:
                sweep_at = partial(run_sweep, store, one.name, method=method)
                rows += count_findings(one, _sweeps(one.name, ticks[one.name], sweep_at, submit))
    rows.sort(key=flagged_share, reverse=True)
    sweeps = sum(map(len, ticks.values()))
    if as_json:
        print(json.dumps(rows, indent=2))
    elif raw:
        listed = [row for row in rows if is_listed(row)]
        _show(listed, f"{plural(sweeps, 'raw sweep')}; {plural(len(listed), 'sensor')} to inspect")
        if listed:
            command = f"vedette known {shlex.quote(str(folder))} STATION"
            show(f"Mark one that is rightly odd with: {command}")
    else:
        flagged = [row for row in rows if row["outlier"] or row["edge"]]
        count = plural(len(flagged), "sensor")
        _show(flagged, f"{plural(sweeps, 'sweep')} stored; {count} flagged at all")


def _sweep_raw(
    store: Store, field: StoredField, first: int, ticks: range, method: str | None, submit: Submit
) -> list[dict[str, Any]]:
    """The rows of the sensors that are not known. The list is stored, unless a later one is."""
    levels = Model.load(store, field.name).signals.kinds == LEVEL
    sweep_at = partial(run_raw_sweep, store, field.name, levels, first, method=method)
    notes: list[str] = []

    def keep_notes(sweep: Sweep) -> Sweep:
        notes[:] = sweep.notes
        return sweep

    rows = count_findings(field, map(keep_notes, _sweeps(field.name, ticks, sweep_at, submit)))
    found = Inspection.of(rows, notes, (field.time_of(first), field.time_of(ticks[-1])))
    stored = Inspection.load(store, field.name)
    if rows and (not stored or stored.end_ms <= found.end_ms):
        found.save(store, field.name)
    with AlarmDatabase(store.alarms) as database:
        known = database.known(field.name)
    for note in [*notes, *([f"Left out as known: {list_some(known)}."] if known else [])]:
        say(f"{field.name}: {note}")
    return [row for row in rows if row["sensor"] not in known]


def _first(field: StoredField, start: str | None) -> int:
    with blame("--from"):
        return max(field.tick_at(parse_time(start) - 1) + 1, 0) if start else 0


def _ticks(
    field: StoredField, length: int, start: str | None, end: str | None, every: str | None
) -> range:
    first = _first(field, start)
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


def _sweeps(
    name: str, ticks: range, sweep_at: Callable[[int], Sweep], submit: Submit
) -> Iterator[Sweep]:
    with Bar(len(ticks), "sweeps") as bar:
        for done, sweep in enumerate(resweep(name, ticks, sweep_at, submit), 1):
            bar.update(done, f"sweeping {name}")
            for failure in sweep.failures:
                say(f"warning: in the sweep of {name} at tick {sweep.tick}, {failure}")
            yield sweep


def _show(flagged: list[dict[str, Any]], summary: str) -> None:
    if flagged:
        keys = ("field", "sensor", "sweeps", "outlier", "edge")
        cells = [
            [*(str(row[key]) for key in keys), f"{figures(row['size'], '+')} {row['unit']}"]
            for row in flagged[:MOST_ROWS]
        ]
        show_table(("field", "sensor", "sweeps", "as outlier", "by edges", "mean departure"), cells)
    cut = f"; the top {MOST_ROWS} are shown" if len(flagged) > MOST_ROWS else ""
    show(f"{summary}{cut}.")
