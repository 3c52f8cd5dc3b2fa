"""False alarms and delays on real recordings, with one set of defaults.

Run from the repository's root: python -m benchmarks.real_alarms [PART ...]
"""

import sys
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks import recordings
from vedette.learning.budget_trial import Trial, step_sizes
from vedette.learning.fit import fit_model
from vedette.store.history import History
from vedette_models.health import clean_history

FAULTS, FAULT_ROW = (1, 2, 4, 5, 6, 7, 8, 10, 11), 160
SEEDS = range(3)


def kinds(alarms):
    return dict(Counter(alarm.kind for alarm in alarms))


def changes(alarms):
    return [alarm for alarm in alarms if alarm.kind == "change"]


def tep():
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
        print(
            f"tep, seed {seed}: d00_te {kinds(runs[0])}; delays {delays}, geometric mean "
            f"{np.exp(np.mean(np.log(delays))):.1f}; alarms per fault {list(map(len, after))}",
            flush=True,
        )


def trial(network, budget, learn, history=None):
    """The detector alone, on the readings after the history."""
    spec = recordings.field(network, budget, learn)
    model = fit_model(spec, history or History(network.values[:learn], network.start_ms)).model
    start = network.start_ms // network.tick_ms + learn
    return (
        model,
        spec,
        Trial(partial(model.detector, spec), clean_history(network.values)[learn:], start),
    )


def vlinder():
    network = recordings.vlinder()
    for alarm in recordings.replay(network, 7, 2500):
        print(f"vlinder: {alarm.kind} at tick {alarm.tick}: {alarm.describe()}")
    delays = trial(network, 7, 2500)[2].delays(np.full(28, 5.0), runs=300, seed=0)
    quartiles = np.quantile(delays, [0.25, 0.5, 0.75], method="higher")
    print(f"vlinder, 5 K step: quartiles {quartiles}; within 12 ticks {np.mean(delays <= 12):.0%}")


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


def in_rotation(make):
    detector = make()
    order, calls = np.random.default_rng(0).permutation(detector.baseline.sensor_count), [0]

    def plan():
        calls[0] += 1
        return order.take(calls[0] * detector.budget + np.arange(detector.budget), mode="wrap")

    detector.plan = plan
    return detector


def rotation():
    """Each kind of plan gets the lowest threshold that gives one false alarm in 300 ticks."""
    for name, network, budget, learn, history in normal_stretches():
        model, spec, base = trial(network, budget, learn, history)
        allowed = round(len(base.readings) / 300)
        for plans in ("adaptive", "rotation"):
            low, high = 3.0, 50.0
            for _ in range(7):
                middle = np.sqrt(low * high)
                make = partial(replace(model, threshold=middle).detector, spec)
                tried = replace(
                    base, detector=make if plans == "adaptive" else partial(in_rotation, make)
                )
                if tried.false_alarms() > allowed:
                    low = middle
                else:
                    high, best = middle, tried
            found = []
            for deviations in (3, 5):
                sizes = step_sizes(model, None, base.start) * deviations / 5
                delays = best.delays(sizes, runs=80, seed=0)
                mean = np.exp(np.mean(np.log(np.minimum(delays, 150))))
                found.append(f"{deviations} deviations {mean:.1f}")
            print(
                f"{name}, {plans}, threshold {high:.1f}: geometric mean delay at",
                *found,
                flush=True,
            )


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
    for alarm in recordings.replay(network, 400, 130, sweep_ticks=0)[:5]:
        xy = network.sensors.coordinates[network.column(alarm.sensors[0])]
        print(
            f"solar flare: {alarm.kind} at frame {alarm.tick + 20}, pixel {xy}: {alarm.describe()}"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (tep, vlinder, pooled, rotation, smd, solar)}
    for name in sys.argv[1:] or parts:
        parts[name]()
