"""The judgement of a field: which sensors to read next, and which alarms to raise."""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from vedette.alarms.alarm import Alarm
from vedette.alarms.events import committed_alarms
from vedette.alarms.lifecycle import KINDS_WITH_A_LEVEL
from vedette.alarms.request import SILENCES, Request
from vedette.config.spec import FieldSpec
from vedette.learning.model import Fitted
from vedette.live.hubs.roster import Roster
from vedette.live.judges.changes import ChangeJudge
from vedette.live.judges.early import EarlyAlarms
from vedette.live.judges.handover import Handover, terms_of
from vedette.live.judges.health import Health
from vedette.live.judges.new_normal import Judge, NewNormals
from vedette.live.judges.panel import Observed, Panel
from vedette.live.judges.severity import graded
from vedette.live.silenced import Silenced
from vedette.live.upkeep.schedule import Results, Upkeep
from vedette.store.checkpoint import Checkpoint
from vedette.store.description import StoredField
from vedette.store.journal import Record
from vedette.store.layout import Store
from vedette.sweeps.confirmation import Confirmation
from vedette.wording import list_some

log = logging.getLogger(__name__)

MIN_SUSPICION, MAX_SUSPECTS = 0.1, 1000  # that a report lists
MAX_VERDICTS = 500
EARLY_TURNS = 4  # within which the judges must agree with an early alarm


class Watch:
    def __init__(
        self,
        spec: FieldSpec,
        store: Store,
        field: StoredField,
        roster: Roster,
        upkeep: Upkeep,
        saved: Checkpoint,
    ) -> None:
        self._spec, self._field = spec, field
        self._upkeep, self._learner = upkeep, upkeep.learner
        self._roster = roster
        self._table = [len(spec.sensors), *np.flatnonzero(spec.sensors.retired).tolist()]
        self._same_table = same_table = saved.values.get("table") == self._table
        self._hub_limits = spec.hub_limits()
        # If hubs are still to sleep, ticks are judged only once they have reported.
        asleep_until = -1 if spec.report_ticks else saved.part("spans").values.get("last_due", -1)
        self._health = Health(spec, field, roster, saved.part("health"), asleep_until, same_table)
        self._changes: ChangeJudge | None = None
        self._confirmation: Confirmation | None = None
        self.last_request: int = saved.values.get("last_request", 0)
        # How people have closed the latest alarms, by id. Refits read these from the checkpoint.
        self._verdicts: dict[str, str] = saved.values.get("verdicts", {})
        self._normals = NewNormals(spec, saved.values)
        self.silenced = Silenced(field, roster, saved.values.get("silences", []), spec.report_ticks)
        turn = math.ceil(len(spec.sensors) / spec.budget)
        early = [Alarm.from_record(record) for record in saved.values.get("early", [])]
        self._early = EarlyAlarms(field, EARLY_TURNS * turn, early)
        self._handover: Handover | None = None  # while there is no model
        if self._learner.fitted:
            self._adopt(self._learner.fitted, saved)
        else:
            self._handover = Handover(field, saved)
        # Alarms that were raised under other settings, and that nothing is following any more.
        self._orphans = self._supersede(store, saved.values)

    def checkpoint(self) -> Checkpoint:
        own = Checkpoint.of(
            {
                "last_request": self.last_request,
                **self._normals.state(),
                "table": self._table,
                "verdicts": self._verdicts,
                "silences": self.silenced.state(),
                "early": [alarm.to_record() for alarm in self._early.open.values()],
                # Orphans have no terms, so the next start finds any that are still untold.
                "terms": dict.fromkeys(alarm.id for alarm in self._orphans)
                | {alarm.id: self._terms(alarm) for alarm in self._followed()},
            },
            health=self._health.checkpoint(),
            detection=self._changes.checkpoint() if self._changes else None,
            sweeper=self._confirmation.checkpoint() if self._confirmation else None,
        )
        return own | self._handover.checkpoint() if self._handover else own

    @property
    def phase(self) -> str:
        if self._changes:
            return "watching"
        return "learning" if self._learner.learning else "fitting"

    @property
    def caveat(self) -> str:
        """A warning if the history cannot back the promised rate of false alarms, or breaks it."""
        if not (fitted := self._learner.fitted):
            return ""
        check, spec = fitted.model.check, self._spec
        if not check.alarms:
            return spec.caveat(fitted.model.baseline.held_out_ticks)
        blamed = list_some([spec.sensors.ids[sensor] for sensor in check.blamed])
        return (
            f"One false alarm in {spec.false_alarm_ticks:,} ticks cannot be promised: the last "
            f"{check.ticks:,} of the history raise {check.alarms}, most of them on {blamed}. "
            "Set the `kind` of those sensors, or give a calmer history."
        )

    def shares(self) -> Mapping[str, int]:
        """How many sensors each hub may read when it hears no plan."""
        if self._learner.learning:
            return self._roster.shares(len(self._spec.sensors.active))
        shares, most = self._roster.shares(self._spec.budget), self._spec.hub_budgets
        if not most:
            return shares
        return {hub: min(share, most.get(hub, share)) for hub, share in shares.items()}

    @property
    def newcomers(self) -> NDArray[np.int64]:
        """The sensors that are read at every tick, until their normal is known."""
        return self._learner.newcomers.sensors if self._changes else np.zeros(0, np.int64)

    @property
    def steps(self) -> NDArray[np.float64]:
        """The bands of sleeping hubs' sensors. Empty while no model has them."""
        fitted = self._learner.fitted
        return fitted.model.steps if fitted else np.zeros(0)

    def plan(self, tick: int) -> NDArray[np.int64]:
        """The columns to read, in ascending order."""
        spec = self._spec
        full = self._confirmation and spec.sweep_reads_all and tick % spec.sweep_ticks == 0
        if full or self._learner.learning:
            return spec.sensors.active
        if self._changes:
            plan, new = self._changes.plan(), self.newcomers
            return np.union1d(plan, new) if len(new) else plan
        rotation = np.roll(spec.sensors.active, -tick * spec.budget)
        hubs, budgets = self._hub_limits
        allowed = [np.flatnonzero(hubs[rotation] == hub)[:most] for hub, most in enumerate(budgets)]
        return np.sort(rotation[np.sort(np.concatenate(allowed))[: spec.budget]])

    def take(self, request: Request, tick: int) -> list[Alarm]:
        """Returns the alarms that it ended."""
        if request.number <= self.last_request:
            return []
        if request.kind == SILENCES:  # at once, even if it must wait its turn to count as taken
            self.silenced.take(request.silences)
        if self._early.defers(request):
            return []
        if self._handover and self._handover.open_alarms:
            return []  # it is asked again, and may be for a judge that is still to come
        self.last_request = request.number
        if request.kind == "normal":
            alarm_id = self._early.known_as(request.alarm_id, self._changes)
            ended = self._normals.adopt(alarm_id, self._judges(), tick)
            return self._graded(self._cleared(ended, tick))
        if request.alarm:
            self._hear_verdict(request.alarm, request.kind)
        elif request.kind != SILENCES:
            self._upkeep.request_refit()
        return []

    @property
    def evidence(self) -> tuple[float, float] | None:
        """The detector's statistic at the last tick, and its threshold."""
        return self._changes.evidence if self._changes else None

    def suspicion(self) -> list[tuple[int, float]]:
        levels = self._changes.suspicion() if self._changes else np.zeros(0)
        suspects = np.flatnonzero(levels > MIN_SUSPICION)
        suspects = suspects[np.argsort(-levels[suspects])[:MAX_SUSPECTS]]
        return list(zip(suspects.tolist(), levels[suspects].round(2).tolist(), strict=True))

    def observe(self, seen: Observed) -> list[Alarm]:
        """Take one tick's readings, and return the alarms that opened or changed."""
        read, seen = seen, self.silenced.hide(seen)
        if self._changes and seen is not read:
            hidden = ~np.isin(read.sensors, seen.sensors)
            self._changes.pass_over(read.tick, read.sensors[hidden], read.values[hidden])
        self._learner.note_tick(seen.tick, answered=len(seen.sensors) > 0)
        panel = Panel(self._health, self._changes, steered=not self._spec.report_ticks)
        healthy, changed = panel.judge(seen, self._normals.offsets)
        if self._changes:
            self._learner.newcomers.note_tick(seen.tick, healthy)
        elif self._handover and changed:
            changed = [self._handover.as_told(alarm) for alarm in changed]
        return self._graded(self._early.settle(changed, seen.tick, self._changes))

    def catch_up(self, judged: list[Observed]) -> list[Alarm]:
        """Judge ticks again that a crash has made it forget, unless the sensors have changed."""
        changed = [alarm for seen in judged if self._same_table for alarm in self.observe(seen)]
        self._health.start_grace()
        said = {alarm.id for alarm in changed}
        self._orphans = [alarm for alarm in self._orphans if alarm.id not in said]
        return changed

    @property
    def open_alarms(self) -> list[Alarm]:
        """All that some judge is following, under the ids that people know."""
        return self._graded(self._followed())

    def copy_of_panel(self) -> Panel:
        return Panel(self._health.copy(), self._changes and self._changes.copy(), steered=False)

    def look_ahead(
        self, panel: Panel, tick: int, sensors: NDArray[np.int64], values: NDArray[np.float64]
    ) -> list[Alarm]:
        """Let a copy of the judges take a part of a tick, and return the alarms to announce."""
        seen = self.silenced.hide(Observed(tick, sensors, sensors, values))
        _, changed = panel.judge(seen, self._normals.offsets)
        return self._graded(self._early.announce(changed, tick))

    def take_results(self, results: Results, tick: int) -> list[Alarm]:
        """Take up what jobs have brought back, and return the alarms that opened or changed."""
        if results.fitted:
            self._hand_over(results.fitted.for_watching())
            if not self._spec.history:
                new = self._learner.newcomers
                new.admit(self.silenced.unlearnt(self._learner.spans, new.needed // 2))
            log.info("%s: the baseline is ready; watching from tick %d", self._spec.name, tick)
        if self._changes and results.adjusted is not None:
            self._changes.adjust(results.adjusted)
        changed = [replace(one, superseded=True) for one in self._cleared(self._orphans, tick)]
        self._orphans = []
        if self._confirmation and self._changes and results.sweep:
            found = self._confirmation.take(results.sweep, self._changes.open_alarms)
            changed += self._graded(found)
        return changed

    def _hand_over(self, fitted: Fitted) -> None:
        """The judges of a new model go on with the alarms that are open."""
        before = {alarm.id: alarm for alarm in self._followed()}
        handover, self._handover = self._handover or Handover(self._field, self.checkpoint()), None
        self._adopt(fitted, handover.checkpoint())
        self._drop(lambda alarm: alarm.id not in before)
        for alarm in self._followed():
            before.pop(alarm.id, None)
        self._orphans += self._graded(list(before.values()))

    def _supersede(self, store: Store, saved: Record) -> list[Alarm]:
        """At a start, drop the alarms whose terms have changed. Returns all that are left alone."""
        terms = saved.get("terms")  # format 1 has none

        def lapsed(alarm: Alarm) -> bool:
            if (now := self._terms(alarm)) is None:
                return True
            if terms is None:
                return alarm.kind in KINDS_WITH_A_LEVEL and not self._normals.same_history
            return bool(terms.get(alarm.id) != now)

        self._drop(lapsed)
        followed = {alarm.id for alarm in self._followed()}
        if self._changes and terms is not None and followed.issuperset(terms):
            return []
        uncleared = committed_alarms(store, self._spec.name, since_ms=math.inf)
        return [alarm for alarm in uncleared if alarm.id not in followed]

    def _terms(self, alarm: Alarm) -> str | None:
        return terms_of(alarm, self._spec, self._roster.column)

    def _followed(self) -> list[Alarm]:
        health = map(self._as_told, self._health.open_alarms)
        judged = (judge.open_alarms for judge in (self._handover, *self._judges()) if judge)
        return list(chain(self._early.open.values(), health, *judged))

    def _drop(self, lapsed: Callable[[Alarm], bool]) -> None:
        for judge in filter(None, (self._handover, *self._judges())):
            for alarm in list(filter(lapsed, judge.open_alarms)):
                judge.drop(alarm)
        for alarm in self._health.open_alarms:
            if lapsed(self._as_told(alarm)):
                self._health.drop(alarm)
        for alarm in list(filter(lapsed, self._early.open.values())):
            del self._early.open[alarm.id]

    def _as_told(self, health: Alarm) -> Alarm:
        namer = self._changes or self._handover
        return namer.as_told(health) if namer else health

    def _hear_verdict(self, alarm: Alarm, verdict: str) -> None:
        if self._changes and alarm.kind == "change" and self._verdicts.get(alarm.id) != verdict:
            self._changes.hear_verdict(alarm, real=verdict == "real")
        self._verdicts = dict([*self._verdicts.items(), (alarm.id, verdict)][-MAX_VERDICTS:])

    def _graded(self, alarms: list[Alarm]) -> list[Alarm]:
        """Every alarm gets its severity here, as it leaves the judges."""
        if not alarms:
            return alarms
        baseline = self._learner.fitted.model.baseline if self._learner.fitted else None
        return [graded(alarm, self._field, self._roster.column, baseline) for alarm in alarms]

    def _cleared(self, alarms: list[Alarm], tick: int) -> list[Alarm]:
        return [replace(alarm, cleared_ms=self._field.time_of(tick)) for alarm in alarms]

    def _judges(self) -> list[Judge]:
        """The detector is last because its sizes rest on more readings."""
        return [judge for judge in (self._confirmation, self._changes) if judge]

    def _adopt(self, fitted: Fitted, saved: Checkpoint) -> None:
        spec, field, model = self._spec, self._field, fitted.model
        self._changes = ChangeJudge(spec, field, model, saved.part("detection"))
        self._health.adopt(
            model.habits,
            self._changes.revisit_ticks,
            bool(saved.part("health").values),
            model.baseline.calendar,
        )
        self._confirmation = None
        if spec.sweep_ticks and fitted.reference:
            self._confirmation = Confirmation(field, fitted.reference, saved.part("sweeper"))
