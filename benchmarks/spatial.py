"""The geostatistical paper's 30-site study over many seeds, and the time that larger surveys take.

python -m benchmarks.spatial [--seeds 60]
"""

import argparse
import time

import numpy as np

from benchmarks.spatial_cases import RAISES, survey
from vedette_models import spatial_outliers
from vedette_models.convergence import MAX_RHAT
from vedette_models.spatial import MODELS

FAR = 5  # deviations


def study(model, contaminated, seeds, noise_sd=0.0, **options):
    """Counts for each seed: hits, far sites, far hits, false flags, and whether R-hat passed."""
    rows = []
    for seed in seeds:
        case = survey(seed, contaminated, noise_sd=noise_sd)
        found = spatial_outliers(case.xy, case.values, model, seed, **options)
        hits, far = found.outlier & case.raised, case.off >= FAR
        false = found.outlier & ~case.raised
        rows.append([hits.sum(), far.sum(), (far & hits).sum(), false.sum(), found.rhat < MAX_RHAT])
    return np.array(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seeds", type=int, default=60)
    seeds = range(2000, 2000 + parser.parse_args().seeds)  # the defaults were chosen on others
    print(
        f"| Model | Contaminated | Hits | Of those {FAR} deviations off | False flags | Converged |"
    )
    for model in MODELS:
        for count in RAISES:
            hits, far, far_hits, false, converged = study(model, count, seeds).mean(axis=0)
            found = (
                f"{hits:.1f} | {far_hits / far:.0%} of {far * len(seeds):.0f}" if count else " | "
            )
            print(f"| {model} | {count} | {found} | {false:.2f} | {converged:.0%} |", flush=True)
    for sites in (30, 100, 300, 500):
        case, began = survey(0, 3, sites), time.process_time()
        found = spatial_outliers(case.xy, case.values)
        seconds, flags = time.process_time() - began, found.outlier.sum()
        print(f"{sites} sites: {seconds:.1f} s, {flags} flagged, R-hat {found.rhat:.2f}")


if __name__ == "__main__":
    main()
