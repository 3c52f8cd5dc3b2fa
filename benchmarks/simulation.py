"""False alarms and delays on the CDSSD paper's simulated fields, beside its published delays.

Run from the repository's root: python -m benchmarks.simulation [line|grid] [--runs N]
"""

import argparse

import numpy as np

from benchmarks.cases import ARL0, CASES, SIZES


def mean_with_error(samples: list[float]) -> str:
    return f"{np.mean(samples):.2f} ± {np.std(samples, ddof=1) / np.sqrt(len(samples)):.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", choices=CASES, default="line")
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    case = CASES[options.case]()
    detector = case.detector(seed=options.seed)
    rng = np.random.default_rng(options.seed)
    runs = range(options.runs)
    print(f"{options.case}, budget {case.budget}, threshold {detector.threshold:.3f}")
    after_reset = [case.run_length(detector, rng) for _ in runs]
    print(f"ARL0 (promised {ARL0}) after reset: {mean_with_error(after_reset)}")
    fresh = [
        case.ticks_to_alarm(case.detector(seed=run, threshold=detector.threshold), rng)
        for run in runs
    ]
    print(f"ARL0 (promised {ARL0}) of fresh detectors: {mean_with_error(fresh)}\n")
    print("| Size | Delay | Published | Ratio |\n|---|---|---|---|")
    for size, published in zip(SIZES, case.published, strict=True):
        delays = [case.delay(detector, rng, size) for _ in runs]
        ratio = np.mean(delays) / published
        print(f"| {size} | {mean_with_error(delays)} | {published} | {ratio:.2f} |", flush=True)


if __name__ == "__main__":
    main()
