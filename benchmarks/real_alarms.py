"""False alarms and delays on real recordings, with one set of defaults.

Run from the repository's root: python -m benchmarks.real_alarms [PART ...]
"""

import sys
from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks import recordings
from vedette.inputs.recording import read_recording
from vedette.learning.budget_trial import BudgetStudy
from vedette.sensors import SensorTable
from vedette_models.health import clean_history

FAULTS, FAULT_ROW = (1, 2, 4, 5, 6, 7, 8, 10, 11), 160
SEEDS = range(8)
PROMPT, FOLLOWED = 12, 100  # ticks after a planted change


def kinds(alarms):
    return dict(Counter(alarm.kind for alarm in alarms))


def changes(alarms):
    return [alarm for alarm in alarms if alarm.kind == "change"]


def tep():
    means = []
    for seed in SEEDS:
        runs = {}
        for fault in (0, *FAULTS):
            network, history = recordings.tep(fault)
            sweeps = {"sweep_ticks": 0} if fault else {}  # they take no part in a delay
            runs[fault] = recordings.replay(
                network, 13, 0, 500, history=history, seed=seed, **sweeps
            )
        after = [[a.tick for a in changes(runs[f]) if a.tick >= FAULT_ROW] for f in FAULTS]
        delays = [min(ticks, default=959) - FAULT_ROW + 1 for ticks in after]
        means.append(np.mean(np.log(delays)))
        print(
            f"tep, seed {seed}: d00_te {kinds(runs[0])}; delays {delays}, geometric mean "
            f"{np.exp(means[-1]):.1f}; alarms per fault {list(map(len, after))}",
            flush=True,
        )
    print(f"tep, all seeds: geometric mean {np.exp(np.mean(means)):.1f}")


def study(network, budget, learn):
    return BudgetStudy(recordings.field(network, budget, learn), network.values, network.start_ms)


def vlinder():
    network = recordings.vlinder()
    for alarm in recordings.replay(network, 7, 2500):
        print(f"vlinder: {alarm.kind} at tick {alarm.tick}: {alarm.describe()}")
    trial = study(network, 7, 2500)
    delays, _ = trial.delays(trial.start(7), trial.steps(5.0, 300))
    quartiles = np.quantile(delays, [0.25, 0.5, 0.75], method="higher")
    print(f"vlinder, 5 K step: quartiles {quartiles}; within 12 ticks {np.mean(delays <= 12):.0%}")


def planted(network, changes):
    """For each (tick, change), the episodes told after `change(rows)` has altered the next rows.

    The run is that of `vedette replay` with no flags. Each change gets a fork of it.
    """
    learn, budget = len(network.values) // 3, len(network.sensors) // 4
    run, refit_ticks = study(network, budget, learn).start(budget)
    for tick, row in enumerate(network.values[learn:], learn):
        for index in (index for index, (when, _) in enumerate(changes) if when == tick):
            rows, fork = network.values[tick : tick + FOLLOWED].copy(), run.fork()
            changes[index][1](rows)
            yield (
                index,
                [(delay, e) for delay, later in enumerate(rows, 1) for e in fork.step(later)],
            )
        run.step(row, refit_ticks)


def export():
    """All of VLINDER's columns, and a step of 8 K where the thermometer is not frozen."""
    network, random = recordings.vlinder(None), np.random.default_rng(0)
    thermometers = np.flatnonzero(np.array(network.sensors.quantities) == "Temperatuur")
    moving = np.isfinite(clean_history(network.values[:, thermometers], np.zeros(28, int)))
    sound = sliding_window_view(moving, 2 * PROMPT, axis=0).all(axis=2)[:-FOLLOWED]
    sound[: len(network.values) // 3] = False
    cells = random.permutation(np.argwhere(sound))[:100] + np.array([PROMPT, 0])
    steps = [(tick, thermometers[k], random.choice([-8.0, 8.0])) for tick, k in cells]

    def step(sensor, size):
        return lambda rows: np.add.at(rows, np.s_[:, sensor], size)

    results = []
    for index, told in planted(network, [(tick, step(s, size)) for tick, s, size in steps]):
        _, sensor, size = steps[index]
        own = [(delay, e.sizes[0]) for delay, e in told if e.sensors[0] == sensor]
        prompt = bool(own) and own[0][0] <= PROMPT
        sized = [prompt and abs(own[k][1] / size - 1) <= 0.15 for k in (0, -1)]
        results.append([prompt, *sized])
    prompt, announced, stored = np.mean(results, axis=0)
    print(
        f"export, 8 K step: named first within {PROMPT} ticks {prompt:.0%}; with its size within "
        f"15% as announced {announced:.0%}, and {FOLLOWED} ticks later {stored:.0%}"
    )
    learn = len(network.values) // 3
    alarms = changes(recordings.replay(network, len(network.sensors) // 4, learn, sweep_ticks=0))
    print(
        f"export: {len(alarms)} change alarms for {(len(network.values) - learn) / 1000} promised"
    )


def metro():
    """Every station is cut to a tenth, at each day's 08:00, 12:00 and 17:00."""
    recording = read_recording(recordings.DATA / "trust/metro/readings.csv.gz")
    table = SensorTable.of(recording.sensors)
    network = recordings.Network(table, recording.values, recording.start_ms, recording.tick_ms)
    ticks = [144 * day + 6 * hour for day in range(9, 23) for hour in (8, 12, 17)]
    cuts = [(tick, lambda rows: np.multiply(rows, 0.1, out=rows)) for tick in ticks]
    delays = [
        min(
            (delay for delay, e in told if e.started + len(network.values) // 3 >= ticks[index]),
            default=np.inf,
        )
        for index, told in planted(network, cuts)
    ]
    found = np.less_equal(delays, PROMPT)
    print(f"metro: {found.sum()} of {len(ticks)} within {PROMPT} ticks; median {np.median(delays)}")


def drift():
    network = recordings.vlinder()
    network.values[2500:, network.column("vlinder19")] += np.linspace(0, 5, 1820)
    for alarm in recordings.replay(network, 7, 2016):
        if "vlinder19" in alarm.sensors and alarm.kind != "stuck":
            print(
                f"drift: {alarm.kind} at tick {alarm.tick}, {alarm.condition}: {alarm.describe()}"
            )


def normal_stretches():
    """Each with its budget, the ticks learnt, and any separate history."""
    plant, history = recordings.tep(0)
    yield "tep", plant, 13, 0, history
    yield "vlinder", recordings.vlinder(), 7, 2500, None
    yield "molene", recordings.molene(), 9, 372, None
    yield "beijing", recordings.beijing(), 18, 2920, None


def pooled():
    total = np.zeros(2)
    for name, network, budget, learn, history in normal_stretches():
        alarms = recordings.replay(network, budget, learn, history=history, sweep_ticks=0)
        counts = len(changes(alarms)), (len(network.values) - learn) / 1000
        total += counts
        print(f"{name}: {counts[0]} change alarms for {counts[1]:.1f} promised; {kinds(alarms)}")
    print(f"pooled: {total[0]:.0f} for {total[1]:.1f}, {total[0] / total[1]:.1f} times", flush=True)


def smd():
    network, history, labels = recordings.smd()
    alarms = recordings.replay(network, 9, history=history, sweep_ticks=0)
    starts, stops = np.flatnonzero(np.diff(labels, prepend=False, append=False)).reshape(-1, 2).T
    ticks = np.array([alarm.tick for alarm in changes(alarms)])[:, None]
    inside = (ticks >= starts) & (ticks < stops + 10)
    ends = np.array([(alarm.cleared_ms or np.inf) / 1000 for alarm in changes(alarms)])[:, None]
    covered = ((ticks < stops + 10) & (ends >= starts)).any(axis=0).sum()
    print(
        f"smd: a change alarm is open during {covered} of {len(starts)} segments, "
        f"and opens in {inside.any(axis=0).sum()}; "
        f"{np.sum(~inside.any(axis=1))} outside them, for {np.sum(~labels) / 1000:.0f} promised; "
        f"{kinds(alarms)}"
    )


def solar():
    network = recordings.solar_flare()
    network = replace(network, values=network.values[20:])  # the clip fades in
    for rule in ("evidence", "paper"):
        for alarm in recordings.replay(network, 400, 130, sweep_ticks=0, rule=rule):
            xy = network.sensors.coordinates[network.column(alarm.sensors[0])]
            print(f"solar, {rule}: {alarm.kind} at frame {alarm.tick + 20}, pixel {xy}")


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (tep, vlinder, export, metro, drift, pooled, smd, solar)
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
