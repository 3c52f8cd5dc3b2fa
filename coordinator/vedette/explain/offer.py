"""Which explanations are worth offering for an alarm."""

import numpy as np

from vedette.alarms.alarm import HEALTH_KINDS, Alarm
from vedette.sensors import SensorTable

FEWEST_STATIONS = 10  # that a spatial model can be fitted to


def offered(table: SensorTable, alarm: Alarm) -> list[str]:
    """Both methods judge sound readings, which a stuck, wild or silent sensor does not give."""
    if not alarm.sensors or alarm.kind in HEALTH_KINDS:
        return []
    suspect = table.ids.index(alarm.sensors[0])
    placed = np.isfinite(table.coordinates).all(axis=1) & ~table.retired
    alike = np.array(table.quantities) == table.quantities[suspect]
    has_neighbours = placed[suspect] and np.count_nonzero(placed & alike) >= FEWEST_STATIONS
    # When the whole field has moved, it is already known that no one station is off.
    return ["spatial", "equation"] if has_neighbours and not alarm.whole_field else ["equation"]
