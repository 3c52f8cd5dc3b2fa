"""The demo's simulated factory floor: a grid of thermometers, a hot spot, a drifting sensor."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vedette.sensors import SensorTable

COLUMNS, ROWS = 20, 15
SPACING_M = 2.0
HISTORY_TICKS = 2000
TICKS = 1200
NOISE_C = 0.15
SPOT_C = 1.5
SPOT_RADIUS_M = 2.5
DRIFT_C = -1.0
DRIFT_TICKS = 300


@dataclass(frozen=True)
class Floor:
    sensors: SensorTable
    history: NDArray[np.float64]
    readings: NDArray[np.float64]
    spot_tick: int
    spot_sensor: int  # at the centre of the spot
    drifting_sensor: int


def simulate_floor(seed: int, more_ticks: int = 0) -> Floor:
    """`more_ticks` lengthens the readings, and changes nothing else."""
    random, *streams = np.random.default_rng(seed).spawn(3)
    grid = [(column, row) for column in range(COLUMNS) for row in range(ROWS)]
    xy = SPACING_M * np.array(grid)
    ids = tuple(f"{chr(ord('A') + column)}{row + 1:02d}" for column, row in grid)
    sensors = SensorTable.of(
        ids, quantities=("temperature",) * len(ids), units=("°C",) * len(ids), coordinates=xy
    )
    normal = _normal_running(xy, HISTORY_TICKS + TICKS + more_ticks, *streams)
    history, readings = normal[:HISTORY_TICKS], normal[HISTORY_TICKS:]
    spot_tick = int(random.integers(TICKS // 2, 2 * TICKS // 3))
    spot_sensor = int(random.integers(len(ids)))
    distance = np.linalg.norm(xy - xy[spot_sensor], axis=1)
    readings[spot_tick:] += SPOT_C * np.exp(-0.5 * (distance / SPOT_RADIUS_M) ** 2)
    drifting = int(random.choice(np.flatnonzero(distance > 5 * SPOT_RADIUS_M)))
    readings[:, drifting] += DRIFT_C * np.minimum(np.arange(len(readings)) / DRIFT_TICKS, 1)
    return Floor(sensors, history.round(2), readings.round(2), spot_tick, spot_sensor, drifting)


def _normal_running(
    xy: NDArray[np.float64], ticks: int, random: np.random.Generator, noise: np.random.Generator
) -> NDArray[np.float64]:
    """The hall warms and cools as a whole, end to end and side to side, by more than the spot."""
    across = xy / xy.max(axis=0)
    shapes = np.vstack([np.full(len(xy), 1.0), 0.6 * np.cos(np.pi * across.T)])
    memory = 0.95
    weather = random.normal(size=(ticks, len(shapes)))
    for tick in range(1, ticks):
        weather[tick] = memory * weather[tick - 1] + np.sqrt(1 - memory**2) * weather[tick]
    usual = 21 + 2 * across[:, 0] + noise.normal(scale=0.3, size=len(xy))
    return np.asarray(usual + weather @ shapes + noise.normal(0, NOISE_C, (ticks, len(xy))))
