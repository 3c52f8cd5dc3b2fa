"""What a hub remembers of one field, and how it counts that field's ticks."""

import math
from dataclasses import dataclass, replace
from typing import Self

from vedette_edge.clock import Moment
from vedette_edge.protocol import Plan


@dataclass(frozen=True)
class Schedule:
    """The last plan heard, when it came, and how far the hub has read. Saved in the spool."""

    epoch: str
    tick: int
    time: int
    tick_ms: int
    share: int
    lockstep: bool
    heard: float  # when the plan came, on the monotonic clock of `boot`
    boot: str
    last_read: int = -1  # no tick up to this one is read again
    turn: int = 0  # where the rotation goes on
    # After a reboot, the boot clock is cut into slots one tick long. This was the last one read.
    slot: int = -1
    slot_boot: str = ""

    @classmethod
    def of(cls, plan: Plan, now: Moment, before: "Schedule | None") -> Self:
        same_epoch = before is not None and before.epoch == plan.epoch
        return cls(
            epoch=plan.epoch,
            tick=plan.tick,
            time=plan.time,
            tick_ms=plan.tick_ms,
            share=plan.share,
            lockstep=plan.lockstep,
            heard=now.monotonic,
            boot=now.boot,
            last_read=before.last_read if before and same_epoch else -1,
            turn=before.turn if before else 0,
        )

    @property
    def tick_seconds(self) -> float:
        return self.tick_ms / 1000

    def tick_at(self, monotonic: float) -> int:
        """The hub's own count. Valid only in the boot that heard the plan."""
        return self.tick + self._whole_ticks(monotonic - self.heard)

    def start_of(self, tick: int) -> float:
        """The monotonic time at which the hub's own count reaches `tick`."""
        return self.heard + (tick - self.tick) * self.tick_seconds

    def slot_at(self, monotonic: float) -> int:
        return self._whole_ticks(monotonic)

    def time_of(self, tick: int) -> int:
        return self.time + (tick - self.tick) * self.tick_ms

    def has_passed(self, plan: Plan, now: Moment) -> bool:
        """Whether the plan is a whole tick or more behind the hub's own count."""
        comparable = plan.epoch == self.epoch and now.boot == self.boot
        by_clock = not (plan.lockstep or self.lockstep)
        return comparable and by_clock and self.tick_at(now.monotonic) > plan.tick

    def after(self, plan: Plan, now: Moment) -> "Schedule":
        """Count from this plan."""
        schedule = Schedule.of(plan, now, self)
        repeated = (plan.epoch, plan.tick, now.boot) == (self.epoch, self.tick, self.boot)
        if repeated and not self.has_passed(plan, now):
            return replace(schedule, heard=self.heard)  # the first copy came nearer the start
        return schedule

    def _whole_ticks(self, seconds: float) -> int:
        # The microsecond keeps rounding from putting a tick's very start in the tick before.
        return math.floor((seconds + 1e-6) / self.tick_seconds)
