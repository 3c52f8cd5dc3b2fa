"""One refit, as a Ray worker runs it."""

from collections.abc import Callable

from vedette.learning.model import Model
from vedette.learning.normal_readings import normal_readings
from vedette.store.arrays import Arrays
from vedette.store.description import StoredField
from vedette.store.layout import Store
from vedette_models.arrays import Floats
from vedette_models.baseline.refit import refit, refit_routine
from vedette_models.formats import BASELINE
from vedette_models.routine import MIN_DAYS

MAX_CELLS = 10_000_000  # of the newest ticks; this bounds a worker's memory
ROUTINE_DAYS = 21  # a routine is refitted from this many of the latest


def refit_from_store(
    store: Store, field: StoredField, adjusted: Arrays, ticks: range, watched_from: int = 0
) -> Arrays:
    """The baseline's new adjustments, from the stored readings that no alarm covers."""
    model = Model.load(store, field.name)

    def read(wanted: range) -> Floats:
        return normal_readings(store, field, wanted, model.signals)

    return refitted(model, adjusted, read, ticks, watched_from, field.start_ms // field.tick_ms)


def refitted(
    model: Model,
    adjusted: Arrays,
    read: Callable[[range], Floats],
    ticks: range,
    watched_from: int,
    first: int,
) -> Arrays:
    """`ticks` are those since the last refit, and `first` is the field's tick 0, counted from 1970.

    The routine needs more than those, so it may look back as far as tick `watched_from`.
    """
    baseline = model.adjusted(adjusted).baseline
    most = max(MAX_CELLS // baseline.sensor_count, 1)
    days = range(max(watched_from, ticks.stop - int(ROUTINE_DAYS * baseline.period)), ticks.stop)
    ticks, days = ticks[-most:], days[-most:]
    if len(days) >= MIN_DAYS * baseline.period:
        adjusted = {**adjusted, "routine": refit_routine(baseline, read(days), first + days.start)}
    new = refit(model.adjusted(adjusted).baseline, read(ticks), first + ticks.start)
    return {**adjusted, **{key: new[name] for key, name in BASELINE.keys.items() if name in new}}
