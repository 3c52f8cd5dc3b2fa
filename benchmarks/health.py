"""Health alarms on real recordings, read by random plans: python -m benchmarks.health [-v]"""

import sys
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.recordings import DATA, beijing
from vedette.config.spec import FieldSpec, Replay
from vedette.learning.signals import kinds_of
from vedette.live.hubs.roster import Roster
from vedette.live.judges.health import Health
from vedette.sensors import SensorTable
from vedette.store.checkpoint import Checkpoint
from vedette.store.description import StoredField
from vedette_models.health import Habits, clean_history


def alarms(table, history, live, budget, first_tick=0):
    """Half of each plan goes round in turn and half is random. Also returns the share refused."""
    table, random = replace(table, hubs=("hub",) * len(table)), np.random.default_rng(0)
    spec = FieldSpec("main", table, 1000, budget, 1000, replay=Replay(0, len(live)))
    field = StoredField("main", "", 0, 1000, table)
    health = Health(spec, field, Roster(table), Checkpoint({}, {}))
    signals = kinds_of(table, history)
    clean = clean_history(history, signals.groups, kinds=signals.kinds)
    habits = Habits.fit(history, clean, signals.groups, signals.kinds)
    health.adopt(habits, 5 * len(table) // budget, restored=False)
    found, verdicts, half = {}, [], (budget + 1) // 2
    for tick, row in enumerate(live, first_tick):
        turn = (tick * half + np.arange(half)) % len(table)
        rest = random.permutation(np.setdiff1d(np.arange(len(table)), turn))[: budget - half]
        plan = np.union1d(turn, rest)
        read = plan[np.isfinite(row[plan])]
        healthy, changed = health.check(tick, plan, read, row[read])
        found |= {alarm.id: alarm for alarm in changed}
        verdicts.append(healthy)
    return list(found.values()), 1 - np.concatenate(verdicts).mean()


def report(name, table, history, live, budget, first_tick=0):
    found, refused = alarms(table, history, live, budget, first_tick)
    print(f"{name}: {dict(Counter(alarm.kind for alarm in found))}, {refused:.1%} refused")
    for alarm in found if "-v" in sys.argv else []:
        end = alarm.cleared_ms and alarm.cleared_ms // 1000
        print(f"  {alarm.kind} {alarm.tick} to {end}: {alarm.describe()}")


def split(name, table, values, learn, budget):
    report(name, table, values[:learn], values[learn:], budget, learn)


def one_quantity(ids):
    return SensorTable.of(list(ids), quantities=["q"] * len(ids))


def numbered(count):
    return SensorTable.of([str(column + 1) for column in range(count)])


def weather():
    frame = pd.read_csv(DATA / "vlinder/demo_datafile.csv", sep=";")
    for quantity in frame.columns[2:10]:
        wide = frame.pivot(index=["Datum", "Tijd (UTC)"], columns="Vlinder", values=quantity)
        for learn in (2500, 450):
            values = wide.to_numpy(float)
            split(
                f"vlinder {quantity}, {learn} learnt", one_quantity(wide.columns), values, learn, 7
            )


def others():
    history = np.loadtxt(DATA / "tep/d00.dat").T
    for path in sorted((DATA / "tep").glob("*_te.dat")):
        report(f"tep {path.stem}", numbered(52), history, np.loadtxt(path), 13)
    files = sorted((DATA / "molene").glob("RADOMEH*.txt"))
    frame = pd.concat(pd.read_csv(path, na_values="mq", index_col=False) for path in files)
    wide = frame.dropna(subset="t").pivot(index="date", columns="numer_sta", values="t")
    split(
        "molene", one_quantity(wide.columns.astype(str)), wide.to_numpy(), 336, wide.shape[1] // 4
    )
    air = beijing()
    split("beijing", air.sensors, air.values, 4000, 18)
    history, live = (
        np.loadtxt(DATA / f"smd/machine-2-1_{part}", delimiter=",")
        for part in ("train.txt.gz", "test.txt")
    )
    report("smd", numbered(38), history, live, 10)


if __name__ == "__main__":
    weather()
    others()
