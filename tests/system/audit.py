"""Compares what hubs spooled with what is stored, and planted faults with alarms."""

import contextlib
import itertools
import json
import re
import shutil
import sqlite3
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vedette.store.description import StoredField
from vedette.store.journal import unplaced
from vedette.store.readings import ReadingsReader
from vedette_edge.spool import Spool

# The copy is part of the hub's own transaction, so it holds just what reached the spool.
TRIGGER = """
CREATE TABLE audit (field, payload);
CREATE TRIGGER keep AFTER INSERT ON messages
BEGIN INSERT INTO audit VALUES (new.field, new.payload); END;
"""


@dataclass(frozen=True)
class Audit:
    given: int  # readings that reached a spool
    lost: list  # of those, the ones not stored
    doubled: list  # stored more often than they were given, or never given
    planted: int  # sensor faults
    alarms: int  # of any kind: an outage rightly raises `silent`
    alarms_lost: list  # planted faults with no alarm, and alarms once reported but now gone
    alarms_repeated: list
    unannounced: list
    announced_twice: list

    @property
    def problems(self):
        return {name: found for name, found in vars(self).items() if found and type(found) is list}


def make_audited_spool(path):
    Spool(path).close()
    with contextlib.closing(sqlite3.connect(path)) as spool:
        spool.executescript(TRIGGER)


def spooled_messages(path):
    """The field and body of each message ever spooled. A hub locks its spool, so this reads a
    copy, and the hub must be stopped or paused."""
    with tempfile.TemporaryDirectory() as folder:
        for file in path.parent.glob(f"{path.name}*"):
            shutil.copy(file, folder)
        with contextlib.closing(sqlite3.connect(Path(folder, path.name))) as spool:
            return [(f, json.loads(body)) for f, body in spool.execute("SELECT * FROM audit")]


def readings_in(messages):
    return Counter(
        (field, message["time"], sensor, value)
        for field, message in messages
        for sensor, value in message["values"].items()
    )


def stored_readings(store, name, since_ms=None):
    """Counts each (field, time, sensor, value): in the array and, for all time, the side table."""
    field, readings = StoredField.load(store, name), ReadingsReader(store, name)
    first = 0 if since_ms is None else max(field.tick_at(since_ms) + 1, 0)
    values = readings.read(first, len(readings))
    found = Counter(
        (name, field.time_of(first + row), field.sensors.ids[column], float(values[row, column]))
        for row, column in np.argwhere(~np.isnan(values)).tolist()
    )
    if since_ms is None:
        for page in unplaced(store, name).pages():
            found.update((name, r["time"], r["sensor"], r["value"]) for r in page)
    return found


def judge_alarms(alarms, planted, reported):
    """Lost and repeated alarms, given the sensor of each planted fault and ids seen earlier."""
    raised = Counter(a["sensors"][0] for a in alarms if a["kind"] == "change")
    lost = [*(Counter(planted) - raised).elements(), *(reported - {a["id"] for a in alarms})]
    repeated = list((raised - Counter(planted)).elements())
    in_order = sorted(alarms, key=lambda alarm: alarm["tick"])
    for first, second in itertools.combinations(in_order, 2):
        alike = (first["field"], first["kind"]) == (second["field"], second["kind"])
        overlap = first["cleared"] is None or _time(second["time"]) < _time(first["cleared"])
        if alike and overlap and set(second["sensors"]) <= set(first["sensors"]):
            repeated.append(second["id"])
    return lost, repeated


def announcements(bodies):
    """For each alarm id, the webhook's line about it in each message."""
    lines = {}
    for body in bodies:
        for line, id in re.findall(r"(.+)\n\S+/alarms/(\w+)", json.loads(body)["message"]):
            lines.setdefault(id, []).append(line)
    return lines


def _time(text):
    return np.datetime64(text.removesuffix("Z"))
