"""Levels that people have called the new normal.

A shift is taken off a sensor's readings before anything judges them. What is stored never changes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vedette.store.checkpoint import last_checkpoint
from vedette.store.layout import Store


class Shift(NamedTuple):
    tick: int  # from which it holds
    sensor: int
    size: float  # in the sensor's unit


def committed_shifts(store: Store, field: str) -> list[Shift]:
    return [Shift(*shift) for shift in last_checkpoint(store, field).values.get("shifts", [])]


def offsets(
    shifts: Sequence[Shift], ticks: NDArray[np.int64], sensors: NDArray[np.int64]
) -> NDArray[np.float64]:
    """What to take off each reading. `ticks` and `sensors` broadcast together."""
    total = np.zeros(np.broadcast_shapes(ticks.shape, sensors.shape))
    for shift in shifts:
        total += shift.size * ((ticks >= shift.tick) & (sensors == shift.sensor))
    return total
