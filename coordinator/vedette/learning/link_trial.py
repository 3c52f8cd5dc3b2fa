"""A dry run with hubs: what crosses their links, and how sleep delays an alarm."""

from typing import Self

import numpy as np

from vedette.config.spec import FieldSpec
from vedette.learning.bands import Bands
from vedette.learning.dry_run import DryRun
from vedette.learning.model import Model
from vedette.learning.rota import Rota, span_end
from vedette_edge import compact
from vedette_edge.protocol import Ack, Publication, Topic
from vedette_models.arrays import Floats, Indices, Mask
from vedette_models.detection.episode import Episode

_NUMBERING, _SPOOL = bytes(compact.ID_BYTES), "0" * 16  # as long as real ones


class SleepingRun(DryRun):
    """Reads as sleeping hubs do, and tells an episode only once its hub has reported.

    Unlike a site, it judges an early report beside the readings of the hubs that still sleep.
    """

    def __init__(self, spec: FieldSpec, model: Model, first: int) -> None:
        super().__init__(spec, model, first)
        self.rota, self.bands = Rota(spec), Bands(spec.sensors, {})
        self.bands.adopt(model.steps)
        self._hub = spec.sensors.hub_places[1]
        self.awake: Mask = np.zeros(self._hub.max() + 1, bool)  # each hub, in the last tick
        self._untold: list[Episode] = []

    def plan(self) -> Indices:
        return self.rota.at(self.tick, self.bands.chased(self.tick))

    def step(self, row: Floats, refit_ticks: int = 0) -> list[Episode]:
        plan, tick = self.plan(), self.tick
        untold = self._untold + super().step(row, refit_ticks)
        read = plan[~np.isnan(row[plan])]
        self.bands.check(tick, read, row[read])
        self.awake = np.full(len(self.awake), tick == span_end(tick, self._spec.report_ticks))
        self.awake[self._hub[self.bands.chased(tick)]] = True
        self._untold = [e for e in untold if not self.awake[self._hub[e.sensors[0]]]]
        return [e for e in untold if self.awake[self._hub[e.sensors[0]]]]

    def fork(self) -> Self:
        twin = super().fork()
        twin.bands, twin._untold = Bands(self._spec.sensors, self.bands.state()), []
        twin.bands.adopt(self._model.steps)
        return twin


class LinkUse:
    """Adds up the messages of protocol 2 that a run would send, with an ack on every plan."""

    def __init__(self, spec: FieldSpec) -> None:
        names, self._hub = spec.sensors.hub_places
        self._names, self._field = names, spec.name
        self._members = [np.flatnonzero(self._hub == hub) for hub in range(len(names))]
        self._spooled: list[list[compact.Entry]] = [[] for _ in names]
        self.bytes = self.wake_ups = 0

    def add(self, run: DryRun, plan: Indices, row: Floats) -> None:
        """After `run` has stepped through `row`, for which its plan was `plan`."""
        tick = run.tick - 1
        for hub, entries in enumerate(self._spooled):
            own = plan[self._hub[plan] == hub]
            if len(own):
                read = own[~np.isnan(row[own])]
                values = dict(zip(self._numbers(hub, read), row[read].tolist(), strict=True))
                entries.append(compact.Entry(tick, tick, values, clock_ms=0))
            if not isinstance(run, SleepingRun):
                if entries:
                    self._exchange(hub, tick, [own])
            elif run.awake[hub] and hub in self._hub[run.bands.chased(run.tick)]:
                self._exchange(hub, tick, [own])
            elif run.awake[hub]:
                cycle = [sensors[self._hub[sensors] == hub] for sensors in run.rota.cycle]
                steps = enumerate(run.bands.steps(self._members[hub]).tolist())
                self._exchange(hub, tick, cycle, {n: step for n, step in steps if step < np.inf})

    def _exchange(
        self, hub: int, tick: int, cycle: list[Indices], steps: dict[int, float] | None = None
    ) -> None:
        numbers = [self._numbers(hub, sensors) for sensors in cycle]
        bands, ack = None if steps is None else compact.Bands(steps), Ack(_SPOOL, ((tick, tick),))
        payloads = {
            "plan": compact.Plan(_NUMBERING, tick, 1, numbers, bands=bands, ack=ack).encode(),
            "readings": compact.Batch(_NUMBERING, _SPOOL, tick, self._spooled[hub]).encode(),
        }
        for kind, payload in payloads.items():
            topic = Topic("site", self._names[hub], kind, self._field)
            self.bytes += Publication(str(topic), payload).wire_bytes
        self.wake_ups += 1
        self._spooled[hub].clear()

    def _numbers(self, hub: int, sensors: Indices) -> list[int]:
        return list(np.searchsorted(self._members[hub], sensors).tolist())
