"""A hub's work for one field: obey its plans, and read in rotation when they stop."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from vedette_edge.clock import Moment
from vedette_edge.outbox import Outbox
from vedette_edge.protocol import Plan, Readings
from vedette_edge.reader import Reader, encode_within_limit
from vedette_edge.schedule import Schedule
from vedette_edge.spool import Spool, Spooled

log = logging.getLogger(__name__)

# Tick lengths after the last plan at which rotation starts.
SILENT_TICKS = 3


class HubField:
    def __init__(self, name: str, schedule: Schedule, spool: Spool, reader: Reader) -> None:
        self.name = name
        self.outbox = Outbox(name, spool)
        self.planned = spool.planned(name)  # the hub's sensors known to be in this field
        self.rotating = False
        self._schedule = schedule
        self._spool = spool
        self._reader = reader
        self._waiting: tuple[Plan, Moment] | None = None
        self._first_slot: int | None = None  # where this process began, after a reboot

    def hear(self, plan: Plan, now: Moment) -> None:
        """Keep the plan for `answer`, unless a newer one is waiting."""
        if self._waiting:
            other = self._waiting[0]
            if other.epoch == plan.epoch and other.tick >= plan.tick:
                return
        self._waiting = (plan, now)

    def answer(self, now: Moment) -> Spooled | None:
        """Act on the waiting plan, if there is one, and return the message that answers it."""
        if not self._waiting:
            return None
        (plan, heard), self._waiting = self._waiting, None
        came_late = self._schedule.has_passed(plan, heard)
        self._follow(plan, heard)
        if plan.sensors and plan.tick > self._schedule.last_read:
            if not (came_late or self._schedule.has_passed(plan, now)):
                self._schedule = replace(self._schedule, last_read=plan.tick)
                message = self._read(plan.sensors, plan.tick, plan.time, now)
                self.outbox.sent_live(message.seq, now)
                return message
            log.warning("%s: the plan for tick %d is stale; not obeyed", self.name, plan.tick)
        self._spool.save(self.name, self._schedule)
        return self._spool.find(self.name, plan.epoch, plan.tick) if plan.sensors else None

    def rotate(self, now: Moment, candidates: Callable[["HubField"], Sequence[str]]) -> None:
        """If plans have stopped and this tick is unread, spool the next `share` candidates."""
        schedule = self._schedule
        if schedule.lockstep:
            return
        if schedule.boot == now.boot:
            tick = schedule.tick_at(now.monotonic)
            if not self._is_silent(tick - schedule.tick) or tick <= schedule.last_read:
                return
            time, schedule = schedule.time_of(tick), replace(schedule, last_read=tick)
        else:
            slot = schedule.slot_at(now.monotonic)
            if self._first_slot is None:
                self._first_slot = slot
            already_read = schedule.slot_boot == now.boot and slot <= schedule.slot
            if not self._is_silent(slot - self._first_slot) or already_read:
                return
            tick = max(schedule.tick, schedule.last_read) + slot - self._first_slot  # a guess
            time, schedule = None, replace(schedule, slot=slot, slot_boot=now.boot)
        pool = candidates(self)
        turns = range(schedule.turn, schedule.turn + min(schedule.share, len(pool)))
        if turns:
            self._schedule = replace(schedule, turn=turns.stop % len(pool))
            self._read([pool[turn % len(pool)] for turn in turns], tick, time, now)

    def next_rotation(self, now: Moment) -> float:
        """The monotonic time at which `rotate` may next have work."""
        schedule = self._schedule
        if schedule.lockstep:
            return math.inf
        if schedule.boot != now.boot:
            return (schedule.slot_at(now.monotonic) + 1) * schedule.tick_seconds
        ticks = max(SILENT_TICKS, schedule.tick_at(now.monotonic) - schedule.tick + 1)
        return schedule.heard + ticks * schedule.tick_seconds

    def _follow(self, plan: Plan, heard: Moment) -> None:
        rebooted = self._schedule.boot != heard.boot
        self._schedule = self._schedule.after(plan, heard)
        if rebooted:
            self._schedule = self._spool.place(self.name, self._schedule)
        if rebooted or self.rotating:
            log.info("%s: hearing plans again at tick %d", self.name, plan.tick)
            self.rotating = False
            self.outbox.start_over()
        unseen = set(plan.sensors) - self.planned
        if new := {sensor for sensor in unseen if sensor in self._reader.sensors}:
            self._spool.add_planned(self.name, new)
            self.planned |= new

    def _is_silent(self, ticks_without_plan: int) -> bool:
        if ticks_without_plan >= SILENT_TICKS and not self.rotating:
            self.rotating = True
            log.warning(
                "%s: no plan for %d ticks; reading %d sensors a tick in rotation and spooling",
                self.name,
                SILENT_TICKS,
                self._schedule.share,
            )
        return self.rotating

    def _read(self, sensors: Sequence[str], tick: int, time: int | None, now: Moment) -> Spooled:
        seconds = math.inf if self._schedule.lockstep else self._schedule.tick_seconds
        values, errors = self._reader.read(sensors, tick, seconds)
        clock = round(now.wall * 1000)
        readings = Readings(self._spool.id, self._spool.next_seq, time, values, errors, clock)
        payload = encode_within_limit(readings)
        return self._spool.append(
            self.name, self._schedule, payload, readings=len(values), placed=time is not None
        )
