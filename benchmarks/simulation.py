"""False alarms and delays on the CDSSD paper's simulated fields, beside other detectors.

Run from the repository's root: python -m benchmarks.simulation [line|grid] [--runs N]
"""

import argparse
from functools import partial

import numpy as np

from benchmarks.cases import CASES, SIZES, Case
from benchmarks.simulation_peers import PEERS, Told, calibrate

SHOWN = (0.1, 0.2, 0.5)  # the first two make the headline


def mean_with_error(samples: list[float]) -> str:
    mean, error = np.mean(samples), np.std(samples, ddof=1) / np.sqrt(len(samples))
    digits = 0 if mean > 100 else 1 if mean > 10 else 2
    return f"{mean:.{digits}f} ± {error:.{digits}f}"


def measure(case: Case, detectors: list, runs: int, rng) -> list[list[float]]:
    """Run lengths, and then the delays for each size. There is a detector for each size."""
    lengths = [case.run_length(detectors[run % len(detectors)], rng) for run in range(runs)]
    sized = zip(detectors, SHOWN, strict=True)
    return [lengths] + [[case.delay(one, rng, size) for _ in range(runs)] for one, size in sized]


def row(name: str, measured: list[list[float]], paper: list[list[float]]) -> str:
    sooner = np.sqrt(np.prod(np.mean(paper[1:3], axis=1) / np.mean(measured[1:3], axis=1)))
    return f"| {name} | {' | '.join(map(mean_with_error, measured))} | {sooner:.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", choices=CASES, default="line")
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--peer-runs", type=int, default=200, help="0 leaves the peers out")
    options = parser.parse_args()

    case, rng = CASES[options.case](), np.random.default_rng(0)

    def calibrated(build):
        return build(case, seed=0, threshold=calibrate(case, build, options.peer_runs, rng))

    published = " | ".join(str(case.published[SIZES.index(size)]) for size in SHOWN)
    print(f"The paper's own delays, in a setting that differs: {published}\n")
    print(f"| Method | ARL0 | {' | '.join(map(str, SHOWN))} | Sooner |\n{'|---' * 6}|")
    paper = measure(case, [case.detector(rule="paper")] * len(SHOWN), options.runs // 2, rng)
    print(row("`paper`", paper, paper))
    print(
        row("`evidence`", measure(case, [case.detector()] * len(SHOWN), options.runs, rng), paper)
    )
    if options.peer_runs:
        peers = {name: [calibrated(build)] * len(SHOWN) for name, build in PEERS.items()}
        told = [calibrated(partial(Told, size=size)) for size in SHOWN]
        for name, detectors in ({"Told the size and sign": told} | peers).items():
            print(row(name, measure(case, detectors, options.peer_runs, rng), paper), flush=True)


if __name__ == "__main__":
    main()
