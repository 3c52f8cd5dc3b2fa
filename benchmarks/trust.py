"""Labelled events and planted steps on 18 recordings, beside PCA, rotation and reading everything.

Run from the repository's root: python -m benchmarks.trust [METHOD ...]

Each folder of $VEDETTE_DATA/trust has readings.csv.gz, meta.json with the ticks to learn, and
perhaps labels.csv with the start and stop of each event that the data's authors marked.
"""

import json
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from benchmarks import recordings
from benchmarks.trust_peers import in_rotation, pca_alarms
from vedette.inputs.recording import read_recording
from vedette.learning.budget_trial import BudgetStudy
from vedette.sensors import SensorTable

FOLDER = recordings.DATA / "trust"
# These had no part in the design or in the choice of any constant.
SET_ASIDE = ("asd-2", "asd-5", "gecco2017", "logan-network", "skab-valve", "water-districts")
PROMISE, GRACE = 1000, 4
STEPS = 20
METHODS = ("adaptive", "rotation", "everything", "paper", "pca")


@dataclass(frozen=True)
class Score:
    recording: str
    labelled: bool
    found: float  # the share of its events, or of the planted steps
    false: int
    promised: float


def judge(name, opened, events, watched):
    """An event is found if an alarm opens during it, or just after. Any other alarm is false."""
    opened, normal = np.array(opened, int), np.ones(watched, bool)
    hits = [np.any((start <= opened) & (opened < stop + GRACE)) for start, stop in events]
    for start, stop in events:
        normal[start : stop + GRACE] = False
    return Score(name, True, np.mean(hits), int(normal[opened].sum()), normal.sum() / PROMISE)


def measure(name, methods):
    recording = read_recording(FOLDER / name / "readings.csv.gz")
    learn = json.loads((FOLDER / name / "meta.json").read_text())["learn"]
    table = SensorTable.of(recording.sensors)
    network = recordings.Network(table, recording.values, recording.start_ms, recording.tick_ms)
    quarter, watched = max(len(table) // 4, 1), len(network.values) - learn
    field = recordings.field(network, quarter, learn, PROMISE)
    study = BudgetStudy(field, network.values, network.start_ms)
    labels = FOLDER / name / "labels.csv"
    events = pd.read_csv(labels).to_numpy() - learn if labels.exists() else None
    steps = study.steps(None, STEPS) if events is None else []
    scores = {}
    for method in methods:
        if method == "pca":
            if events is not None:
                scores[method] = judge(
                    name, pca_alarms(network.values, learn, PROMISE), events, watched
                )
            continue
        own = study
        if method == "paper":
            own = BudgetStudy(replace(field, rule=method), network.values, network.start_ms)
        run, refit_ticks = own.start(len(table) if method == "everything" else quarter)
        run = in_rotation(run, len(table), quarter) if method == "rotation" else run
        delays, alarms = own.delays((run, refit_ticks), steps)
        scores[method] = (
            judge(name, list(run.episodes), events, watched)
            if events is not None
            else Score(name, False, np.isfinite(delays).mean(), alarms, watched / PROMISE)
        )
    return scores


def summary(scores):
    if not scores:
        return "-"
    false = sum(score.false for score in scores) / sum(score.promised for score in scores)
    return f"{np.mean([score.found for score in scores]):.0%} at {false:.2f}"


def main(methods):
    names = sorted(folder.name for folder in FOLDER.iterdir() if folder.is_dir())
    with ProcessPoolExecutor(2) as pool:
        results = list(pool.map(measure, names, [methods] * len(names)))
    for name, scores in zip(names, results, strict=True):
        print(name, *(f"{method} {summary([score])};" for method, score in scores.items()))
    print("\n| Method | Events: design | Set aside | All | Steps: design | Set aside | All |")
    print("|---" * 7 + "|")
    for method in methods:
        scores = [result[method] for result in results if method in result]
        cells = [
            summary(
                [
                    s
                    for s in scores
                    if s.labelled == labelled and (s.recording in SET_ASIDE) in aside
                ]
            )
            for labelled in (True, False)
            for aside in ([False], [True], [False, True])
        ]
        print(f"| {method} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main([method for method in METHODS if method in (sys.argv[1:] or METHODS)])
