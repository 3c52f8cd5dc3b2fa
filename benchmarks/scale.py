"""A whole site on this machine, at a 1 s tick and a 10% budget, with simulated hubs.

python -m benchmarks.scale [--sensors N] [--hubs N] [--fields N] [--minutes N]

Linux only. Measuring starts once every field is watching. Exits with status 1 if 1% of deadlines
are missed, a field is not swept, a reading is not stored, over 100 bytes are written for each, or
memory grows or passes its limit. With fits, that is 3 GB at 100,000 sensors and 6 GB at 500,000.
"""

import argparse
import logging
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

import numpy as np
import psutil

from benchmarks.scale_baseline import seconds_a_reading
from benchmarks.scale_meter import Meter
from benchmarks.scale_plant import SITE, TICK_MS, Plant, run_hubs
from benchmarks.scale_witness import STALL_SECONDS, note_stalls
from vedette.config.spec import FieldSpec, SiteSpec
from vedette.live.hubs.troubles import Trouble
from vedette.runtime.embedded_broker import HOST
from vedette.runtime.run import run_site
from vedette.store.description import StoredField
from vedette.store.findings import StoredFindings
from vedette.store.history import History
from vedette.store.layout import Store
from vedette.store.readings import ReadingsReader
from vedette_edge.mqtt import Broker

BUDGET, FALSE_ALARM_TICKS = 0.1, 7 * 86_400
MOST_MISSED, MOST_GROWTH, MOST_WRITTEN = 0.01, 0.05, 100
MEMORY_BASE, MEMORY_A_SENSOR = 2.25e9, 7500
SAMPLE_SECONDS = 5.0
# The hubs dial before the broker listens. One of them could take a port from the range that the
# system hands out, so this is below it.
PORT = 21883
# Real hubs have processors of their own. Here one process plays them all, so it goes first.
SITE_NICENESS = 5


def make_field(shape, options):
    plant, ticks = Plant(*shape), options.history
    start_ms = (int(time.time()) - ticks) * TICK_MS
    return FieldSpec(
        plant.name,
        plant.table,
        TICK_MS,
        round(BUDGET * len(plant.table)),
        FALSE_ALARM_TICKS,
        History(plant.history(start_ms, ticks), start_ms),
        sweep_ticks=options.sweep_every,
    )


class Observer:
    """The site's audience. It measures on a thread of its own, and then stops the site."""

    def __init__(self, options, hubs, witness, orders):
        self._options, self._hubs, self._orders = options, psutil.Process(hubs.pid), orders
        self._not_the_site = hubs.pid, witness.pid
        self._reports, self._watching = [], threading.Event()
        self.alarms, self.moments = Counter(), []
        threading.Thread(target=self._measure, daemon=True).start()

    def stage(self, text):
        print(text, flush=True)

    def alarm(self, alarm):
        self.alarms[alarm.kind] += 1

    def progress(self, reports):
        self._reports = reports
        if sum(report.phase == "watching" for report in reports) == self._options.fields:
            self._watching.set()

    def ask_hubs(self, order="count"):
        self._orders.send(order)
        return self._orders.recv()

    def _measure(self):
        try:
            self.start = Meter(self._not_the_site)
            while not self._watching.wait(SAMPLE_SECONDS):
                self.start.sample()
            self.stage(f"Every field is watching after {_seconds(self.start):.0f} s")
            self._note_moment()
            self.meter = Meter(self._not_the_site)
            while (left := 60 * self._options.minutes - _seconds(self.meter)) > 0:
                time.sleep(min(SAMPLE_SECONDS, left))
                self.meter.sample()
            self._note_moment()
            self.ask_hubs("rest")
            time.sleep(2 * TICK_MS / 1000)  # for the last readings to reach their fields
        finally:
            signal.raise_signal(signal.SIGTERM)

    def _note_moment(self):
        counts = self.ask_hubs() | {"cpu": sum(self._hubs.cpu_times()[:2]), "time": time.time()}
        self.moments.append((self._reports, Counter(counts)))


def _seconds(meter):
    return meter.ended - meter.started


def report_deadlines(observer):
    (first, before), (last, after) = observer.moments
    due = closed = unanswered = 0
    for old, new in zip(*(sorted(one, key=lambda r: r.name) for one in (first, last)), strict=True):
        # By the clock too, or a field that had stopped would owe nothing.
        due += max(new.next_tick - old.next_tick, int(after["time"] - before["time"]) - 1)
        closed += new.totals.ticks - old.totals.ticks
        missed = (report.troubles.get(Trouble.MISSED_DEADLINE, 0) for report in (old, new))
        unanswered += np.diff(list(missed))[0]
    share = (due - closed + unanswered) / due
    print(
        f"Deadlines missed: {share:.2%} of {due:,} "
        f"({due - closed} ticks skipped, {unanswered} closed without a hub's answer)"
    )
    return share < MOST_MISSED


def report_memory(observer, sensors):
    meter, (_, before), (_, after) = observer.meter, *observer.moments
    totals = np.array([sample.total() for sample in meter.memory])
    first, _, last = (third.mean() for third in np.array_split(totals, 3))
    starting = max(sample.total() for sample in observer.start.memory)
    print(
        f"Memory (PSS): peak {totals.max() / 1e9:.2f} GB, first third {first / 1e9:.2f}, "
        f"last third {last / 1e9:.2f}; while fitting, before that, {starting / 1e9:.2f}"
    )
    for part, seconds in meter.cpu.most_common():
        thirds = np.array_split([sample[part] / 1e6 for sample in meter.memory], 3)
        memory = ", ".join(f"{third.mean():,.0f}" for third in thirds)
        print(f"  {part}: {seconds / _seconds(meter):.2f} cores; by thirds {memory} MB")
    cores = (after["cpu"] - before["cpu"]) / _seconds(meter)
    print(f"  simulated hubs, which are not counted: {cores:.2f} cores")
    most = MEMORY_BASE + MEMORY_A_SENSOR * sensors
    return max(totals.max(), starting) < most and last < (1 + MOST_GROWTH) * first


def report_costs(observer, baseline_seconds):
    meter, (_, before), (_, after) = observer.meter, *observer.moments
    readings = after["sent"] - before["sent"]
    site = (meter.cpu.total() - meter.cpu["broker"]) / readings
    fields = meter.cpu["field actors"] / readings
    print(
        f"CPU a reading: bare subscriber {baseline_seconds * 1e6:.2f} µs; "
        f"field actors {fields * 1e6:.1f} µs, {fields / baseline_seconds:.0f} times that; "
        f"all but the broker {site * 1e6:.1f} µs, {site / baseline_seconds:.0f} times"
    )
    listed = ", ".join(
        f"{part} {size / readings:.1f}" for part, size in meter.written.most_common()
    )
    print(f"Written to disk: {meter.written.total() / readings:.0f} bytes a reading ({listed})")
    return meter.written.total() / readings <= MOST_WRITTEN


def report_stalls(observer, stalls):
    (_, before), (_, after), lengths = *observer.moments, []
    while not stalls.empty():
        ended, seconds = stalls.get()
        lengths += [round(seconds, 1)] * (before["time"] < ended < after["time"])
    print(f"An idle process was held up for over {STALL_SECONDS} s: {lengths or 'never'}")


def report_wire(observer):
    (_, before), (_, after) = observer.moments
    during = after - before
    parts = {kind: during[kind] / during["sent"] for kind in ("plan", "readings", "ack", "status")}
    listed = ", ".join(f"{kind} {size:.2f}" for kind, size in parts.items())
    print(f"On the wire: {sum(parts.values()):.1f} bytes a reading ({listed})")


def report_store(observer, store, folder, sent):
    (_, before), (_, after) = observer.moments
    stored, sweeps = 0, []
    for name in store.field_names():
        readings, field = ReadingsReader(store, name), StoredField.load(store, name)
        stored += sum(np.isfinite(rows).sum() for _, rows in readings.blocks(0, len(readings)))
        times = StoredFindings(store, field.name).times_ms / 1000
        sweeps.append(int(((times >= before["time"]) & (times < after["time"])).sum()))
    print(f"Sweeps done: {sum(sweeps)}, from {min(sweeps)} to {max(sweeps)} a field")
    print(f"Readings: {sent:,} sent, {stored:,} stored")
    print(f"Alarms, all false: {dict(observer.alarms) or 'none'}")
    files = {path: path.stat().st_size for path in folder.rglob("*") if path.is_file()}
    values = sum(size for path, size in files.items() if "value" in path.relative_to(folder).parts)
    print(
        f"On disk: {values / stored:.2f} bytes a reading; "
        f"in all {sum(files.values()) / 1e6:,.0f} MB in {len(files):,} files"
    )
    return stored == sent and min(sweeps) > 0


def parse_options():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--sensors", type=int, default=100_000)
    parser.add_argument("--hubs", type=int, default=100)
    parser.add_argument("--fields", type=int, default=10)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--history", type=int, default=300, help="ticks")
    parser.add_argument("--sweep-every", type=int, default=300, help="ticks")
    options = parser.parse_args()
    if options.sensors % options.fields or options.hubs % options.fields:
        parser.error("--sensors and --hubs must be multiples of --fields")
    if 60 * options.minutes < 3 * SAMPLE_SECONDS:
        parser.error(f"--minutes must be at least {3 * SAMPLE_SECONDS / 60}")
    return options


def main():
    options = parse_options()
    logging.getLogger("vedette").addHandler(logging.StreamHandler())
    each = options.sensors // options.fields, options.hubs // options.fields
    shapes = [(number, *each) for number in range(options.fields)]
    context = multiprocessing.get_context("spawn")
    orders, theirs = context.Pipe()
    hubs = context.Process(target=run_hubs, args=(shapes, Broker(HOST, PORT), theirs), daemon=True)
    hubs.start()
    stalls = context.SimpleQueue()
    witness = context.Process(target=note_stalls, args=(stalls,), daemon=True)
    witness.start()
    os.nice(SITE_NICENESS)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name) / "store"
        baseline_seconds = seconds_a_reading(shapes, BUDGET, Path(name))
        fields = tuple(make_field(shape, options) for shape in shapes)
        observer = Observer(options, hubs, witness, orders)
        run_site(SiteSpec(SITE, Store(folder), fields, embedded_port=PORT), observer)
        if len(observer.moments) < 2:
            sys.exit("Stopped before the end, so there are no figures.")
        met = [report_deadlines(observer), report_memory(observer, options.sensors)]
        met.append(report_costs(observer, baseline_seconds))
        report_stalls(observer, stalls)
        report_wire(observer)
        met.append(report_store(observer, Store.open(folder), folder, observer.ask_hubs()["sent"]))
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
