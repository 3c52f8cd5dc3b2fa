"""Sensor health, ahead of the detector: the alarms `range`, `stuck` and `silent`."""

from collections.abc import Collection, Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from vedette.alarms.alarm import Alarm
from vedette.config.spec import FieldSpec
from vedette.live.hubs.roster import Roster
from vedette.live.judges.health_alarms import HealthAlarms
from vedette.store.arrays import Arrays
from vedette.store.checkpoint import Checkpoint
from vedette.store.description import StoredField
from vedette_models.arrays import Indices
from vedette_models.health import Habits, Monitor
from vedette_models.health.monitor import Verdict
from vedette_models.routine import Calendar

# Ticks for which a sensor must be well before its alarm clears. Error codes come now and then,
# with good values between them.
CALM_TICKS = {"range": 50, "stuck": 20, "silent": 10}
# After a start, hubs have this long to connect before their silence counts.
GRACE_MS, GRACE_TICKS = 30_000, 10
# What the monitor knows of how long each sensor has held its value.
HOLD_STATE = ("value", "read_at", "held_since", "evidence", "stuck_at", "frozen")


class Health:
    def __init__(
        self,
        spec: FieldSpec,
        field: StoredField,
        roster: Roster,
        saved: Checkpoint,
        asleep_until: int = -1,
        same_table: bool = True,
    ) -> None:
        """Hubs may still be asleep up to that tick, by a plan from before this start."""
        self._asleep_until = asleep_until
        self._spec, self._field, self._roster, table = spec, field, roster, spec.sensors
        habits = Habits.unknown(table.low, table.high)
        self._monitor = Monitor(habits, saved.part("monitor").arrays if same_table else None)
        self._has_habits = False
        self._range = HealthAlarms(field, "range", CALM_TICKS["range"], saved.part("range"))
        self._stuck = HealthAlarms(field, "stuck", CALM_TICKS["stuck"], saved.part("stuck"))
        self._silent = HealthAlarms(
            field, "silent", CALM_TICKS["silent"], saved.part("silent"), self._name_hubs
        )
        self._revisit = -(-len(table) // spec.budget)
        # Per hub: how many plans in a row it has not answered, and the tick of the first.
        self._absences: dict[str, list[int]] = saved.values.get("absences", {})
        if not same_table:
            self._absences = {}
            self._keep_holds(saved.part("monitor").arrays)
        self._freeze_onset: int | None = saved.values.get("freeze_onset")
        self._calendar, self._first = Calendar(), field.start_ms // field.tick_ms
        self._grace_until: int | None
        self.start_grace()
        # Ticks that are judged again after a crash get no more grace than they had.
        self._grace_until = saved.values.get("grace_until", self._grace_until)

    def start_grace(self) -> None:
        """From the next tick, hubs have a while to connect."""
        self._heard = np.zeros(len(self._spec.sensors), bool)
        self._grace_until = 0 if self._spec.replay else None

    def adopt(
        self, habits: Habits, revisit_ticks: int, restored: bool, calendar: Calendar | None = None
    ) -> None:
        """Judge by `habits` from now on. If `restored`, the checkpoint was made under them."""
        table, state = self._spec.sensors, self._monitor.state()
        habits = replace(habits, limits=habits.limits.within(table.low, table.high))
        kept = state if restored else {name: state[name] for name in ("missed", "missed_since")}
        self._monitor, self._revisit = Monitor(habits, kept), revisit_ticks
        self._calendar, self._has_habits = calendar or Calendar(), True
        if not restored:
            self._keep_holds(state)

    def drop(self, alarm: Alarm) -> None:
        {"range": self._range, "stuck": self._stuck, "silent": self._silent}[alarm.kind].drop(alarm)

    def _keep_holds(self, earlier: Arrays) -> None:
        """A monitor that starts afresh would take stuck sensors for well."""
        if len(stuck := self._stuck.unwell):
            state = self._monitor.state()  # its own arrays, not copies
            for name in HOLD_STATE:
                state[name][stuck] = earlier[name][stuck]
            state["freeze"][:] = earlier["freeze"]

    def checkpoint(self) -> Checkpoint:
        return Checkpoint.of(
            {
                "absences": self._absences,
                "freeze_onset": self._freeze_onset,
                "grace_until": self._grace_until,
            },
            monitor=Checkpoint({}, self._monitor.state()),
            range=self._range.checkpoint(),
            stuck=self._stuck.checkpoint(),
            silent=self._silent.checkpoint(),
        )

    @property
    def open_alarms(self) -> list[Alarm]:
        return self._range.open_alarms + self._stuck.open_alarms + self._silent.open_alarms

    def copy(self) -> "Health":
        twin = Health(self._spec, self._field, self._roster, deepcopy(self.checkpoint()))
        twin.adopt(self._monitor.habits, self._revisit, True, self._calendar)
        return twin

    def check(
        self,
        tick: int,
        planned: Indices,
        sensors: Indices,
        values: NDArray[np.float64],
        absent: Collection[str] = (),
        not_due: Sequence[int] = (),
    ) -> tuple[NDArray[np.bool_], list[Alarm]]:
        """Which of `values` are healthy, and the alarms that opened or changed. `absent` are
        the hubs that were asked and sent nothing. Sensors that are `not_due` gave no value, but
        have not missed their plan.
        """
        present = planned[np.isin(planned, np.append(sensors, not_due))] if not_due else sensors
        missing = self._missing(tick, planned, present)
        day = float(self._calendar.days(self._first + tick)) if len(missing) else 0.0
        verdict = self._monitor.update(tick, sensors, values, missing, day, present)
        changed = self._out_of_range(tick, verdict.out_of_range, sensors, values)
        if len(verdict.stuck) or self._monitor.freezing or self._freeze_onset is not None:
            changed += self._held(tick, verdict.stuck)
        if len(verdict.silent) or absent or self._absences:
            changed += self._unheard(tick, verdict, present, absent)
        changed += self._range.well(tick, sensors)
        if self._has_habits:  # without them, nothing looks stuck
            changed += self._stuck.well(tick, sensors[verdict.healthy])
        changed += self._silent.well(tick, sensors)
        return verdict.healthy, changed

    def _missing(self, tick: int, planned: Indices, answered: Indices) -> Indices:
        if self._grace_until is None:
            self._grace_until = max(tick, self._asleep_until) + max(
                GRACE_MS // self._spec.tick_ms, GRACE_TICKS
            )
        self._heard[answered] = True
        if len(answered) == len(planned):
            return planned[:0]
        missing = np.setdiff1d(planned, answered)
        return missing[self._heard[missing]] if tick < self._grace_until else missing

    def _out_of_range(
        self, tick: int, refused: Indices, sensors: Indices, values: NDArray[np.float64]
    ) -> list[Alarm]:
        """The size is how far the value lies beyond the limit, or else the known range."""
        if not len(refused):
            return []
        table, given = self._spec.sensors, values[np.isin(sensors, refused)]
        allowed = given.clip(table.low[refused], table.high[refused])
        known = given.clip(*self._monitor.habits.limits.seen[:, refused])
        sizes = given - np.where(allowed != given, allowed, known)
        onsets = np.full(len(refused), float(tick))
        return self._range.trouble(tick, refused, onsets, self._revisit, sizes)

    def _held(self, tick: int, stuck: Indices) -> list[Alarm]:
        onsets = self._monitor.held_since(stuck)
        if not self._monitor.freezing:
            self._freeze_onset = None
        else:
            self._freeze_onset = tick if self._freeze_onset is None else self._freeze_onset
            onsets = np.full(len(stuck), float(self._freeze_onset))
        return self._stuck.trouble(tick, stuck, onsets, self._revisit)

    def _unheard(
        self, tick: int, verdict: Verdict, answered: Indices, absent: Collection[str]
    ) -> list[Alarm]:
        """A hub that misses as many plans as a sensor may is silent with all of its sensors."""
        if self._absences:
            for hub in self._roster.last_owners(answered):
                self._absences.pop(hub, None)
        silent, onsets, habits = verdict.silent, verdict.silent_since, self._monitor.habits.gaps
        day = float(self._calendar.days(self._first + tick))
        for hub in sorted(absent):
            members = self._roster.members(hub)
            excused = tick < (self._grace_until or 0) and not self._heard[members].any()
            if excused or self._monitor.attendance.excused(members, day).all():
                continue
            absence = self._absences.setdefault(hub, [0, tick])
            absence[0] += 1
            long = tick - absence[1] >= habits.longest_gap[members].min()
            if long and absence[0] >= habits.misses[members].min():
                others = ~np.isin(silent, members)
                silent = np.append(silent[others], members)
                onsets = np.append(onsets[others], np.full(len(members), absence[1]))
        return self._silent.trouble(tick, silent, onsets, self._revisit)

    def _name_hubs(self, alarm: Alarm) -> Alarm:
        listed = [self._roster.column[sensor] for sensor in alarm.sensors]
        hubs = self._roster.last_owners(np.array(listed, np.int64))
        dead = [hub for hub in sorted(hubs) if np.isin(self._roster.members(hub), listed).all()]
        return replace(alarm, hub=", ".join(dead) or alarm.hub)
