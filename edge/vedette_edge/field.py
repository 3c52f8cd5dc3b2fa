"""A hub's work for one field: obey its plans, asleep or awake, and rotate when they stop."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from vedette_edge.clock import Moment
from vedette_edge.dialect import Dialect, Order
from vedette_edge.outbox import RESEND_SECONDS, WINDOW_BYTES, Outbox
from vedette_edge.protocol import Readings
from vedette_edge.reader import Reader
from vedette_edge.schedule import Schedule
from vedette_edge.sleep import Sleep
from vedette_edge.spool import Spool, Spooled

log = logging.getLogger(__name__)

# Tick lengths after the last planned tick at which rotation starts.
SILENT_TICKS = 3
# A field that has sent no plan for this long may have been removed. It no longer keeps a hub awake.
DORMANT_SECONDS = 600.0


class HubField:
    """It is in one of four states:

    - Awake, it answers a plan each tick.
    - Asleep, it reads by a plan for many ticks, and sends nothing.
    - Reporting, it still reads by that plan, but sends what it has and waits for the next.
    - Rotating, it has heard no plan for a while. It reads its share in turn, and sends nothing.
    """

    def __init__(
        self,
        name: str,
        schedule: Schedule,
        spool: Spool,
        reader: Reader,
        dialect: Dialect,
        check_all: bool,
    ) -> None:
        self.name = name
        self.outbox = Outbox(name, spool, dialect)
        self.planned = spool.planned(name)  # the hub's sensors known to be in this field
        self.rotating, self._rotating_since = False, 0.0
        self._schedule, self._spool, self._reader = schedule, spool, reader
        self._dialect, self._check_all = dialect, check_all
        self._numbering = dialect.numbering  # in which the last plan came
        self._waiting: Order | None = None
        self._covered = 1  # the ticks of the last plan
        self._first_slot: int | None = None  # where this process began, after a reboot
        self._sleep: Sleep | None = None
        self._report_at: float | None = None  # while reporting: when to do so, or do so again
        self._previous: dict[str, float] = {}  # each sensor's last reading, for its band

    @property
    def asleep(self) -> bool:
        return self._sleep is not None and self._report_at is None

    @property
    def tick_seconds(self) -> float:
        return self._schedule.tick_seconds

    def dormant(self, now: Moment) -> bool:
        return self.rotating and now.monotonic - self._rotating_since > DORMANT_SECONDS

    def sleep_left(self, now: Moment) -> float:
        """The seconds for which it has no need of the link, if no reading leaves its band."""
        if not (self._sleep and self.asleep) or self.outbox.awaiting_ack:
            return 0.0
        return self._schedule.start_of(self._sleep.last_tick) - now.monotonic

    def hear(self, order: Order) -> None:
        """Keep the plan for `answer`, unless a newer one is waiting."""
        if self._waiting and not order.sleep:
            plan, other = order.plan, self._waiting.plan
            if other.epoch == plan.epoch and other.tick >= plan.tick:
                return
        self._waiting = order

    def answer(self, now: Moment) -> list[Spooled]:
        """Act on the waiting plan, if there is one, and return the messages that answer it."""
        if not self._waiting:
            return []
        order, self._waiting = self._waiting, None
        plan, came_late = order.plan, self._schedule.has_passed(order.plan, order.heard)
        self._follow(order)
        if plan.lockstep and self._sleep and plan.tick <= self._schedule.last_read:
            self.outbox.start_over()  # a replay asks again, so it has not had the report
            self._report(now)
            return []
        self._sleep, self._report_at = order.sleep, None
        wanted = bool(plan.sensors) and not order.sleep
        if wanted and plan.tick > self._schedule.last_read:
            if not (came_late or self._schedule.has_passed(plan, now)):
                self._schedule = replace(self._schedule, last_read=plan.tick)
                return [self._keep(*self._read(plan.sensors, plan.tick), plan.time, now)]
            log.warning("%s: the plan for tick %d is stale; not obeyed", self.name, plan.tick)
        self._spool.save(self.name, self._schedule)
        return self._spool.find(self.name, plan.epoch, plan.tick) if wanted else []

    def read_alone(self, now: Moment, candidates: Callable[["HubField"], Sequence[str]]) -> None:
        """Read what is due with no new plan: by the one for a span, or else in rotation."""
        if not self._sleep:
            self._rotate(now, candidates)
        elif self._schedule.lockstep:
            while self.asleep:
                tick = max(self._schedule.last_read + 1, self._schedule.tick)
                self._read_asleep(self._sleep, tick, now)
        elif (tick := self._schedule.tick_at(now.monotonic)) > self._schedule.last_read:
            self._read_asleep(self._sleep, tick, now)

    def send_answer(self, answer: Sequence[Spooled], now: Moment) -> list[bytes]:
        self.outbox.expire(now)
        if not answer:
            return []
        self.outbox.look_for_backlog(now, besides=answer)
        return self._pack(answer, now, live=True)

    def send_backlog(self, now: Moment, room: float) -> tuple[list[bytes], int]:
        """The payloads, and how much of the `room` they took."""
        outbox, due = self.outbox, False
        backlog = [] if self.asleep or self.rotating else outbox.backlog(now, room)
        if self._report_at is not None:
            # A report that took several batches is completed once they are acknowledged.
            complete = outbox.caught_up and not outbox.backlog_under_way
            untold = complete and outbox.told < self._schedule.last_read
            if due := untold or now.monotonic >= self._report_at:
                self._report_at = now.monotonic + RESEND_SECONDS
        payloads = self._pack(backlog, now, live=False) if backlog or due else []
        return payloads, sum(len(message.payload) for message in backlog)

    def next_reading(self, now: Moment) -> float:
        """The monotonic time at which `read_alone` may next have work."""
        schedule = self._schedule
        if schedule.lockstep:
            return math.inf
        if schedule.boot != now.boot:
            return (schedule.slot_at(now.monotonic) + 1) * schedule.tick_seconds
        following = schedule.tick_at(now.monotonic) + 1
        silent = schedule.tick + self._covered - 1 + SILENT_TICKS
        return schedule.start_of(following if self._sleep else max(following, silent))

    def next_sending(self) -> float:
        """The monotonic time at which `send_backlog` may next have work, if nothing arrives."""
        again = math.inf if self._report_at is None else self._report_at
        return min(self.outbox.next_due(), again)

    def _pack(self, messages: Sequence[Spooled], now: Moment, live: bool) -> list[bytes]:
        schedule = self._schedule
        return self.outbox.pack(messages, now, live, schedule.last_read, schedule.lockstep)

    def _read_asleep(self, sleep: Sleep, tick: int, now: Moment) -> None:
        planned, previous = sleep.planned(tick), self._previous
        self._schedule = replace(self._schedule, last_read=tick)
        values, errors = self._read(sleep.sensors if self._check_all else planned, tick)
        outside = sleep.outside(values, previous)
        if self._check_all:
            previous |= values
            values = {sensor: values[sensor] for sensor in (*planned, *outside) if sensor in values}
            errors = {sensor: errors[sensor] for sensor in planned if sensor in errors}
        if values or errors:
            self._keep(values, errors, self._schedule.time_of(tick), now)
            self.outbox.keep()
        if self.asleep and (outside or tick >= sleep.last_tick):
            self._report(now)

    def _report(self, now: Moment) -> None:
        self._report_at = now.monotonic
        # A replay acknowledges none of a report until it has the whole.
        self.outbox.open_window(math.inf if self._schedule.lockstep else WINDOW_BYTES)

    def _rotate(self, now: Moment, candidates: Callable[["HubField"], Sequence[str]]) -> None:
        """If plans have stopped and this tick is unread, spool the next `share` candidates."""
        schedule = self._schedule
        if schedule.lockstep:
            return
        if schedule.boot == now.boot:
            tick = schedule.tick_at(now.monotonic)
            if not self._is_silent(tick - schedule.tick, now) or tick <= schedule.last_read:
                return
            time, schedule = schedule.time_of(tick), replace(schedule, last_read=tick)
        else:
            slot = schedule.slot_at(now.monotonic)
            if self._first_slot is None:
                self._first_slot = slot
            already_read = schedule.slot_boot == now.boot and slot <= schedule.slot
            if not self._is_silent(slot - self._first_slot, now) or already_read:
                return
            tick = max(schedule.tick, schedule.last_read) + slot - self._first_slot  # a guess
            time, schedule = None, replace(schedule, slot=slot, slot_boot=now.boot)
        pool = candidates(self)
        turns = range(schedule.turn, schedule.turn + min(schedule.share, len(pool)))
        if turns:
            self._schedule = replace(schedule, turn=turns.stop % len(pool))
            sensors = [pool[turn % len(pool)] for turn in turns]
            self._keep(*self._read(sensors, tick), time, now)
            self.outbox.keep()

    def _follow(self, order: Order) -> None:
        plan, began = order.plan, order.began
        rebooted = self._schedule.boot != began.boot
        self._schedule, self._covered = self._schedule.after(plan, began), order.ticks
        if rebooted:
            self._schedule = self._spool.place(self.name, self._schedule)
        if rebooted or self.rotating:
            log.info("%s: hearing plans again at tick %d", self.name, plan.tick)
        renumbered = self._numbering and self._numbering is not self._dialect.numbering
        if rebooted or self.rotating or renumbered:
            self.rotating = False
            self.outbox.start_over()
        self._numbering = self._dialect.numbering
        # In protocol 2 an ack may wait for the next plan.
        rides = self._numbering and not plan.lockstep
        self.outbox.ride_seconds = self.tick_seconds if rides else 0
        self.outbox.heard_at = order.heard.monotonic
        unseen = set(plan.sensors) - self.planned
        if new := {sensor for sensor in unseen if sensor in self._reader.sensors}:
            self._spool.add_planned(self.name, new)
            self.planned |= new

    def _is_silent(self, ticks_since_plan: int, now: Moment) -> bool:
        if ticks_since_plan >= self._covered - 1 + SILENT_TICKS and not self.rotating:
            self.rotating, self._rotating_since = True, now.monotonic
            log.warning(
                "%s: no plan for %d ticks; reading %d sensors a tick in rotation and spooling",
                self.name,
                SILENT_TICKS,
                self._schedule.share,
            )
        return self.rotating

    def _read(self, sensors: Sequence[str], tick: int) -> tuple[dict[str, float], dict[str, str]]:
        seconds = math.inf if self._schedule.lockstep else self._schedule.tick_seconds
        return self._reader.read(sensors, tick, seconds)

    def _keep(
        self, values: Mapping[str, float], errors: Mapping[str, str], time: int | None, now: Moment
    ) -> Spooled:
        self._previous.update(values)
        clock = round(now.wall * 1000)
        payload = Readings(
            self._spool.id, self._spool.next_seq, time, values, errors, clock
        ).encode()
        return self._spool.append(
            self.name, self._schedule, payload, readings=len(values), placed=time is not None
        )
