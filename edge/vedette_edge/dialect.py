"""The protocol in which a hub talks with one field: whichever the field's last plan was in."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from vedette_edge import compact
from vedette_edge.clock import Moment
from vedette_edge.protocol import MAX_INTEGER, Plan, ProtocolError, Readings
from vedette_edge.sleep import Sleep

# A long numbering may take this long over a slow link, so it is not asked for again sooner.
QUERY_SECONDS = 3.0


@dataclass(frozen=True)
class Order:
    """A plan of either protocol, with its sensors by name."""

    plan: Plan
    heard: Moment  # when it arrived
    age: float = 0.0  # seconds of its tick that had passed when it was sent
    ticks: int = 1  # for which no other plan is owed
    sleep: Sleep | None = None

    @property
    def began(self) -> Moment:
        """The start of its tick, as nearly as the hub can tell."""
        return replace(self.heard, monotonic=self.heard.monotonic - self.age)


class Dialect:
    def __init__(self) -> None:
        self.numbering: compact.Numbering | None = None  # None in protocol 1
        self._number: dict[str, int] = {}
        self._unread: tuple[compact.Plan, Moment] | None = None  # it waits for its numbering
        self._parts: dict[int, compact.Numbering] = {}  # of that, by their first sensor
        self._query: compact.Query | None = None
        self._asked_at = -math.inf

    def hear_json(self, plan: Plan, now: Moment) -> Order:
        self.numbering, self._unread = None, None
        return Order(plan, now)

    def hear_plan(self, plan: compact.Plan, now: Moment) -> Order | None:
        if self.numbering and self.numbering.id == plan.numbering:
            return _order(plan, self.numbering, now)
        if not (self._unread and self._unread[0].numbering == plan.numbering):
            self._parts, self._asked_at = {}, -math.inf
        self._unread = plan, now
        if now.monotonic >= self._asked_at + QUERY_SECONDS:
            self._query, self._asked_at = compact.Query(plan.numbering), now.monotonic
        return None

    def hear_numbering(self, part: compact.Numbering) -> Order | None:
        """Returns the plan that was waiting, once the numbering is whole."""
        if not (self._unread and self._unread[0].numbering == part.id):
            return None
        self._parts[part.first] = part
        sensors: list[str] = []
        while (found := self._parts.get(len(sensors))) and found.sensors:
            sensors += found.sensors
        if len(sensors) != part.count:
            return None
        (plan, heard), self._unread, self._parts = self._unread, None, {}
        self.numbering = replace(part, first=0, sensors=sensors)
        self._number = {sensor: number for number, sensor in enumerate(sensors)}
        return _order(plan, self.numbering, heard)

    def take_query(self) -> list[bytes]:
        query, self._query = self._query, None
        return [query.encode()] if query else []

    def entry(self, message: Readings) -> bytes | None:
        """For a batch. None if it must go as JSON, since it has no tick or a sensor no number."""
        if not self.numbering or message.time is None:
            return None
        tick, rest = divmod(message.time - self.numbering.start, self.numbering.tick_ms)
        if rest or tick < 0:
            return None
        try:
            values = {self._number[sensor]: value for sensor, value in message.values.items()}
            errors = {self._number[sensor]: reason for sensor, reason in message.errors.items()}
        except KeyError:
            return None
        clock_ms = None if message.clock is None else message.clock - message.time
        return compact.Entry(message.seq, tick, values, errors, clock_ms, message.more).encode()


def _order(plan: compact.Plan, numbering: compact.Numbering, heard: Moment) -> Order:
    def by_name(limits: Mapping[int, float]) -> dict[str, float]:
        return dict(zip(numbering.named(limits), limits.values(), strict=True))

    if abs(time := numbering.time_of(plan.tick)) > MAX_INTEGER:
        raise ProtocolError(f"tick {plan.tick} is beyond any date")
    cycle, sleep = [numbering.named(sensors) for sensors in plan.cycle], None
    sensors = cycle[plan.tick % len(cycle)]
    if bands := plan.bands:
        limits = map(by_name, (bands.steps, bands.lows, bands.highs))
        sleep = Sleep(cycle, plan.tick + plan.ticks - 1, *limits)
        sensors = sleep.sensors
    timing = numbering.epoch, plan.tick, time, numbering.tick_ms
    named = Plan(*timing, plan.share, tuple(sensors), numbering.lockstep)
    return Order(named, heard, plan.age_ms / 1000, plan.ticks, sleep)
