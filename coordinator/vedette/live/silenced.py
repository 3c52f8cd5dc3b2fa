"""Keeps silenced sensors from a field's judges, which then neither alarm on them nor learn."""

import json
from collections.abc import Sequence
from typing import NamedTuple
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from vedette.alarms.database import AlarmDatabase
from vedette.alarms.request import SILENCES, Request
from vedette.alarms.schema import NEVER_MS
from vedette.alarms.silence import Rule
from vedette.alarms.silenced_cells import FieldRule, committed_rules, silenced_table
from vedette.learning.rota import span_end
from vedette.live.hubs.roster import Roster
from vedette.live.judges.panel import Observed
from vedette.store.backends.place import Place
from vedette.store.description import StoredField
from vedette.store.journal import Record
from vedette.store.layout import Store


class _Cover(NamedTuple):
    sensors: NDArray[np.bool_] | None = None  # None if no silence is on
    steady: range = range(0)  # the times for which this holds


class Silenced:
    """It goes by the ticks' own times, so ticks that are judged again are hidden alike.

    Whatever changes its rules must be followed by a checkpoint.
    """

    def __init__(
        self, field: StoredField, roster: Roster, saved: Sequence[Record], report_ticks: int
    ) -> None:
        self._field, self._roster, self._report_ticks = field, roster, report_ticks
        self._has_unnamed = "" in field.sensors.hub_places[0]
        self._claims_at = -1  # the tick at which hubs' claims were last looked at
        self._now = self._when_due = _Cover()  # at a tick, and when sleeping hubs report it
        self._set([FieldRule.from_record(record) for record in saved])

    def state(self) -> list[Record]:
        return [rule.to_record() for rule in self._rules]

    def take(self, rules: Sequence[Rule]) -> None:
        """These are all of the field's silences, so it forgets any that a restore has lost."""
        claimed = {one.rule.id: one.claimed for one in self._rules}
        self._set([FieldRule(rule, claimed.get(rule.id, ())) for rule in rules])
        self._claims_at = -1

    def follow_hubs(self, tick: int) -> bool:
        """Note the sensors that silenced hubs have begun to read. Returns whether there are any."""
        if not self._has_unnamed or tick == self._claims_at:
            return False
        self._claims_at, rules, grown = tick, self._rules, False
        for place in self._of_hubs:
            one = rules[place]
            if one.rule.schedule.window(self._field.time_of(tick)):
                claimed = np.union1d(one.claimed, self._roster.members(one.rule.scope.hub))
                if len(claimed) > len(one.claimed):
                    rules[place] = FieldRule(one.rule, tuple(claimed.astype(int).tolist()))
                    grown = True
        if grown:
            self._set(rules)
        return grown

    def at(self, tick: int) -> NDArray[np.bool_] | None:
        """Which sensors are silenced. None if no silence is on."""
        if (now_ms := self._field.time_of(tick)) not in self._now.steady:
            self._now = self._look(now_ms)
        return self._now.sensors

    def hide(self, seen: Observed) -> Observed:
        """The tick as it would have been if no silenced sensor had been planned."""
        covered = self.at(seen.tick)
        if (excused := self._excused(seen)) is not None:
            covered = excused if covered is None else covered | excused
        if covered is None:
            return seen
        kept = ~covered[seen.sensors]
        return seen._replace(
            planned=seen.planned[~covered[seen.planned]],
            sensors=seen.sensors[kept],
            values=seen.values[kept],
            absent=[hub for hub in seen.absent if self._is_missed(hub, covered)],
            not_due=[sensor for sensor in seen.not_due if not covered[sensor]],
        )

    def unlearnt(self, spans: Sequence[range], needed: int) -> NDArray[np.int64]:
        """The sensors that silences have left fewer than `needed` of the ticks in `spans`."""
        if not self._rules:
            return np.zeros(0, np.int64)
        lost = sum(silenced_table(self._rules, self._field, span).sum(axis=0) for span in spans)
        short = (lost > 0) & (sum(map(len, spans)) - lost < needed)
        return np.flatnonzero(short & ~self._field.sensors.retired)

    def _excused(self, seen: Observed) -> NDArray[np.bool_] | None:
        """The sensors of sleeping hubs whose missing report of this tick was due in a silence."""
        if not (self._report_ticks and seen.absent):
            return None
        due_ms = self._field.time_of(span_end(seen.tick, self._report_ticks))
        if due_ms not in self._when_due.steady:
            self._when_due = self._look(due_ms)
        if (covered := self._when_due.sensors) is None:
            return None
        excused = np.zeros_like(covered)
        for hub in seen.absent:
            excused[self._roster.members(hub)] = not self._is_missed(hub, covered)
        return excused

    def _is_missed(self, hub: str, covered: NDArray[np.bool_]) -> bool:
        return not covered[self._roster.members(hub)].all()

    def _set(self, rules: list[FieldRule]) -> None:
        self._rules = rules
        self._of_hubs = [place for place, one in enumerate(rules) if one.rule.scope.hub]
        self._now = self._when_due = _Cover()

    def _look(self, now_ms: int) -> _Cover:
        masks, change_ms = [], NEVER_MS
        for one in self._rules:
            if window := one.rule.schedule.window(now_ms):
                if now_ms in window:
                    masks.append(one.sensors(self._field.sensors))
                change_ms = min(change_ms, window.stop if now_ms in window else window.start)
        return _Cover(np.logical_or.reduce(masks) if masks else None, range(now_ms, change_ms))


def leave_silences(store: Store, database: AlarmDatabase, fields: Sequence[str]) -> None:
    """Call before fields start. A request would reach them only after their first ticks."""
    named = {name for one in database.silences(ended_too=True) for name in one.rule.scope.fields}
    for name in fields:
        if name in named or _remembers_any(store, name):
            request = database.requests(name, after=database.add_request(name, SILENCES) - 1)[0]
            rules = [rule.to_record() for rule in request.silences]
            content = json.dumps({"number": request.number, "silences": rules})
            _place(store, name).write(content.encode())


def left_silences(store: Store, name: str) -> Request | None:
    if not (content := _place(store, name).read()):
        return None
    saved = json.loads(content)
    rules = tuple(map(Rule.from_record, saved["silences"]))
    return Request(saved["number"], name, SILENCES, silences=rules)


def _remembers_any(store: Store, name: str) -> bool:
    """A field may have silences that a restored database does not."""
    try:
        return bool(committed_rules(store, name))
    except (OSError, ValueError, KeyError, BadZipFile):
        return False  # the field reports a damaged checkpoint itself, and the others go on


def _place(store: Store, name: str) -> Place:
    return store.field(name) / "silences.json"
