"""The judgement of a field: which sensors to read next, and which alarms to raise."""

import logging
from collections.abc import Collection
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vedette.alarms.alarm import Alarm
from vedette.alarms.copier import committed_alarms
from vedette.alarms.request import Request
from vedette.live.detection import Detection
from vedette.live.expiry import Expiry
from vedette.live.health import Health
from vedette.live.jobs import Submit
from vedette.live.learner import Learner
from vedette.live.model import Model
from vedette.live.new_normal import Judge, NewNormals
from vedette.live.roster import Roster
from vedette.live.spec import FieldSpec
from vedette.live.stored_normal import SLOW_KINDS
from vedette.store.description import Description
from vedette.store.field import Checkpoint
from vedette.store.layout import Store
from vedette.sweeps.reference import Reference
from vedette.sweeps.sweeper import Sweeper

log = logging.getLogger(__name__)

MIN_SUSPICION, MAX_SUSPECTS = 0.1, 1000  # that a report lists


class Watch:
    def __init__(
        self,
        spec: FieldSpec,
        store: Store,
        field: Description,
        roster: Roster,
        submit: Submit,
        saved: Checkpoint,
    ) -> None:
        self._spec, self._store, self._field, self._hand_off = spec, store, field, submit
        self._jobs: list[Future[Any]] = []
        self._learner = Learner(spec, store, field, self._submit, saved.values.get("learner", {}))
        self._expiry = Expiry(spec, store, field, self._submit, self._learner)
        self._roster = roster
        self._table = [len(spec.sensors), *np.flatnonzero(spec.sensors.retired).tolist()]
        same_table = saved.values.get("table") == self._table
        health = saved.part("health") if same_table else Checkpoint({}, {})
        self._health = Health(spec, field, roster, health)
        self._detection: Detection | None = None
        self._sweeper: Sweeper | None = None
        self.last_request: int = saved.values.get("last_request", 0)
        self._normals = NewNormals(spec, saved.values)
        # Alarms that were raised under other settings, and that nothing is following any more.
        self._orphans: list[Alarm] = []
        if self._learner.model:
            self._adopt(self._learner.model, saved, saved.values["next_tick"])
        else:
            uncleared = [a for a in committed_alarms(store, spec.name) if a.cleared_ms is None]
            self._orphans = [a for a in uncleared if a.kind in SLOW_KINDS or not same_table]

    def checkpoint(self) -> Checkpoint:
        return Checkpoint.of(
            {
                "learner": self._learner.state(),
                "last_request": self.last_request,
                **self._normals.state(),
                "table": self._table,
            },
            health=self._health.checkpoint(),
            detection=self._detection.checkpoint() if self._detection else None,
            sweeper=self._sweeper.checkpoint() if self._sweeper else None,
        )

    @property
    def phase(self) -> str:
        if self._detection:
            return "watching"
        return "learning" if self._learner.learning else "fitting"

    @property
    def backed_ticks(self) -> int | None:
        """How much held-out history the threshold rests on."""
        return self._learner.model.baseline.held_out_ticks if self._learner.model else None

    def shares(self) -> dict[str, int]:
        """How many sensors each hub may read when it hears no plan."""
        if self._learner.learning:
            return self._roster.shares(len(self._spec.sensors.active))
        shares, most = self._roster.shares(self._spec.budget), self._spec.hub_budgets
        return {hub: min(share, most.get(hub, share)) for hub, share in shares.items()}

    def plan(self, tick: int) -> NDArray[np.int64]:
        spec = self._spec
        full = self._sweeper and spec.sweep_reads_all and tick % spec.sweep_ticks == 0
        if full or self._learner.learning:
            return spec.sensors.active
        if self._detection:
            plan, new = self._detection.plan(), self._learner.newcomers.sensors
            return np.union1d(plan, new) if len(new) else plan
        rotation = np.roll(spec.sensors.active, -tick * spec.budget)
        hubs, budgets = spec.hub_limits()
        allowed = [np.flatnonzero(hubs[rotation] == hub)[:most] for hub, most in enumerate(budgets)]
        return rotation[np.sort(np.concatenate(allowed))[: spec.budget]]

    def take(self, request: Request, tick: int) -> list[Alarm]:
        """Returns the alarms that it ended."""
        if request.number <= self.last_request:
            return []
        self.last_request = request.number
        if request.kind == "normal":
            return self._cleared(self._normals.adopt(request.alarm_id, self._judges(), tick), tick)
        if self._detection:  # a baseline that is still to be fitted needs no refit
            self._detection.refit_wanted = True
        return []

    @property
    def evidence(self) -> tuple[float, float] | None:
        """The detector's statistic at the last tick, and its threshold."""
        return self._detection.evidence if self._detection else None

    def suspicion(self) -> list[tuple[int, float]]:
        levels = self._detection.suspicion() if self._detection else np.zeros(0)
        suspects = np.flatnonzero(levels > MIN_SUSPICION)
        suspects = suspects[np.argsort(-levels[suspects])[:MAX_SUSPECTS]]
        return [(int(sensor), round(float(levels[sensor]), 2)) for sensor in suspects]

    def observe(
        self,
        tick: int,
        planned: NDArray[np.int64],
        sensors: NDArray[np.int64],
        values: NDArray[np.float64],
        absent: Collection[str],
    ) -> list[Alarm]:
        """Take one tick's readings, and return the alarms that opened or changed."""
        self._learner.note_tick(tick, answered=len(sensors) > 0)
        healthy, changed = self._health.check(tick, planned, sensors, values, absent)
        sensors, values = sensors[healthy], values[healthy]
        if self._detection is None:
            return changed
        self._learner.newcomers.note_tick(tick, sensors)
        # The threshold holds for the detector's own plans, not for what is read beyond them.
        plan = self._detection.plan()
        own = np.isin(sensors, plan) if len(planned) > len(plan) else ...
        changed = [self._detection.give_way_to(alarm) for alarm in changed]
        values = values - self._normals.offsets[sensors]
        return changed + self._detection.observe(tick, sensors[own], values[own])

    @property
    def busy(self) -> bool:
        return any(worker.busy for worker in self._workers())

    def work_due(self, tick: int) -> bool:
        """Whether there is work to hand off, once the ticks before `tick` are in the store."""
        return any(worker.due(tick) for worker in self._workers())

    def start_work(self, tick: int) -> None:
        for worker in self._workers():
            if worker.due(tick):
                worker.start(tick)

    def collect_work(self, tick: int) -> list[Alarm]:
        self._jobs = [job for job in self._jobs if not job.done()]
        if self._jobs and self._spec.replay:
            return []  # one job must not see another's result, or a race would decide the alarms
        self._expiry.collect()
        if model := self._learner.collect(tick):
            self._orphans += [alarm for judge in self._judges() for alarm in judge.open_alarms]
            self._adopt(model, Checkpoint({}, {}), tick)
            log.info("%s: the baseline is ready; watching from tick %d", self._spec.name, tick)
        if self._detection:
            self._detection.collect()
        cleared, self._orphans = self._cleared(self._orphans, tick), []
        if self._sweeper and self._detection:
            return cleared + self._sweeper.collect(self._detection.open_alarms)
        return cleared

    def _cleared(self, alarms: list[Alarm], tick: int) -> list[Alarm]:
        return [replace(alarm, cleared_ms=self._field.time_of(tick)) for alarm in alarms]

    def _judges(self) -> list[Judge]:
        """The detector is last because its sizes rest on more readings."""
        swept = self._sweeper.persistence if self._sweeper else None
        return [judge for judge in (swept, self._detection) if judge]

    def _submit(self, *job: Any) -> Future[Any]:
        self._jobs.append(self._hand_off(*job))
        return self._jobs[-1]

    def _workers(self) -> list[Learner | Detection | Sweeper | Expiry]:
        workers = self._learner, self._detection, self._sweeper, self._expiry
        return [worker for worker in workers if worker]

    def _adopt(self, model: Model, saved: Checkpoint, tick: int) -> None:
        spec, store, field, submit = self._spec, self._store, self._field, self._submit
        self._detection = Detection(
            spec, store, field, model, submit, saved.part("detection"), tick
        )
        self._health.adopt(model.habits, self._detection.revisit_ticks, restored=bool(saved.values))
        if spec.sweep_ticks and (reference := Reference.load(store, spec.name)):
            swept = saved.part("sweeper")
            swept = Checkpoint({"last": tick} | swept.values, swept.arrays)
            self._sweeper = Sweeper(store, field, reference, spec.sweep_ticks, submit, swept)
