"""One sweep, as a Ray worker runs it: from the store to the store."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from vedette.sensors import SensorTable
from vedette.store.description import StoredField
from vedette.store.findings import Findings, write_findings
from vedette.store.layout import Store
from vedette.sweeps.reference import Reference, StationGrid
from vedette.sweeps.snapshot import Snapshot, take_snapshot
from vedette_models import Graph, edgewise_mcd, graph_gibbs
from vedette_models.arrays import Floats
from vedette_models.comparison.covariates import covariate_effects
from vedette_models.comparison.levels import centred_logs
from vedette_models.errors import TooLittleData

# Beyond this a departure is no more certain, and only strains the arithmetic.
LARGEST_DEPARTURE = 1e3
# The paper's cut. It flags something in most clean snapshots, but a finding is not yet an alarm.
CUT = 0.5
# Without coordinates neighbours may lie anywhere, and edgewise MCD costs the cube of the stations.
MOST_UNPLACED = 1000


@dataclass(frozen=True)
class Sweep:
    """What the field hears back. One entry per sensor."""

    tick: int
    snapshot: Snapshot
    outlier: NDArray[np.bool_]  # graph Gibbs flagged it
    disagrees: NDArray[np.bool_]  # edgewise MCD flagged its station
    failures: list[str]  # of a method on one quantity, for the caller to log
    notes: list[str]  # what a raw sweep compared, and allowed for

    @classmethod
    def of(cls, tick: int, snapshot: Snapshot) -> Self:
        """With nothing found yet."""
        outlier, disagrees = np.zeros((2, len(snapshot.size)), bool)
        return cls(tick, snapshot, outlier, disagrees, [], [])


def run_sweep(store: Store, name: str, tick: int, method: str | None = None) -> Sweep:
    """Sweep the snapshot at `tick`, by one method or both, and store the findings."""
    field, reference = StoredField.load(store, name), Reference.load(store, name)
    assert reference is not None, "callers sweep only a field that has a reference"
    stations = StationGrid.of(field.sensors)
    snapshot = take_snapshot(store, field, stations, reference, tick)
    values = stations.gather(snapshot.departure.clip(-LARGEST_DEPARTURE, LARGEST_DEPARTURE))
    sweep = Sweep.of(tick, snapshot)
    findings: Findings = {"departure": snapshot.departure}
    if method != "edgewise":
        findings |= _gibbs(reference.graph, stations, values, sweep)
    if method != "gibbs":
        findings |= _edgewise(reference, stations, field.sensors, values, sweep)
    write_findings(store, field, stations.names, tick, findings)
    return sweep


@contextlib.contextmanager
def attempt(method: str, sweep: Sweep) -> Iterator[None]:
    """One method's failure must not cost the findings of the others, nor pass unseen."""
    try:
        yield
    except TooLittleData:
        pass  # routine whenever few stations have answered
    except ValueError as error:
        sweep.failures.append(f"{method} failed: {error!r}")


def _gibbs(graph: Graph, stations: StationGrid, values: Floats, sweep: Sweep) -> Findings:
    probability = np.full(len(sweep.outlier), np.nan)
    for column, sensors in zip(values.T, stations.sensors.T, strict=True):
        seen = np.isfinite(column)
        with attempt("graph Gibbs", sweep):
            result = graph_gibbs(graph, column, seed=sweep.tick)
            rounding = sweep.snapshot.rounding[sensors[seen]]
            probability[sensors[seen]] = np.where(rounding, 0, result.probability[seen])
    sweep.outlier[:] = probability > CUT
    return {"probability": probability, "outlier": sweep.outlier}


def _edgewise(
    reference: Reference, stations: StationGrid, table: SensorTable, values: Floats, sweep: Sweep
) -> Findings:
    """Compares the quantities that most stations have. A station may lack up to half of them."""
    values = values.copy()
    for parts in stations.compositions(table):
        values[:, parts] = centred_logs(stations.gather(sweep.snapshot.ratio)[:, parts])
    shared = np.isfinite(values).mean(axis=0) > 0.5
    if not shared.any() or (shared.sum() == 1 and not suits_edgewise(stations, table)):
        return {}
    seen = np.isfinite(values[:, shared])
    filled = np.where(seen, values[:, shared], 0.0)  # no departure is the best guess
    filled[seen.mean(axis=1) < 0.5] = np.nan
    departs = stations.any(np.isfinite(sweep.snapshot.departure) & ~sweep.snapshot.rounding)
    with attempt("edgewise MCD", sweep):
        covariates = _telling(reference, stations, table, filled)
        result = edgewise_mcd(reference.graph, filled, covariates)
        blamed = result.node_outlier & departs
        sensors = stations.sensors[blamed][:, shared]
        sweep.disagrees[sensors[sensors >= 0]] = True
        return {
            "station_score": result.node_score,
            "station_outlier": blamed,
            "edge_from": result.edges[:, 0],
            "edge_to": result.edges[:, 1],
            "edge_score": result.score,
            "edge_outlier": result.outlier & departs[result.edges].any(axis=1),
        }
    return {}


def suits_edgewise(stations: StationGrid, table: SensorTable) -> bool:
    """Whether edgewise MCD is quick enough to be a second opinion on one quantity."""
    return len(stations.names) <= MOST_UNPLACED or stations.placed(table)


def _telling(
    reference: Reference, stations: StationGrid, table: SensorTable, values: Floats
) -> Floats:
    """The covariates that most stations have, and that explain some quantity.

    A covariate acts on readings, so it moves the departure of a steady station further.
    """
    scales = np.full(stations.sensors.shape, np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # what has no values has no median
        for column, normals in enumerate(reference.normals):
            relative = normals.scale / np.nanmedian(normals.scale)
            scales[stations.sensors[:, column] >= 0, column] = relative
        covariates = stations.covariates(table)
        covariates = covariates - np.nanmedian(covariates, axis=0)
        covariates /= np.nanmedian(scales, axis=1, keepdims=True)
    covariates = covariates[:, np.isfinite(covariates).mean(axis=0) > 0.5]
    chosen = [covariate_effects(reference.graph, column, covariates).chosen for column in values.T]
    return np.asarray(covariates[:, np.unique(np.concatenate(chosen))])
