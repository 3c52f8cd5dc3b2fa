"""Equation discovery on the EMPS drive, on Duffing oscillators beside PySINDy, and its cost.

python -m benchmarks.discovery, with the `benchmarks` extra
"""

import cProfile
import pstats
import subprocess
import sys
import warnings

import numpy as np

from benchmarks.discovery_cases import NAMES, TRUE, duffing
from benchmarks.recordings import DATA
from vedette_models import discover

SEEDS = range(1000, 1050)  # the defaults were chosen on others
THRESHOLDS = np.geomspace(1e-3, 1, 40)  # for terms and a target of unit size
EMPS = ["--target", "35.15065188*vir", "--input", "qm", "--derivatives", "2", "--sign"]
# With no term that is even in the velocity. The drive's friction differs with its direction, and
# such a term describes that better than the published constant does.
PUBLISHED_FORM = ["--degree=1", "--term=qm'*abs(qm')", "--term=abs(qm'')", "--term=qm'*qm''"]
PUBLISHED_FORM += ["--term=qm^2", "--term=qm*qm'", "--term=qm*qm''", "--term=qm''^2"]
PUBLISHED_FORM += ["--term=qm^3", "--term=qm'^3", "--term=qm''^3"]


def sindy_recovers(library, target):
    """At each threshold."""
    from pysindy import STLSQ

    library, target = library / np.sqrt(np.mean(library**2, axis=0)), target / target.std()
    with warnings.catch_warnings(action="ignore"):
        fits = [STLSQ(threshold).fit(library, target) for threshold in THRESHOLDS]
    return [set(np.flatnonzero(fit.coef_)) == TRUE for fit in fits]


def recovers(library, target, **options):
    return set(np.flatnonzero(discover(library, target, **options).inclusion > 0.5)) == TRUE


def compare(seeds=SEEDS):
    print(f"Exact recoveries in {len(seeds)} runs, from {len(NAMES)} terms")
    print("| Noise | On | Vedette | With the g-prior | PySINDy, at its best threshold |")
    for noisy_states, shares in ((False, (0.05, 0.2, 0.5)), (True, (0.01, 0.02, 0.05, 0.1))):
        for noise in shares:
            cases = [duffing(seed, noise, noisy_states) for seed in seeds]
            ours = [sum(recovers(*case, slab=s) for case in cases) for s in ("independent", "g")]
            theirs = np.sum([sindy_recovers(*case) for case in cases], axis=0).max()
            on = "all" if noisy_states else "x''"
            print(f"| {noise:.0%} | {on} | {ours[0]} | {ours[1]} | {theirs} |", flush=True)


def cost():
    rng = np.random.default_rng(0)
    for samples in (1000, 1000, 100_000, 1_000_000):  # the first may compile
        library = rng.normal(size=(samples, 20))
        target = library[:, :3].sum(axis=1) + rng.normal(size=samples)
        (profile := cProfile.Profile()).runcall(discover, library, target)
        parts = pstats.Stats(profile).get_stats_profile().func_profiles
        whole, sampling = parts["discover"].cumtime, parts["run_chains"].cumtime
        print(f"{samples:,} samples: {whole:.2f} s, of which the sampler took {sampling:.2f}")


if __name__ == "__main__":
    for file in ("DATA_EMPS.csv", "DATA_EMPS_PULSES.csv"):
        for flags in (PUBLISHED_FORM, ["--abs"]):
            print(f"\n{file} {' '.join(flags)}", flush=True)
            command = [sys.executable, "-m", "vedette", "discover", DATA / "emps" / file]
            subprocess.run([*command, *EMPS, *flags], check=True)
    compare()
    cost()
