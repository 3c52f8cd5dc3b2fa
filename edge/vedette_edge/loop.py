"""The hub loop: messages and a time go in, messages come out. It has no socket and no clock."""

import logging
import math
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence

from vedette_edge import compact
from vedette_edge.clock import Moment
from vedette_edge.dialect import Dialect, Order
from vedette_edge.field import HubField
from vedette_edge.pacer import Pacer
from vedette_edge.protocol import Ack, Plan, ProtocolError, Publication, Status, Topic
from vedette_edge.reader import Reader
from vedette_edge.schedule import Schedule
from vedette_edge.sources import Source
from vedette_edge.spool import Spool, Spooled

__all__ = ["HubLoop", "Moment"]

log = logging.getLogger(__name__)

STATUS_SECONDS = 30.0


class HubLoop:
    """Publishes nothing until `connected` is called.

    `protocol` is the newest that it offers. `check_all` is as in hub.toml. Without a `pacer`, only
    acknowledgements hold back a backlog.
    """

    def __init__(
        self,
        site: str,
        name: str,
        spool: Spool,
        sources: Sequence[Source],
        protocol: int = compact.VERSION,
        check_all: bool = False,
        pacer: Pacer | None = None,
    ) -> None:
        self._site, self._name, self._spool = site, name, spool
        self._protocol, self._check_all, self._pacer = protocol, check_all, pacer
        self._reader = Reader(sources)
        self._dialects: dict[str, Dialect] = defaultdict(Dialect)
        self._fields: dict[str, HubField] = {}
        for field, schedule in spool.schedules().items():
            self._add_field(field, schedule)
        self._run = os.urandom(4).hex()
        self._online = False
        self._status_due = math.inf
        self.rejected = 0  # messages that broke the protocol
        if not self._fields:
            log.info("waiting for the first plan; nothing is read until it comes")

    def connected(self, now: Moment) -> None:
        """The broker has confirmed the subscriptions."""
        self._online = True
        self._status_due = now.monotonic
        for field in self._fields.values():
            field.outbox.start_over()

    def disconnected(self) -> None:
        self._online = False

    def receive(self, message: Publication, now: Moment) -> None:
        """Take in a plan or an ack. `now` is when it arrived."""
        try:
            topic = Topic.parse(message.topic)
            if (topic.site, topic.hub) != (self._site, self._name) or not topic.field:
                raise ProtocolError("not a topic for this hub")
            if message.retain:
                raise ProtocolError("it is retained, so its age is unknown")
            if topic.kind == "plan":
                if order := self._decode_plan(topic.field, message.payload, now):
                    self._take_plan(topic.field, order)
            elif topic.kind == "ack":
                self._take_ack(topic.field, Ack.decode(message.payload), now)
            else:
                raise ProtocolError("neither a plan nor an ack")
        except ProtocolError as error:
            self.rejected += 1
            if self.rejected.bit_count() == 1:  # ever more rarely, so a flood cannot fill the log
                log.warning(
                    "ignored a message on %.200r: %s (%d so far)",
                    message.topic,
                    error,
                    self.rejected,
                )

    def poll(self, now: Moment) -> list[Publication]:
        """Do what is due, and return what to publish."""
        answers = {}
        for field in self._fields.values():
            answers[field] = field.answer(now)
            field.read_alone(now, self._candidates)
        if self._can_send(now):
            return self._outgoing(answers, now)
        for field in (field for field, answer in answers.items() if answer):
            field.outbox.keep()
        return []

    def next_due(self, polled: Moment) -> float:
        """The monotonic time to poll again if nothing arrives, given the time of the last poll."""
        fields = self._fields.values()
        times = [field.next_reading(polled) for field in fields]
        if self._can_send(polled):
            times += [field.next_sending() for field in fields]
            times += [] if self.asleep(polled) else [self._status_due]
        return min(times, default=math.inf)

    def asleep(self, now: Moment) -> bool:
        states = [field.asleep for field in self._fields.values() if not field.dormant(now)]
        return bool(states) and all(states)

    def sleep_left(self, now: Moment) -> float:
        """The seconds for which the link will not be needed, if no reading leaves its band."""
        fields = (field for field in self._fields.values() if not field.dormant(now))
        return min((field.sleep_left(now) for field in fields), default=0.0)

    def status(self, online: bool) -> Publication:
        topic = Topic(self._site, self._name, "status")
        status = Status(
            online=online,
            backlog=len(self._spool),
            lost=self._spool.lost,
            corrupt=self._spool.was_corrupt,
            run=self._run,
            sensors=len(self._reader.sensors),
            fields=len(self._fields),
            protocol=self._protocol if self._protocol > 1 else 0,
        )
        return Publication(str(topic), status.encode(), retain=True)

    def _can_send(self, now: Moment) -> bool:
        return self._online and not (self._pacer and self._pacer.clogged(now.monotonic))

    def _outgoing(
        self, answers: Mapping[HubField, Sequence[Spooled]], now: Moment
    ) -> list[Publication]:
        """Live answers go first, and the backlog last."""
        outgoing = [
            self._readings(field.name, payload)
            for field, answer in answers.items()
            for payload in field.send_answer(answer, now)
        ]
        if now.monotonic >= self._status_due and not self.asleep(now):
            self._status_due = now.monotonic + STATUS_SECONDS
            outgoing.append(self.status(online=True))
        for name, dialect in self._dialects.items():
            outgoing += [self._readings(name, query) for query in dialect.take_query()]
        room = given = self._pacer.room if self._pacer else math.inf
        for field in answers:
            payloads, taken = field.send_backlog(now, room)
            outgoing += [self._readings(field.name, payload) for payload in payloads]
            room -= taken
        if self._pacer and outgoing:
            size = sum(len(publication.payload) for publication in outgoing)
            shortest = min((field.tick_seconds for field in answers), default=math.inf)
            self._pacer.sent(size, room <= 0 < given, now.monotonic, shortest)
        return outgoing

    def _decode_plan(self, field: str, payload: bytes, now: Moment) -> Order | None:
        """None while the plan waits for its numbering."""
        if self._protocol < compact.VERSION or not compact.is_compact(payload):
            plan = Plan.decode(payload)
            return self._dialects[field].hear_json(plan, now)
        message = compact.decode(payload)
        if isinstance(message, compact.Numbering):
            return self._dialects[field].hear_numbering(message)
        if not isinstance(message, compact.Plan):
            raise ProtocolError("neither a plan nor a numbering")
        if message.ack:
            self._take_ack(field, message.ack, now)
        return self._dialects[field].hear_plan(message, now)

    def _add_field(self, field: str, schedule: Schedule) -> None:
        parts = self._spool, self._reader, self._dialects[field]
        self._fields[field] = HubField(field, schedule, *parts, self._check_all)

    def _take_plan(self, field: str, order: Order) -> None:
        if field not in self._fields:
            log.info("%s: first plan, at tick %d", field, order.plan.tick)
            self._add_field(field, Schedule.of(order.plan, order.began, None))
        self._fields[field].hear(order)

    def _take_ack(self, field: str, ack: Ack, now: Moment) -> None:
        if ack.spool == self._spool.id and field in self._fields:
            self._fields[field].outbox.acknowledge(ack.ranges, now)

    def _candidates(self, field: HubField) -> list[str]:
        """The sensors to rotate through: all but those known to be only in other fields."""
        planned = {sensor for other in self._fields.values() for sensor in other.planned}
        elsewhere = planned - field.planned
        return [sensor for sensor in self._reader.sensors if sensor not in elsewhere]

    def _readings(self, field: str, payload: bytes) -> Publication:
        return Publication(str(Topic(self._site, self._name, "readings", field)), payload)
