"""A field loop and real hub loops joined in memory, on a clock that the test moves."""

import numpy as np

from vedette.alarms.database import AlarmDatabase
from vedette.config.spec import FieldSpec
from vedette.jobs import run_now
from vedette.live.loop import FieldLoop
from vedette.runtime.direct import ArraySource
from vedette.sensors import SensorTable
from vedette.store.history import History
from vedette.store.layout import Store
from vedette.store.readings import ReadingsReader
from vedette_edge.clock import Moment
from vedette_edge.loop import HubLoop
from vedette_edge.protocol import Topic
from vedette_edge.spool import Spool

START = 1_800_000_000.0
SENSORS = 12
IDS = tuple(f"t{i}" for i in range(SENSORS))
HUBS = ("a",) * 6 + ("b",) * 6


def normal(ticks, seed):
    random = np.random.default_rng(seed)
    return 20 + random.normal(size=(ticks, 1)) + random.normal(scale=0.1, size=(ticks, SENSORS))


def make_spec(**changes):
    settings = {
        "name": "hall",
        "sensors": SensorTable.of(IDS, hubs=HUBS, units=("°C",) * SENSORS),
        "tick_ms": 1000,
        "budget": 4,
        "false_alarm_ticks": 100_000,
        "history": History(normal(600, seed=1)),
    }
    return FieldSpec(**(settings | changes))


class RecordedSource(ArraySource):
    """Remembers what it gave, so that a test can compare that with what was stored."""

    def __init__(self, columns, values, given):
        super().__init__(columns, values)
        self.given = given

    def read(self, sensors, tick):
        for sensor in sensors:
            self.given[tick, IDS.index(sensor)] = self._values[tick, IDS.index(sensor)]
        return super().read(sensors, tick)


class Rig:
    def __init__(self, folder, spec=None, values=None, submit=run_now, **hub_options):
        self.hub_options = hub_options
        self.spec, self.submit = spec or make_spec(), submit
        self.values = normal(1000, seed=2) if values is None else values
        self.given = np.full_like(self.values, np.nan)
        self.store = folder if isinstance(folder, Store) else Store(folder).prepared()
        self.now = START
        self.cut_off = set()  # hubs whose messages are lost, both ways
        self.sent = []  # by the field
        self.heard = []  # the tick, the hub and the message, for all that hubs sent
        self.spools, self.hubs = {}, {}
        for name in sorted(set(HUBS)):
            self.spools[name] = Spool(None)
            self.restart_hub(name)
        self.field = FieldLoop("plant", self.spec, self.store, submit, self.now)

    @property
    def moment(self):
        return Moment(self.now - START, self.now, "boot")

    def restart_hub(self, name):
        columns = {IDS[i]: i for i in range(SENSORS) if HUBS[i] == name}
        source = RecordedSource(columns, self.values, self.given)
        self.hubs[name] = HubLoop("plant", name, self.spools[name], [source], **self.hub_options)
        self.hubs[name].connected(self.moment)

    def crash(self, spec=None):
        """The field loses all that it had not committed, and starts again."""
        self.spec = spec or self.spec
        self.field = FieldLoop("plant", self.spec, self.store, self.submit, self.now)

    def exchange(self):
        # The plan out and the readings back, perhaps after a query; then the tick's close.
        for _ in range(3):
            self.deliver(self.field.poll(self.now))

    def deliver(self, publications):
        self.sent += publications
        for publication in publications:
            hub = Topic.parse(publication.topic).hub
            if hub in self.hubs and hub not in self.cut_off:
                self.hubs[hub].receive(publication, self.moment)
        for name, hub in self.hubs.items():
            for publication in hub.poll(self.moment):
                if name not in self.cut_off:
                    self.heard.append((int(self.now - START), name, publication))
                    self.field.receive(publication, self.now)

    def run(self, ticks):
        for _ in range(ticks):
            start = self.now
            self.exchange()
            self.now = start + 0.95  # past the deadline
            self.exchange()
            self.now = start + 1

    def stop(self):
        last, now = self.field.stop(self.now), self.now
        self.now -= 0.01 * bool(self.spec.report_ticks)  # or sleeping hubs would read another tick
        self.deliver(last)
        self.now = now

    def stored(self):
        readings = ReadingsReader(self.store, "hall")
        return readings.read(0, len(readings))

    def assert_all_stored(self):
        stored = self.stored()
        np.testing.assert_array_equal(stored, self.given[: len(stored)])
        assert np.isnan(self.given[len(stored) :]).all()

    def alarms(self):
        database = AlarmDatabase(self.store.alarms)
        list(database.intake.copy_events(self.store, "hall"))
        alarms = [entry.alarm for entry in database.entries()]
        database.close()
        return alarms

    @property
    def troubles(self):
        return self.field.report().troubles
