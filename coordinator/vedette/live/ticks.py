"""Opens a field's ticks, takes its hubs' answers, and has each tick judged as it closes."""

import logging
from dataclasses import dataclass, field

import numpy as np

from vedette.alarms.alarm import Alarm
from vedette.config.spec import FieldSpec
from vedette.live.batch import Delivery, sort_message
from vedette.live.commits import Commits
from vedette.live.hubs.complaints import HubComplaints
from vedette.live.hubs.lines import Answer, HubPlan, Lines
from vedette.live.hubs.roster import Roster
from vedette.live.hubs.troubles import Tally, Trouble
from vedette.live.judges.panel import Observed
from vedette.live.status import Totals
from vedette.live.trail import untold
from vedette.live.watch import Watch
from vedette.spans import format_time
from vedette.store.checkpoint import Checkpoint
from vedette.store.description import StoredField
from vedette_edge.protocol import Readings, Status
from vedette_models.arrays import Floats, Indices
from vedette_models.jit import kernel

log = logging.getLogger(__name__)

# Hubs have this share of a tick to answer; the rest is for the detector.
DEADLINE = 0.9
# A replay has no deadline to rescue it from a lost message, so it asks again.
REPEAT_PLAN_SECONDS = 1.0
# Readings ahead of the field stay in their spool until their tick comes, unless that is this
# many ticks away, which only a wrong time can explain.
MAX_TICKS_AHEAD = 10_000
# A longer gap since the last tick is a wrong clock. To follow it would end the field for good.
MAX_GAP_YEARS, YEAR_MS = 10, 31_557_600_000


@dataclass
class Tick:
    """The tick that hubs are answering."""

    number: int
    due: float  # the deadline; in a replay, when to ask again
    values: Floats  # of every sensor; NaN until it answers
    waiting: set[str] = field(default_factory=set)
    not_due: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class FieldParts:
    """What a field's ticks work with."""

    spec: FieldSpec
    field: StoredField
    roster: Roster
    lines: Lines
    complaints: HubComplaints
    watch: Watch
    commits: Commits
    totals: Totals
    tally: Tally


class Ticks:
    """For hubs that get a plan at every tick. `sleep.ticks` has the changes for hubs that sleep."""

    def __init__(self, parts: FieldParts, saved: Checkpoint, now: float) -> None:
        self._spec, self._field, self._roster = parts.spec, parts.field, parts.roster
        self._lines, self._complaints, self._watch = parts.lines, parts.complaints, parts.watch
        self._commits, self._totals, self._tally = parts.commits, parts.totals, parts.tally
        self.open: Tick | None = None
        self.next: int = saved.values.get("next_tick", 0)  # the first that has not closed
        self.planned: Indices = np.zeros(0, np.int64)  # in the newest
        self.closed_at = now
        self._unanswered = np.full(len(self._spec.sensors), np.nan)
        _answered(self.planned, self._unanswered)  # compiling must not fall in a tick

    @property
    def judged(self) -> int:
        """The first tick that is still to be judged."""
        return self.next

    def checkpoint(self) -> Checkpoint:
        return Checkpoint({}, {})

    def catch_up(self, judged: list[Observed], logged: list[Alarm]) -> None:
        """After a crash, with the ticks that were judged since the checkpoint, and their events."""
        again, now_ms = self._watch.catch_up(judged), self._field.time_of(self.next)
        self._commits.note(untold(again, logged, self._watch.open_alarms, now_ms))

    def open_next(self, now: float) -> None:
        """If its time has come."""
        if self._spec.replay:
            number, due = self.next, now + REPEAT_PLAN_SECONDS
        else:
            number = self._field.tick_at(int(now * 1000))
            due = (self._field.time_of(number) + DEADLINE * self._field.tick_ms) / 1000
            if not self._trusts_clock(number) or number < self.next or now >= due:
                return
        self.next = self._lines.tick = number
        self.open = Tick(number, due, self._unanswered.copy())
        self._send_plans(self.open, now)

    def attend(self, now: float) -> None:
        """Close the open tick if every hub has answered, or at its deadline."""
        if not (tick := self.open):
            return
        if not tick.waiting:
            self.close(now)
        elif now >= tick.due and self._spec.replay:
            for hub in tick.waiting:
                self._lines.repeat(hub, now)
            tick.due = now + REPEAT_PLAN_SECONDS
        elif now >= tick.due:
            if late := self._expected(tick.waiting):
                detail = f"no answer from {', '.join(sorted(late))} in tick {tick.number}"
                self._tally.note(Trouble.MISSED_DEADLINE, detail)
            self.close(now)

    def close(self, now: float) -> None:
        if tick := self.open:
            self._on_close(tick)
            self.open, self.next, self.closed_at = None, tick.number + 1, now
            self._commits.schedule(now)

    def hear_status(self, hub: str, status: Status, now: float) -> None:
        self._complaints.hear_status(hub, status, now)
        self._lines.hear_status(hub, status)
        if status.online != (hub in self._roster.online):
            self._roster.announce(hub, status.online)
            state = "online" if status.online else "offline"
            log.info("%s: hub %s is %s", self._spec.name, hub, state)
        if status.online and self.open and hub in self.open.waiting:
            self._lines.repeat(hub, now)

    def hear_answer(self, answer: Answer, now: float) -> None:
        self._lines.count(answer.hub, answer.wire_bytes)
        for message in answer.messages:
            self._hear_readings(answer.hub, message, now)

    @property
    def _present(self) -> int:
        """The newest tick that has been opened."""
        return self.open.number if self.open else self.next - 1

    def _send_plans(self, tick: Tick, now: float) -> None:
        self.planned, shares = self._watch.plan(tick.number), self._watch.shares()
        for hub, part in self._roster.split(self.planned).items():
            self._ask(tick, hub, part, shares[hub], now)

    def _ask(self, tick: Tick, hub: str, part: Indices, share: int, now: float) -> None:
        self._lines.send(hub, HubPlan(tick.number, share, [part]), now)
        if len(part):
            tick.waiting.add(hub)

    def _expected(self, hubs: set[str]) -> set[str]:
        """Of these, the hubs whose silence is a trouble."""
        return hubs

    def _hear_readings(self, hub: str, message: Readings, now: float) -> None:
        number = self._place(message.time, now)
        live = bool(self.open and self.open.number == number and not self._spec.replay)
        self._complaints.hear_readings(hub, message, now, live)
        if self._commits.holds(hub, message):
            self._tally.note(Trouble.REPEATED, f"hub {hub} sent a message again", logging.DEBUG)
        elif number is not None and number > self._present:
            self._tally.note(Trouble.EARLY, f"hub {hub} sent tick {number} early", logging.INFO)
        else:
            if number is not None and number < self.judged:
                self._tally.note(Trouble.LATE, f"hub {hub} sent tick {number} late", logging.INFO)
            delivery = sort_message(hub, message, number, self._roster, self._tally)
            if delivery.aside:
                self._complaints.hear_aside(hub, [one["sensor"] for one in delivery.aside], now)
            self._take(delivery, number, now)

    def _take(self, delivery: Delivery, number: int | None, now: float) -> None:
        tick = self.open if self.open and self.open.number == number else None
        self._store(delivery, now, urgent=not tick)
        if tick and delivery.hub in tick.waiting:
            if row := delivery.row:
                tick.values[row.sensors] = row.values
            tick.not_due += delivery.not_due
            if not delivery.message.more:
                tick.waiting.remove(delivery.hub)

    def _store(self, delivery: Delivery, now: float, urgent: bool) -> None:
        """It is `urgent` if the hub is waiting for its ack."""
        self._commits.add(delivery, now, urgent)
        if urgent:
            self._lines.hurry_ack(delivery.hub)

    def _on_close(self, tick: Tick) -> None:
        # In the plan's order, so that the result does not depend on which hub was first.
        answers = _answered(self.planned, tick.values)
        self._judge(Observed(tick.number, self.planned, *answers, tick.waiting, tick.not_due))

    def _judge(self, seen: Observed) -> None:
        self._totals.ticks += 1
        if self._watch.phase == "learning":
            self._totals.learning_ticks += 1
        else:
            self._totals.planned += len(seen.planned)
        alarms = self._watch.observe(seen)
        self._commits.note_tick(seen, self._watch.evidence, alarms)

    def _place(self, time_ms: int | None, now: float) -> int | None:
        if time_ms is None:
            return None
        number = self._field.tick_at(time_ms)
        on_grid = self._field.time_of(number) == time_ms
        present = max(self.next, 0 if self._spec.replay else self._field.tick_at(int(now * 1000)))
        return number if on_grid and 0 <= number < present + MAX_TICKS_AHEAD else None

    def _trusts_clock(self, number: int) -> bool:
        ahead = number - self.next
        if ahead < -2:
            trouble = "the clock has gone back; no plans until"
        elif ahead * self._field.tick_ms > MAX_GAP_YEARS * YEAR_MS:
            trouble = (
                "correct the clock, or give the field a new name; "
                f"no plans while it is over {MAX_GAP_YEARS} years after"
            )
        else:
            return True
        self._tally.note(Trouble.CLOCK, f"{trouble} {format_time(self._field.time_of(self.next))}")
        return False


@kernel
def _answered(planned: Indices, values: Floats) -> tuple[Indices, Floats]:
    """Those of the planned sensors that have a value, and their values."""
    sensors, found, count = planned.copy(), np.zeros(len(planned)), 0
    for sensor in planned:
        if not np.isnan(values[sensor]):
            sensors[count], found[count] = sensor, values[sensor]
            count += 1
    return sensors[:count], found[:count]
