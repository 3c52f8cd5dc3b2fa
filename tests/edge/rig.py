"""A hub loop with fake sensors, driven by hand."""

from vedette_edge.loop import HubLoop, Moment
from vedette_edge.protocol import Ack, Plan, Publication, Readings, Topic
from vedette_edge.spool import DEFAULT_LIMIT, Spool

START = 1_700_000_000_000


def time_of(tick):
    return START + 1000 * tick


class FakeSource:
    def __init__(self, sensors="abcde"):
        self.sensors = list(sensors)
        self.reads = []
        self.answers = {}

    def read(self, sensors, tick):
        self.reads.append((tick, "".join(sensors)))
        return {sensor: self.answers.get(sensor, float(tick)) for sensor in sensors}


class Rig:
    """Ticks last a second. Unless told otherwise, the plan for tick n comes at second n."""

    def __init__(self, path=None, sources=None, limit=DEFAULT_LIMIT):
        self.path, self.limit = path, limit
        self.source = FakeSource()
        self.sources = sources or [self.source]
        self.boot = "first"
        self.start()
        self.loop.connected(self.at(0))

    def start(self):
        self.spool = Spool(self.path, self.limit)
        self.loop = HubLoop("site", "hub", self.spool, self.sources)

    def restart(self, boot=None):
        self.spool.close()
        self.boot = boot or self.boot
        self.start()

    def at(self, seconds):
        return Moment(seconds, 0.0, self.boot)

    def deliver(self, kind, payload, at, field="f", retain=False):
        topic = str(Topic("site", "hub", kind, field))
        self.loop.receive(Publication(topic, payload, retain), self.at(at))

    def hear(self, tick, sensors, at, field="f", retain=False, **changes):
        plan = {"epoch": "e", "time": time_of(tick), "tick_ms": 1000, "share": 2} | changes
        payload = Plan(tick=tick, sensors=tuple(sensors), **plan).encode()
        self.deliver("plan", payload, at, field, retain)

    def plan(self, tick, sensors, at=None, **changes):
        at = tick if at is None else at
        self.hear(tick, sensors, at, **changes)
        return self.poll(at)

    def ack(self, seqs, at, field="f", spool=None):
        self.deliver("ack", Ack.of(spool or self.spool.id, seqs).encode(), at, field)
        return self.poll(at)

    def poll(self, *times):
        sent = [message for at in times for message in self.loop.poll(self.at(at))]
        return [Readings.decode(m.payload) for m in sent if "/readings/" in m.topic]
