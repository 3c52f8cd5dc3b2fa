"""Writes a site and hubs that rehearse a recording, for `vedette init`."""

import csv
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from vedette.config.field import MIN_TICK_MS
from vedette.config.spec import FieldSpec
from vedette.errors import InputError
from vedette.inputs.recording import Recording
from vedette.inputs.tables.cells import guarded
from vedette.runtime.replay_hubs import write_recording
from vedette.sensors import SensorTable
from vedette.spans import format_span, format_time
from vedette.store.history import History
from vedette.wording import plural

REHEARSAL_TICK_MS = 1000
SWEEP_TICKS = (10, 600)  # so that a rehearsal shows some, and they do not crowd each other
_SITE = """\
# A site made from a recording. Paths are relative to this file. See docs/operate/configuration.md.
name = "{name}"  # each hub's `site` must be the same
store = "store"  # readings, baselines and alarms; delete it to rehearse afresh
{timezone}

# With no broker, Vedette runs one that only this machine can reach.
# broker = "mqtts://broker.example:8883"
# With no Ray cluster, it runs a private one.
# ray = "auto"

[review]
listen = "127.0.0.1:8080"  # the review page

[notify]
# urls_file = "notify.urls"  # one URL a line, for mail or chat; docs/operate/notifications.md
clears = true  # also send a message when an announced alarm clears

[fields.main]
sensors = "sensors.csv"  # each sensor's hub, unit, kind and place; min and max give its valid range
history = "history.csv"  # {history_ticks} of normal running, to learn the baseline from
{timing}
budget = {budget}  # of the {sensors} sensors, so many are read in each tick
false_alarm_every = {false_alarm}  # ticks, or a span such as "7d"
sweep_every = {sweep}  # likewise; or "never"
# keep = "90d"  # delete older readings
"""
_ZONE = 'timezone = "{zone}"  # the clock that shifts and routines follow'
_NO_ZONE = f"# {_ZONE.format(zone='Europe/Brussels')}"
_OWN_TIMING = 'tick = "{tick}"'
_REHEARSED_TIMING = """\
# The recording's tick is {own}. The rehearsal plays one row a second, so it ignores the history's
# times. For real sensors, set tick = "{own}", remove history_options and delete the store.
tick = "{tick}"
history_options = {{ time = ["none"] }}"""
_HUB = """\
# One hub. docs/hubs/agent.md has every key.
site = "{site}"
name = "{name}"  # as in the hub column of sensors.csv
broker = "mqtt://127.0.0.1:1883"
spool = "{name}.db"  # holds readings until the coordinator has stored them

# This source plays the recording, a row a tick. For real sensors, see docs/hubs/sources.md.
[[sources]]
type = "recording"
path = "{name}.csv"
loop = true  # start again at its end, which may itself raise an alarm
"""


def write_rehearsal(out: Path, field: FieldSpec, recording: Recording) -> list[str]:
    """Write the files into the folder `out`, and return the names of the hubs."""
    hubs = field.columns_by_hub()
    if clash := {hub.casefold() for hub in hubs} & {"site", "sensors", "history"}:
        raise InputError(f"hub {clash.pop()} would share a file with the site; rename the hub")
    history = field.history or History(recording.values[: field.learn_ticks], recording.start_ms)
    name = re.sub(r"[^A-Za-z0-9_-]+", "-", out.resolve().name).strip("-")[:64] or "site"
    out.mkdir(parents=True, exist_ok=True)
    _write_sensors(out / "sensors.csv", field.sensors)
    _write_history(out / "history.csv", field, history, recording.timed)
    for hub, columns in hubs.items():
        write_recording(out / f"{hub}.csv", columns, recording.values[field.learn_ticks :])
        (out / f"{hub}.toml").write_text(_HUB.format(site=name, name=hub), encoding="utf-8")
    (out / "site.toml").write_text(_site_text(name, field, history, recording), encoding="utf-8")
    return list(hubs)


def is_retimed(recording: Recording) -> bool:
    """Whether its own tick is too slow to rehearse at, or too fast for a site."""
    return recording.timed and not MIN_TICK_MS <= recording.tick_ms <= REHEARSAL_TICK_MS


def _site_text(name: str, field: FieldSpec, history: History, recording: Recording) -> str:
    own = format_span(field.tick_ms)
    timing = _OWN_TIMING.format(tick=own)
    if is_retimed(recording):
        timing = _REHEARSED_TIMING.format(own=own, tick=format_span(REHEARSAL_TICK_MS))
    return _SITE.format(
        name=name,
        timezone=_ZONE.format(zone=field.timezone) if field.timezone else _NO_ZONE,
        history_ticks=plural(history.ticks, "tick"),
        timing=timing,
        budget=field.budget,
        sensors=f"{len(field.sensors):,}",
        false_alarm=field.false_alarm_ticks,
        sweep=int(np.clip(field.sweep_ticks, *SWEEP_TICKS)),
    )


def _write_sensors(path: Path, table: SensorTable) -> None:
    texts = {"sensor": table.ids, "hub": table.hubs, "station": table.stations}
    texts |= {"quantity": table.quantities, "unit": table.units, "kind": table.kinds}
    numbers = dict(
        zip(("lat", "lon") if table.geographic else "xy", table.coordinates.T, strict=True)
    )
    numbers |= {"min": table.low, "max": table.high, **table.covariates}
    columns: dict[str, Sequence[object]] = {
        name: list(map(guarded, column)) for name, column in texts.items()
    }
    columns |= {guarded(name): _cells(column.tolist()) for name, column in numbers.items()}
    _write_rows(path, [list(columns), *zip(*columns.values(), strict=True)])


def _write_history(path: Path, field: FieldSpec, history: History, timed: bool) -> None:
    def when(tick: int) -> object:
        return format_time(history.start_ms + tick * field.tick_ms) if timed else tick

    header = ["time" if timed else "tick", *map(guarded, field.sensors.ids)]
    rows = ([when(tick), *_cells(row.tolist())] for tick, row in enumerate(history.values))
    _write_rows(path, itertools.chain([header], rows))


def _cells(values: list[float]) -> list[object]:
    return [value if math.isfinite(value) else "" for value in values]


def _write_rows(path: Path, rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)
