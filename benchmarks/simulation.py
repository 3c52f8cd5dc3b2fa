"""False alarms and delays on the CDSSD paper's simulated fields, beside its published delays.

Run from the repository's root: python -m benchmarks.simulation [line|grid] [--runs N]
"""

import argparse

import numpy as np

from benchmarks.cases import ARL0, CASES, SIZES, Case
from benchmarks.simulation_peers import PEERS, calibrate

SHOWN = (0.1, 0.2, 0.5)  # the first two make the headline


def mean_with_error(samples: list[float]) -> str:
    mean, error = np.mean(samples), np.std(samples, ddof=1) / np.sqrt(len(samples))
    digits = 0 if mean > 100 else 1 if mean > 10 else 2
    return f"{mean:.{digits}f} ± {error:.{digits}f}"


def row(name: str, case: Case, detector, runs: int, rng) -> str:
    lengths = [case.run_length(detector, rng) for _ in range(runs)]
    delays = [[case.delay(detector, rng, size) for _ in range(runs)] for size in SHOWN]
    sooner = np.sqrt(np.prod(case.published[:2] / np.mean(delays[:2], axis=1)))
    return f"| {name} | {' | '.join(map(mean_with_error, [lengths, *delays]))} | {sooner:.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", choices=CASES, default="line")
    parser.add_argument("--runs", type=int, default=800)
    parser.add_argument("--peer-runs", type=int, default=200, help="0 leaves the peers out")
    parser.add_argument("--seeds", type=int, default=5, help="how many calibrations to compare")
    options = parser.parse_args()

    case, rng = CASES[options.case](), np.random.default_rng(0)
    thresholds = [case.detector(seed=seed).threshold for seed in range(options.seeds)]
    for threshold in sorted({min(thresholds), max(thresholds)}):
        fresh = (case.detector(seed=run, threshold=threshold) for run in range(options.runs))
        lengths = mean_with_error([case.ticks_to_alarm(detector, rng) for detector in fresh])
        print(f"threshold {threshold:.3f}: fresh detectors' ARL0 is {lengths}, promised {ARL0}")

    print(f"\n| Method | ARL0 | {' | '.join(map(str, SHOWN))} | Sooner |\n{'|---' * 6}|")
    published = " | ".join(str(case.published[SIZES.index(size)]) for size in SHOWN)
    print(f"| Published CDSSD | {ARL0} | {published} | 1 |")
    ours = case.detector(threshold=thresholds[0])
    print(row("`evidence`", case, ours, options.runs, rng), flush=True)
    for name, build in PEERS.items() if options.peer_runs else ():
        peer = build(case, seed=0, threshold=calibrate(case, build, options.peer_runs, rng))
        print(row(name, case, peer, options.peer_runs, rng), flush=True)


if __name__ == "__main__":
    main()
