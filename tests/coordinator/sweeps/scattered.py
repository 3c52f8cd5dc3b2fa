"""A sensor table of stations at random places, each with every quantity."""

import numpy as np

from vedette.sensors import SensorTable


def scattered(quantities, count=30, **columns):
    stations = [f"s{station}" for station in range(count)]
    return SensorTable.of(
        [f"{station}/{quantity}" for quantity in quantities for station in stations],
        stations=stations * len(quantities),
        quantities=np.repeat(quantities, count).tolist(),
        coordinates=np.tile(np.random.default_rng(1).random((count, 2)), (len(quantities), 1)),
        **columns,
    )
