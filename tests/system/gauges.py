"""A hub's driver for sensors that are cheap to read, and can be made faulty from outside."""

import random

LEVEL, NOISE, FAULT = 20.0, 0.1, 2.0


def healthy(sensor, tick):
    return round(random.Random(f"{sensor} {tick}").gauss(LEVEL, NOISE), 6)


class Gauges:
    """A sensor reads high while there is a file of its name in `faulty`."""

    def __init__(self, options, folder):
        self.sensors, self._faulty = list(options["sensors"]), folder / "faulty"

    def read(self, sensors, tick):
        return {s: healthy(s, tick) + FAULT * (self._faulty / s).exists() for s in sensors}
