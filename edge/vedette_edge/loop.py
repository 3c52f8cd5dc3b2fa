"""The hub loop: messages and a time go in, messages come out. It has no socket and no clock."""

import logging
import math
import os
from collections.abc import Sequence

from vedette_edge.clock import Moment
from vedette_edge.field import HubField
from vedette_edge.protocol import Ack, Plan, ProtocolError, Publication, Status, Topic
from vedette_edge.reader import Reader
from vedette_edge.schedule import Schedule
from vedette_edge.sources import Source
from vedette_edge.spool import Spool

__all__ = ["HubLoop", "Moment"]

log = logging.getLogger(__name__)

STATUS_SECONDS = 30.0


class HubLoop:
    """Publishes nothing until `connected` is called."""

    def __init__(self, site: str, name: str, spool: Spool, sources: Sequence[Source]) -> None:
        self._site = site
        self._name = name
        self._spool = spool
        self._reader = Reader(sources)
        self._fields = {
            field: HubField(field, schedule, spool, self._reader)
            for field, schedule in spool.schedules().items()
        }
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
                self._take_plan(topic.field, Plan.decode(message.payload), now)
            elif topic.kind == "ack":
                self._take_ack(topic.field, Ack.decode(message.payload))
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
        """Do what is due, and return what to publish: answers, then status, then backlog."""
        outgoing = []
        answered = set()
        for field in self._fields.values():
            if answer := field.answer(now):
                outgoing.append(self._readings(field, answer.payload))
                answered.add(answer.seq)
            field.rotate(now, self._candidates)
        if not self._online:
            return []
        if now.monotonic >= self._status_due:
            self._status_due = now.monotonic + STATUS_SECONDS
            outgoing.append(self.status(online=True))
        for field in self._fields.values():
            if not field.rotating:
                backlog = [old for old in field.outbox.due(now) if old.seq not in answered]
                outgoing += [self._readings(field, old.payload) for old in backlog]
        return outgoing

    def next_due(self, polled: Moment) -> float:
        """The monotonic time to poll again if nothing arrives, given the time of the last poll."""
        fields = self._fields.values()
        times = [field.next_rotation(polled) for field in fields]
        if self._online:
            times += [field.outbox.next_due() for field in fields if not field.rotating]
            times.append(self._status_due)
        return min(times, default=math.inf)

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
        )
        return Publication(str(topic), status.encode(), retain=True)

    def _take_plan(self, field: str, plan: Plan, now: Moment) -> None:
        if field not in self._fields:
            log.info("%s: first plan, at tick %d", field, plan.tick)
            schedule = Schedule.of(plan, now, None)
            self._fields[field] = HubField(field, schedule, self._spool, self._reader)
        self._fields[field].hear(plan, now)

    def _take_ack(self, field: str, ack: Ack) -> None:
        if ack.spool == self._spool.id and field in self._fields:
            self._fields[field].outbox.acknowledge(ack.ranges)

    def _candidates(self, field: HubField) -> list[str]:
        """The sensors to rotate through: all but those known to be only in other fields."""
        planned = {sensor for other in self._fields.values() for sensor in other.planned}
        elsewhere = planned - field.planned
        return [sensor for sensor in self._reader.sensors if sensor not in elsewhere]

    def _readings(self, field: HubField, payload: bytes) -> Publication:
        return Publication(str(Topic(self._site, self._name, "readings", field.name)), payload)
