"""One sweep, as a Ray worker runs it: from the store to the store."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vedette.store.description import StoredField
from vedette.store.findings import Findings, write_findings
from vedette.store.layout import Store
from vedette.sweeps.reference import Reference, StationGrid
from vedette.sweeps.snapshot import Snapshot, take_snapshot
from vedette_models import Graph, edgewise_mcd, graph_gibbs
from vedette_models.errors import TooLittleData

# Beyond this a departure is no more certain, and only strains the arithmetic.
LARGEST_DEPARTURE = 1e3
# The paper's cut. It flags something in most clean snapshots, but a finding is not yet an alarm.
CUT = 0.5


@dataclass(frozen=True)
class Sweep:
    """What the field hears back. One entry per sensor."""

    tick: int
    snapshot: Snapshot
    outlier: NDArray[np.bool_]  # graph Gibbs flagged it
    disagrees: NDArray[np.bool_]  # edgewise MCD flagged its station
    failures: list[str]  # of a method on one quantity, for the caller to log


def run_sweep(store: Store, name: str, tick: int, method: str | None = None) -> Sweep:
    """Sweep the snapshot at `tick`, by one method or both, and store the findings."""
    field, reference = StoredField.load(store, name), Reference.load(store, name)
    assert reference is not None, "callers sweep only a field that has a reference"
    stations, count = StationGrid.of(field.sensors), len(field.sensors)
    snapshot = take_snapshot(store, field, stations, reference, tick)
    values = stations.gather(snapshot.departure.clip(-LARGEST_DEPARTURE, LARGEST_DEPARTURE))
    sweep = Sweep(tick, snapshot, np.zeros(count, bool), np.zeros(count, bool), [])
    findings: Findings = {"departure": snapshot.departure}
    if method != "edgewise":
        findings |= _gibbs(reference.graph, stations, values, sweep)
    if method != "gibbs":
        findings |= _edgewise(reference.graph, stations, values, sweep)
    write_findings(store, field, stations.names, tick, findings)
    return sweep


@contextlib.contextmanager
def _attempt(method: str, sweep: Sweep) -> Iterator[None]:
    """One method's failure must not cost the findings of the others, nor pass unseen."""
    try:
        yield
    except TooLittleData:
        pass  # routine whenever few stations have answered
    except ValueError as error:
        sweep.failures.append(f"{method} failed: {error!r}")


def _gibbs(
    graph: Graph, stations: StationGrid, values: NDArray[np.float64], sweep: Sweep
) -> Findings:
    probability = np.full(len(sweep.outlier), np.nan)
    for column, sensors in zip(values.T, stations.sensors.T, strict=True):
        seen = np.isfinite(column)
        with _attempt("graph Gibbs", sweep):
            result = graph_gibbs(graph, column, seed=sweep.tick, cut=CUT)
            probability[sensors[seen]] = result.probability[seen]
            sweep.outlier[sensors[seen]] = result.outlier[seen]
    return {"probability": probability, "outlier": sweep.outlier}


def _edgewise(
    graph: Graph, stations: StationGrid, values: NDArray[np.float64], sweep: Sweep
) -> Findings:
    """Compares the quantities that most stations have. A station may lack up to half of them."""
    shared = np.isfinite(values).mean(axis=0) > 0.5
    if shared.sum() < 2:
        return {}
    seen = np.isfinite(values[:, shared])
    filled = np.where(seen, values[:, shared], 0.0)  # no departure is the best guess
    filled[seen.mean(axis=1) < 0.5] = np.nan
    with _attempt("edgewise MCD", sweep):
        result = edgewise_mcd(graph, filled)
        sensors = stations.sensors[result.node_outlier][:, shared]
        sweep.disagrees[sensors[sensors >= 0]] = True
        return {
            "station_score": result.node_score,
            "station_outlier": result.node_outlier,
            "edge_from": result.edges[:, 0],
            "edge_to": result.edges[:, 1],
            "edge_score": result.score,
            "edge_outlier": result.outlier,
        }
    return {}
