"""Made the files beside it: a site and its store, a hub's spool, and what they must hold.

python -m tests.formats.1.make NEW_FOLDER

These stand for what users have on disk. If a change fails them, mend the change: do not make them
again. A new format gets a folder of its own.
"""

import io
import json
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
from vedette.inputs.site import read_site
from vedette.live.jobs import run_now

from tests.coordinator.rig import HUBS, IDS, START, Rig, normal
from vedette.alarms.database import AlarmDatabase
from vedette.alarms.explanations import METHODS
from vedette.explain.worker import explain
from vedette.store.findings import write_findings
from vedette.sweeps import task
from vedette_edge.protocol import Publication, Readings
from vedette_edge.spool import Spool

SITE = """\
name = "plant"

[fields.hall]
sensors = "sensors.csv"
history = "history.csv"
tick = "1s"
budget = 4
sweep_every = 10
refit_every = "never"
"""
FAULT_TICK, ACKNOWLEDGED_TICKS, TICKS = 200, 320, 328


def write_site(folder):
    (folder / "site.toml").write_text(SITE)
    rows = (f"{IDS[n]},{hub},°C,{n % 4},{n // 4}\n" for n, hub in enumerate(HUBS))
    (folder / "sensors.csv").write_text("sensor,hub,unit,x,y\n" + "".join(rows), encoding="utf-8")
    np.savetxt(
        folder / "history.csv", normal(600, 1), "%.2f", ",", header=",".join(IDS), comments=""
    )
    return read_site(folder / "site.toml")


def run(site, spool):
    """t7 goes wrong and stays so. Hub a is cut off for the last ticks."""
    values = normal(TICKS, seed=2)
    values[FAULT_TICK:, 7] += 1.0
    rig = Rig(site.store.prepared(), site.fields[0], values, run_now)
    rig.spools["a"] = spool
    rig.restart_hub("a")
    rig.run(ACKNOWLEDGED_TICKS)
    stray = Readings("other", 1, None, {"t6": 19.5})
    rig.field.receive(Publication("vedette/v1/plant/b/readings/hall", stray.encode()), rig.now)
    rig.stop()
    rig.cut_off.add("a")
    rig.run(TICKS - ACKNOWLEDGED_TICKS)
    rig.stop()
    return rig


def review(rig):
    change = next(alarm for alarm in rig.alarms() if alarm.kind == "change")
    with AlarmDatabase(rig.store.alarms, clock=lambda: int(rig.now * 1000)) as database:
        database.act([change.id], "ack", "Zoë", note="The door was left open.")
        for method in METHODS:
            database.ask_to_explain(change.id, method)
            asked = database.explanations.oldest_waiting()
            database.explanations.settle(asked, explain(rig.store, change, method))
        return [
            entry.to_json() | {"history": [a.to_json() for a in database.history(entry.alarm.id)]}
            for entry in database.entries()
        ]


def cells(values):
    found = np.argwhere(np.isfinite(values)).tolist()
    return [[tick, IDS[sensor], values[tick, sensor]] for tick, sensor in found]


def pack(folder, archive):
    """Names and contents only: no owners, times or paths of this machine."""
    with tarfile.open(archive, "w:xz") as tar:
        for path in sorted(filter(Path.is_file, folder.rglob("*"))):
            member = tarfile.TarInfo(path.relative_to(folder).as_posix())
            member.size = path.stat().st_size
            tar.addfile(member, io.BytesIO(path.read_bytes()))


def make(out):
    """The expected readings and findings are noted on their way in, not read back."""
    out.mkdir()
    sweeps = {}

    def note_findings(store, field, stations, tick, findings):
        sweeps[tick] = findings["probability"].astype("float32").tolist()
        write_findings(store, field, stations, tick, findings)

    task.write_findings = note_findings
    with tempfile.TemporaryDirectory() as site, tempfile.TemporaryDirectory() as hub:
        rig = run(write_site(Path(site)), spool := Spool(Path(hub, "spool.db")))
        spool.close()
        spooled = np.full_like(rig.given, np.nan)
        cut_off = np.s_[ACKNOWLEDGED_TICKS:, : HUBS.count("a")]
        spooled[cut_off], rig.given[cut_off] = rig.given[cut_off], np.nan
        expected = {
            "start_ms": int(START * 1000),
            "ticks": TICKS,
            "sensors": IDS,
            "readings": cells(rig.given),
            "spooled": cells(spooled),
            "spool": {"id": spool.id, "next_seq": spool.next_seq, "messages": len(spool)},
            "sweeps": sweeps,
            "alarms": review(rig),
        }
        pack(Path(site), out / "site.tar.xz")
        pack(Path(hub), out / "spool.tar.xz")
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in expected.items())
    (out / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    make(Path(sys.argv[1]))
