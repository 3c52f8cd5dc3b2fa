"""Made the files beside it: a site with its store, and what that must hold.

python -m tests.formats.2.make NEW_FOLDER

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

from tests.coordinator.rig import HUBS, IDS, START, Rig, normal
from vedette.alarms.database import AlarmDatabase
from vedette.config.site_file import read_site

SITE = """\
name = "plant"
timezone = "Europe/Berlin"

[fields.hall]
sensors = "sensors.csv"
history = "history.csv"
tick = "1s"
budget = 4
sweep_every = "never"
refit_every = 200
"""
TICKS = 300


def readings(ticks, seed):
    """t11 is a running total."""
    values = normal(ticks, seed)
    values[:, 11] = values[:, 11].cumsum()
    return values.round(2)


def write_site(folder):
    (folder / "site.toml").write_text(SITE)
    rows = (f"{IDS[n]},{hub},{'ignore' if n == 10 else ''}\n" for n, hub in enumerate(HUBS))
    (folder / "sensors.csv").write_text("sensor,hub,kind\n" + "".join(rows))
    history = readings(600, 1)
    np.savetxt(folder / "history.csv", history, "%.2f", ",", header=",".join(IDS), comments="")
    return read_site(folder / "site.toml")


def run(site):
    """t3 has a burst, which is closed as false. Then t7 goes wrong, and its alarm stands.

    The site ends in a crash, so the newest readings and ticks are only in its log.
    """
    values = readings(TICKS, seed=2)
    values[20:35, 3] += 2.0
    values[120:, 7] += 1.0
    rig = Rig(site.store.prepared(), site.fields[0], values)
    rig.run(100)
    (burst,) = rig.alarms()
    with AlarmDatabase(rig.store.alarms, clock=lambda: int(rig.now * 1000)) as database:
        database.act([burst.id], "close", "ann", verdict="false")
        rig.field.request(*database.requests("hall", after=0))
    rig.run(TICKS - 100)
    rig.alarms()
    return rig


def pack(folder, archive):
    """Names and contents only: no owners, times or paths."""
    with tarfile.open(archive, "w:xz") as tar:
        for path in sorted(filter(Path.is_file, folder.rglob("*"))):
            member = tarfile.TarInfo(path.relative_to(folder).as_posix())
            member.size = path.stat().st_size
            tar.addfile(member, io.BytesIO(path.read_bytes()))


def make(out):
    out.mkdir()
    with tempfile.TemporaryDirectory() as site:
        rig = run(write_site(Path(site)))
        with AlarmDatabase(rig.store.alarms) as database:
            alarms = [entry.to_json() for entry in database.entries()]
        stored = rig.stored()
        pack(Path(site), out / "site.tar.xz")
    cells = [[t, s, rig.given[t, s]] for t, s in np.argwhere(np.isfinite(stored)).tolist()]
    expected = {"start": START, "ticks": TICKS, "readings": cells, "alarms": alarms}
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in expected.items())
    (out / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    make(Path(sys.argv[1]))
