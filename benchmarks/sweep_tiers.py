"""What each tier of `vedette sweep FILE` finds, and how many sound stations it names.

Run from the repository's root: python -m benchmarks.sweep_tiers
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from vedette.inputs.stations import read_stations
from vedette.inputs.tables.hints import FLAGS
from vedette.sweeps.table import TableOptions, rank_stations
from vedette.sweeps.table_spatial import Process

STATIONS, FAULTS, TRIALS = 60, 3, 40
NOISE = 0.25  # beside a smooth signal from -1 to 1
SHIFTS = (3, 8)  # the range of a fault, in noise deviations


def tiers(xy, values, method):
    options = TableOptions(method, [], [], False, None, None, 0, None, Process(), FLAGS)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "stations.csv")
        pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "value": values}).to_csv(path, index=False)
        tier = rank_stations(read_stations(path), options)[0].tier
    return np.array([tier == "certain", tier != ""])


def main():
    print("| Method | Found: certain | or likely | Named in a clean table: certain | or likely |")
    for method in ("gibbs", "edgewise", "glg"):
        rng, found, named = np.random.default_rng(0), [], []
        for _ in range(TRIALS):
            xy = rng.random((STATIONS, 2))
            values = np.sin(4 * xy[:, 0]) + rng.normal(0, NOISE, STATIONS)
            named.append(tiers(xy, values, method).sum(axis=1))
            values[:FAULTS] += NOISE * rng.uniform(*SHIFTS, FAULTS) * rng.choice([-1, 1], FAULTS)
            found.append(tiers(xy, values, method)[:, :FAULTS].mean(axis=1))
        cells = [f"{share:.0%}" for share in np.mean(found, axis=0)]
        cells += [f"{count:.2f}" for count in np.mean(named, axis=0)]
        print(f"| `{method}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
