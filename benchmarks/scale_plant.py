"""Simulated fields of any size for the scale benchmark, and cheap hubs that read them."""

import logging
import time
from queue import Empty, SimpleQueue

import numpy as np

from vedette.sensors import SensorTable
from vedette_edge.link import Link
from vedette_edge.loop import STATUS_SECONDS
from vedette_edge.protocol import Ack, Plan, Publication, Readings, Status, Topic

SITE, TICK_MS = "bench", 1000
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
        self._column = {sensor: column for column, sensor in enumerate(self.table.ids)}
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

    def answer(self, plan, seq):
        values = self.read(plan.time, [self._column[sensor] for sensor in plan.sensors])
        read = dict(zip(plan.sensors, values.tolist(), strict=True))
        return Readings("0123456789abcdef", seq, plan.time, read, clock=int(time.time() * 1000))


def wire_bytes(message):
    """Of an MQTT 3.1.1 PUBLISH at QoS 0, on the link between a hub and the broker."""
    length = 2 + len(message.topic) + len(message.payload)
    return 1 + -(-length.bit_length() // 7) + length


class Hub:
    """Speaks the protocol on its own connection, but has no spool and never sends again."""

    def __init__(self, name, plant, broker, inbox, counts):
        self._name, self._plant, self._counts = name, plant, counts
        self._seq, self._tick, self._unacknowledged = 0, -1, {}
        self._status = str(Topic(SITE, name, "status"))
        self.link = Link(
            broker,
            name,
            [str(Topic(SITE, name, kind, "+")) for kind in ("plan", "ack")],
            lambda message: inbox.put((self, message)),
            lambda connected: connected and inbox.put((self, None)),
        )

    def announce(self):
        status = Status(True, len(self._unacknowledged), run="run", fields=1)
        self._send("status", Publication(self._status, status.encode(), retain=True))

    def receive(self, message):
        kind = Topic.parse(message.topic).kind
        self._counts[kind] += wire_bytes(message)
        if kind == "ack":
            for first, last in Ack.decode(message.payload).ranges:
                for seq in range(first, last + 1):
                    self._counts["acknowledged"] += self._unacknowledged.pop(seq, 0)
        elif (plan := Plan.decode(message.payload)).tick > self._tick and plan.sensors:
            self._tick, self._seq = plan.tick, self._seq + 1
            self._unacknowledged[self._seq] = len(plan.sensors)
            self._counts["sent"] += len(plan.sensors)
            topic = str(Topic(SITE, self._name, "readings", self._plant.name))
            self._send("readings", Publication(topic, self._plant.answer(plan, self._seq).encode()))

    def _send(self, kind, message):
        self._counts[kind] += wire_bytes(message)
        self.link.publish(message)


def run_hubs(shapes, broker, orders):
    """A process of hubs. `orders` is a pipe: "count" is answered with the counts so far, and
    "rest" also ends the reading, so that all that was sent can be stored.
    """
    logging.disable()  # they wait for the broker, and outlast it
    inbox, hubs, resting = SimpleQueue(), [], False
    counts = dict.fromkeys(("sent", "acknowledged", "plan", "readings", "ack", "status"), 0)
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
                resting |= orders.recv() == "rest"
                orders.send(counts)
        if time.monotonic() > announced + STATUS_SECONDS / len(hubs):
            announced, turn = time.monotonic(), turn + 1
            hubs[turn % len(hubs)].announce()
