"""What one report an hour costs in delay on VLINDER's thermometers, beside two other ways.

Run from the repository's root: python -m benchmarks.sleep [TRIALS]

Plans and sleep go through a field's loop and two hub loops. For each planted step, the store is
copied two hours earlier and the field started on the copy. The deadband feeds the same detector.
"""

import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import recordings
from vedette.alarms.events import committed_alarms
from vedette.config.replay import spread_over_hubs
from vedette.jobs import run_now
from vedette.learning.budget_trial import BudgetStudy
from vedette.learning.dry_run import DryRun
from vedette.live.loop import FieldLoop
from vedette.runtime.direct import ArraySource
from vedette.store.layout import Store
from vedette_edge.clock import Moment
from vedette_edge.loop import HubLoop
from vedette_edge.protocol import Topic
from vedette_edge.spool import Spool

HOUR, LEARN, BUDGET, PATIENCE = 12, 2496, 7, 72  # ticks, but for the budget
SIZES, DEADBANDS = (5.0, 2.0), (0.3, 2.0)  # in K
NOW = Moment(0.0, 0.0, "boot")


class Site:
    def __init__(self, folder, spec, values):
        self.store = Store(folder).prepared()
        self.field, self.hubs = FieldLoop("site", spec, self.store, run_now, 0.0), {}
        for name, columns in spec.columns_by_hub().items():
            self.hubs[name] = HubLoop("site", name, Spool(None), [ArraySource(columns, values)])
            self.hubs[name].connected(NOW)

    def run_to(self, tick):
        """Until the ticks before `tick` have closed."""
        while self.field.report().next_tick < tick:
            for message in self.field.poll(0.0):
                self.hubs[Topic.parse(message.topic).hub].receive(message, NOW)
            for message in (one for hub in self.hubs.values() for one in hub.poll(NOW)):
                self.field.receive(message, 0.0)

    def changes(self):
        return [
            alarm
            for alarm in committed_alarms(self.store, "main", since_ms=0)
            if alarm.kind == "change"
        ]


def through_hubs(folder, spec, values, steps):
    """The delay of each step at each size, the false alarms, and the field's totals."""
    site, delays = Site(folder / "store", spec, values), []
    site.run_to(LEARN)
    before = site.field.report().totals
    for step in steps:
        site.run_to((LEARN + step.tick) // HOUR * HOUR - 2 * HOUR)
        delays.append([_delay(folder, spec, values, step, size) for size in SIZES])
    site.run_to(len(values))
    after = site.field.report().totals
    used = {key: value - vars(before)[key] for key, value in vars(after).items()}
    return delays, len(site.changes()), used["planned"], used["wake_ups"]


def _delay(folder, spec, values, step, size):
    start, values = LEARN + step.tick, values.copy()
    values[start:, step.sensor] += size * step.size
    with tempfile.TemporaryDirectory() as copy:
        site = Site(shutil.copytree(folder / "store", Path(copy) / "store"), spec, values)
        site.run_to(start)
        name = spec.sensors.ids[step.sensor]
        earlier = {alarm.id for alarm in site.changes() if name in alarm.sensors}
        for delay in range(1, PATIENCE + 1):
            site.run_to(start + delay)
            if any(name in one.sensors and one.id not in earlier for one in site.changes()):
                return delay
    return np.inf


class Deadband(DryRun):
    """Every sensor is read. A value is sent if it is over `width` from the last one sent."""

    def step(self, row, refit_ticks=0):
        sent = np.isfinite(row) & ~(np.abs(row - self.last) <= self.width)
        self.last = np.where(sent, row, self.last)
        self.sent += sent.sum()
        self.wake_ups += sum(part.any() for part in np.array_split(sent, 2))
        return super().step(np.where(sent, row, np.nan), refit_ticks)


def through_deadband(study, sensors, width, steps):
    delays = []
    for size in SIZES:
        run, refit_ticks = study.start(sensors)
        run.__class__, run.width, run.last = Deadband, width, np.full(sensors, np.nan)
        run.sent = run.wake_ups = 0
        sized = [replace(step, size=size * step.size) for step in steps]
        found, alarms = study.delays((run, refit_ticks), sized)
        delays.append(np.where(found <= PATIENCE, found, np.inf))
    return np.transpose(delays), alarms, run.sent, run.wake_ups


def main(trials):
    network = recordings.vlinder()
    spec = recordings.field(network, BUDGET, LEARN, sweep_ticks=0)
    spec = replace(spec, sensors=spread_over_hubs(spec.sensors, 2))
    study, watched = (
        BudgetStudy(spec, network.values, network.start_ms),
        len(network.values) - LEARN,
    )
    steps, results = sorted(study.steps(1.0, trials), key=lambda step: step.tick), {}
    for name, ticks in (("Plans tick by tick", 0), ("One report an hour", HOUR)):
        with tempfile.TemporaryDirectory() as folder:
            sleeping = replace(spec, report_ticks=ticks)
            results[name] = through_hubs(Path(folder), sleeping, network.values, steps)
    for width in DEADBANDS:
        results[f"Deadband of {width:g} K"] = through_deadband(
            study, len(spec.sensors), width, steps
        )
    print(
        f"| Method | Sent | Awake | 5 K | 2 K | False alarms, for {watched / 1000:.1f} promised |"
    )
    for name, (delays, alarms, sent, wake_ups) in results.items():
        found = [column[np.isfinite(column)] for column in np.transpose(delays)]
        cells = [
            f"{len(some) / trials:.0%}, in {np.median(some):g}" if len(some) else "None"
            for some in found
        ]
        shares = f"{sent / watched / len(spec.sensors):.0%} | {wake_ups / watched / 2:.0%}"
        print(f"| {name} | {shares} | {' | '.join(cells)} | {alarms} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
