"""The sensors that help to judge an alarm: its suspects' peers, and others that moved then."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vedette.sensors import SensorTable

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

PEERS = 3
# A fault begins before its alarm, so the ticks just before it count for neither side.
DOUBTFUL_TICKS, MOVED_TICKS = 10, 30
FEWEST_BEFORE = 4  # readings
# A move must be this many times the sensor's earlier spread, so that a daily swing is not one.
MOVED_SPREADS = 3.0
CHANCE = 0.01  # that noise alone has any of a field's sensors listed


@dataclass(frozen=True)
class Moves:
    """Sensors whose level after an alarm differs from that before it, the clearest first."""

    compared: int  # sensors with enough readings on both sides
    sensors: list[int]
    sizes: list[float]


def nearest_peers(table: SensorTable, sensor: int, suspects: Indices, readings: Floats) -> Indices:
    """The nearest sensors that measure what this one does, and have `readings`.

    Those outside the alarm come first. Without coordinates, near means near in the table.
    """
    distance = table.distances(sensor)
    if not (table.quantities[sensor] or table.units[sensor] or np.isfinite(distance[sensor])):
        return suspects[:0]  # nothing says that any other sensor measures the same thing
    alike = np.isfinite(readings).sum(axis=0) > 0
    for column in (table.quantities, table.units):
        alike &= np.array(column) == column[sensor]
    alike[sensor] = False
    peers = np.flatnonzero(alike)
    order = np.lexsort((np.abs(peers - sensor), distance[peers], np.isin(peers, suspects)))
    return peers[order[:PEERS]]


def moves(table: SensorTable, readings: Floats, raised: int, suspects: Indices) -> Moves:
    """Student's test of each other sensor's mean, from the row `raised` on, against before."""
    from scipy.special import stdtr  # slow to load, and other pages do without

    before = readings[: max(raised - DOUBTFUL_TICKS, 0)]
    after = readings[raised : raised + MOVED_TICKS]
    earlier, later = (np.isfinite(side).sum(axis=0) for side in (before, after))
    enough = (earlier >= FEWEST_BEFORE) & (later > 0)
    enough[suspects] = False
    if not len(sensors := np.flatnonzero(enough)):
        return Moves(0, [], [])
    before, after = before[:, sensors], after[:, sensors]
    earlier, later = earlier[sensors], later[sensors]
    with np.errstate(all="ignore"):  # stored values may be wild
        sizes = np.nanmean(after, axis=0) - np.nanmean(before, axis=0)
        # One that held still has no spread to measure by, and may only have gone up a digit.
        varied = np.nanmax(before, axis=0) > np.nanmin(before, axis=0)
        spread = np.where(varied, np.nanstd(before, axis=0, ddof=1), np.inf)
        own = sizes - _shared_swing(np.array(table.quantities)[sensors], sizes, spread)
        spreads = np.minimum(np.abs(sizes), np.abs(own)) / spread
    chance = 2 * stdtr(earlier - 1, -spreads / np.sqrt(1 / earlier + 1 / later))
    moved = np.flatnonzero((spreads >= MOVED_SPREADS) & (chance < CHANCE / len(sensors)))
    moved = moved[np.argsort(-spreads[moved])]
    return Moves(len(sensors), sensors[moved].tolist(), sizes[moved].tolist())


def _shared_swing(quantities: NDArray[np.str_], sizes: Floats, spread: Floats) -> Floats:
    """The move of each sensor's whole quantity, if it is an ordinary one for most of them.

    Left in, it would single out whichever sensors had happened to vary least before it.
    """
    swing = np.zeros(len(sizes))
    names, places, counts = np.unique(quantities, return_inverse=True, return_counts=True)
    for place in np.arange(len(names))[counts > PEERS]:
        alike = places == place
        if np.median(np.abs(sizes[alike]) / spread[alike]) < MOVED_SPREADS:
            swing[alike] = np.median(sizes[alike])
    return swing
