"""Simulated fields of any size for the scale benchmark, and cheap hubs that read them."""

import logging
import time
from queue import Empty, SimpleQueue

import numpy as np

from vedette.sensors import SensorTable
from vedette_edge import compact
from vedette_edge.link import Link
from vedette_edge.loop import STATUS_SECONDS
from vedette_edge.protocol import Publication, Status, Topic

SITE, SPOOL, TICK_MS = "bench", "0123456789abcdef", 1000
SPACING = 10.0  # metres between sensors
# Temperatures in hundredths of a degree: a few broad waves that come and go, and noise.
WAVES, SWING, NOISE, DECIMALS = 4, 0.5, 0.1, 2
PERIODS = (15, 60)  # ticks; short, so that a short history has seen all that the waves do


class Plant:
    """One field's sensors, on a jittered grid of which each hub has a strip."""

    def __init__(self, number, sensors, hubs):
        self.name, self._random = f"field{number}", np.random.default_rng(number)
        random, side = self._random, int(np.ceil(np.sqrt(sensors)))
        grid = np.column_stack(np.divmod(np.arange(sensors), side))
        xy = grid + random.uniform(-0.3, 0.3, grid.shape)
        self.hubs = [f"hub{number}-{hub}" for hub in range(hubs)]
        self.table = SensorTable.of(
            [f"T{number:02d}-{sensor:05d}" for sensor in range(sensors)],
            quantities=["temperature"] * sensors,
            units=["°C"] * sensors,
            hubs=[self.hubs[sensor * hubs // sensors] for sensor in range(sensors)],
            coordinates=(SPACING * xy).round(1),
        )
        self.column = {sensor: column for column, sensor in enumerate(self.table.ids)}
        self._mean = random.normal(21, 1, sensors)
        angles = xy @ random.normal(0, 3 / side, (2, WAVES)) + random.uniform(0, 7, WAVES)
        self._shapes = SWING * np.cos(angles)
        self._rates = 2 * np.pi / random.uniform(*PERIODS, (WAVES, 2))

    def read(self, time_ms, columns):
        waves = np.sin(self._rates * (time_ms / TICK_MS)).sum(axis=1)
        values = self._mean[columns] + self._shapes[columns] @ waves
        return (values + self._random.normal(0, NOISE, len(values))).round(DECIMALS)

    def history(self, start_ms, ticks):
        return np.array([self.read(start_ms + TICK_MS * tick, ...) for tick in range(ticks)])


class Hub:
    """Speaks protocol 2 on its own connection, but has no spool and never sends again."""

    def __init__(self, name, plant, broker, inbox, counts):
        self._name, self._plant, self._counts = name, plant, counts
        self._seq, self._tick = 0, -1
        self._numbering, self._ids, self._columns = None, [], None
        self._status = str(Topic(SITE, name, "status"))
        self._readings = str(Topic(SITE, name, "readings", plant.name))
        self.link = Link(
            broker,
            name,
            [str(Topic(SITE, name, kind, "+")) for kind in ("plan", "ack")],
            lambda message: inbox.put((self, message)),
            lambda connected: connected and inbox.put((self, None)),
        )

    def announce(self):
        status = Status(True, run="run", fields=1, protocol=compact.VERSION)
        self._send("status", Publication(self._status, status.encode(), retain=True))

    def receive(self, message):
        self._counts[Topic.parse(message.topic).kind] += message.wire_bytes
        if not compact.is_compact(message.payload):
            return  # an ack, or a plan from before its status was heard
        heard = compact.decode(message.payload)
        if isinstance(heard, compact.Numbering):
            self._ids[heard.first :] = heard.sensors
            if len(self._ids) == heard.count:
                self._numbering = heard
                self._columns = np.array([self._plant.column[sensor] for sensor in self._ids])
        elif not self._numbering:
            query = compact.Query(heard.numbering).encode()
            self._send("readings", Publication(self._readings, query))
        elif heard.tick > self._tick and heard.cycle[0]:
            self._answer(heard)

    def _answer(self, plan):
        (numbers,), self._tick, self._seq = plan.cycle, plan.tick, self._seq + 1
        time_ms = self._numbering.time_of(plan.tick)
        values = self._plant.read(time_ms, self._columns[numbers]).tolist()
        read, clock_ms = dict(zip(numbers, values, strict=True)), int(time.time() * 1000) - time_ms
        entry = compact.Entry(self._seq, plan.tick, read, clock_ms=clock_ms)
        batch = compact.Batch(plan.numbering, SPOOL, plan.tick, [entry])
        self._counts["sent"] += len(numbers)
        self._send("readings", Publication(self._readings, batch.encode()))

    def _send(self, kind, message):
        self._counts[kind] += message.wire_bytes
        self.link.publish(message)


def run_hubs(shapes, broker, orders):
    """A process of hubs. `orders` is a pipe: "count" is answered with the counts so far, and
    "rest" also ends the reading, so that all that was sent can be stored. It ends when the
    pipe closes.
    """
    logging.disable()  # they wait for the broker, and outlast it
    inbox, hubs, resting = SimpleQueue(), [], False
    counts = dict.fromkeys(("sent", "plan", "readings", "ack", "status"), 0)
    for shape in shapes:
        plant = Plant(*shape)
        hubs += [Hub(name, plant, broker, inbox, counts) for name in plant.hubs]
    for hub in hubs:
        hub.link.__enter__()
    announced, turn = time.monotonic(), 0
    while True:
        try:
            hub, message = inbox.get(timeout=0.05)
            if message is None:
                hub.announce()
            elif not (resting and "/plan/" in message.topic):
                hub.receive(message)
        except Empty:
            if orders.poll():
                try:
                    resting |= orders.recv() == "rest"
                    orders.send(counts)
                except (EOFError, ConnectionError):
                    return
        if time.monotonic() > announced + STATUS_SECONDS / len(hubs):
            announced, turn = time.monotonic(), turn + 1
            hubs[turn % len(hubs)].announce()
