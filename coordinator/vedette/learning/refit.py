"""One refit, as a Ray worker runs it."""

from vedette.learning.model import Model
from vedette.learning.normal_readings import normal_readings
from vedette.store.arrays import Arrays
from vedette.store.description import StoredField
from vedette.store.layout import Store
from vedette_models.baseline.refit import refit
from vedette_models.formats import BASELINE

MAX_CELLS = 10_000_000  # of the newest ticks; this bounds a worker's memory


def refit_from_store(store: Store, field: StoredField, adjusted: Arrays, ticks: range) -> Arrays:
    """The baseline's new adjustments, from the readings of `ticks` that no alarm covers."""
    ticks = ticks[-max(MAX_CELLS // len(field.sensors), 1) :]
    baseline = Model.load(store, field.name).adjusted(adjusted).baseline
    start = field.time_of(ticks.start) // field.tick_ms
    new = refit(baseline, normal_readings(store, field, ticks), start)
    return {key: new[name] for key, name in BASELINE.keys.items() if name in new}
