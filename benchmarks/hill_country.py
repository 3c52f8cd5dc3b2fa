"""Simulated thermometers in hill country, where height explains more than place does."""

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

from benchmarks.recordings import Network
from vedette.sensors import SensorTable

START_MS = 1_772_409_600_000
TICK_MS, DAY = 1_800_000, 48
SIDE_KM = 50
LAPSE_K_PER_M = -0.0065


def hill_country(seed, stations=40, days=12):
    """Heights spread by 300 m, which is 2 K, and much of that lies between neighbours.

    The lapse rate wanders by a quarter. The weather has a part that all stations share and a part
    that neighbours share. Each site has a lasting warmth of its own (0.3 K), its own daily swing
    and noise (0.2 K), and reads in tenths. Two more columns of the table explain nothing.
    """
    rng, ticks = np.random.default_rng(seed), days * DAY
    xy = rng.uniform(0, SIDE_KM, (stations, 2))

    def smooth(reach_km, count):
        root = np.linalg.cholesky(np.exp(-cdist(xy, xy) / reach_km))
        return rng.normal(size=(count, stations)) @ root.T

    def lasting(shocks, memory=0.97):
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=0)

    height = np.abs(800 + 300 * smooth(5, 1)[0])
    lapse = LAPSE_K_PER_M * (1 + 0.25 * lasting(rng.normal(size=(ticks, 1))))
    daily = np.sin(2 * np.pi * np.arange(ticks) / DAY)[:, None] * rng.normal(4, 0.5, stations)
    weather = 3 * lasting(rng.normal(size=(ticks, 1))) + 0.7 * lasting(smooth(30, ticks))
    site = 0.5 * smooth(40, 1)[0] + rng.normal(0, 0.3, stations)
    values = 15 + lapse * height + daily + weather + site + rng.normal(0, 0.2, (ticks, stations))
    table = SensorTable.of(
        [f"s{station}" for station in range(stations)],
        quantities=["temperature"] * stations,
        units=["°C"] * stations,
        coordinates=xy,
        covariates={
            "serial": rng.permutation(9000)[:stations] + 1000,
            "height": height.round(),
            "installed": rng.integers(2005, 2025, stations),
        },
    )
    return Network(table, values.round(1), START_MS, TICK_MS)
