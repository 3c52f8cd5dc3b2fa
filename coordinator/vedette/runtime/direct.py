"""A replay with no broker and no Ray: the field loop and the hub loops, joined in memory."""

import math
import time
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from vedette.alarms.request import Request
from vedette.config.spec import SiteSpec
from vedette.jobs import run_now
from vedette.live.loop import FieldLoop
from vedette.live.status import Report
from vedette.store.layout import Store
from vedette_edge.clock import read_clock
from vedette_edge.loop import HubLoop
from vedette_edge.protocol import Publication, Topic
from vedette_edge.spool import Spool

STEP_SECONDS = 0.1


class ArraySource:
    """A hub's source that reads ticks x sensors."""

    def __init__(self, columns: Mapping[str, int], values: NDArray[np.float64]) -> None:
        self.sensors = list(columns)
        self._columns, self._values = columns, values

    def read(self, sensors: Sequence[str], tick: int) -> Mapping[str, float | str]:
        row = self._values[tick, [self._columns[sensor] for sensor in sensors]].tolist()
        return {
            sensor: "no value in the recording" if math.isnan(value) else value
            for sensor, value in zip(sensors, row, strict=True)
        }


class DirectFields:
    """The one field of a replay, with hubs that read `values`."""

    def __init__(self, site: SiteSpec, store: Store, values: NDArray[np.float64]) -> None:
        (spec,) = site.fields
        self._field = FieldLoop(site.name, spec, store, run_now, time.time())
        self._spools, self._hubs = [], {}
        for name, columns in spec.columns_by_hub().items():
            self._spools.append(spool := Spool(None))
            self._hubs[name] = HubLoop(site.name, name, spool, [ArraySource(columns, values)])
            self._hubs[name].connected(read_clock())

    @property
    def reports(self) -> dict[str, Report]:
        report = self._field.report()
        return {report.name: report}

    def step(self) -> None:
        until = time.monotonic() + STEP_SECONDS
        while time.monotonic() < until and not self._field.finished:
            self._deliver(self._field.poll(time.time()))

    submit = staticmethod(run_now)

    def forward(self, request: Request) -> None:
        self._field.request(request)

    def stop(self) -> None:
        self._field.stop(time.time())
        for spool in self._spools:
            spool.close()

    def _deliver(self, publications: list[Publication]) -> None:
        now = read_clock()
        for publication in publications:
            self._hubs[Topic.parse(publication.topic).hub].receive(publication, now)
        for hub in self._hubs.values():
            for publication in hub.poll(now):
                self._field.receive(publication, now.wall)
