"""One refit, as a Ray worker runs it."""

from vedette.live.model import Model
from vedette.live.stored_normal import normal_readings
from vedette.store.arrays import Arrays
from vedette.store.description import Description
from vedette.store.layout import Store
from vedette_models.refit import refit

MAX_CELLS = 10_000_000  # of the newest ticks; this bounds a worker's memory


def refit_from_store(store: Store, field: Description, adjusted: Arrays, ticks: range) -> Arrays:
    """The baseline's new adjustments, from the readings of `ticks` that no alarm covers."""
    ticks = ticks[-max(MAX_CELLS // len(field.sensors), 1) :]
    baseline = Model.load(store, field.name).adjusted(adjusted).baseline
    start = field.time_of(ticks.start) // field.tick_ms
    return refit(baseline, normal_readings(store, field, ticks), start)
