"""The plots against time on an alarm's page, and what can be read off them."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from vedette.alarms.alarm import Alarm
from vedette.review.pages import charts
from vedette.review.pages.figures import Figure, Trace
from vedette.review.series import Window
from vedette.store.description import StoredField


@dataclass(frozen=True)
class Excess:
    """The value that raised a `range` alarm, and the limit that it passed."""

    value: float
    limit: float
    configured: bool  # the limit is from the sensor table, and not from the history


@dataclass(frozen=True)
class Tally:
    outside: int  # of the expected band
    readings: int


@dataclass(frozen=True)
class AlarmPlots:
    field: StoredField
    alarm: Alarm
    window: Window
    zone: tzinfo

    def readings(self) -> dict[str, Figure]:
        """By sensor, each with its peers behind it."""
        window, ids, plots = self.window, self.field.sensors.ids, {}
        times = window.times_ms
        for place, sensor in enumerate(window.sensors if len(times) else []):
            unit = self.alarm.units[place]
            band = (values[:, place] for values in (window.expected, window.low, window.high))
            traces = charts.band(times, *band)
            peers = {ids[peer]: values for peer, values in window.peers[place].items()}
            traces += charts.peers(times, peers, unit)
            if place == 0 and (excess := self.excess()):
                traces.append(charts.threshold(times, excess.limit, "limit"))
            traces.append(charts.readings(times, window.readings[:, place], unit))
            plots[ids[sensor]] = self._chart(traces, unit)
        return plots

    def unread(self) -> set[str]:
        """The sensors whose plots would have no reading in them."""
        columns = zip(self.window.sensors, self.window.readings.T, strict=True)
        return {self.field.sensors.ids[s] for s, values in columns if np.isnan(values).all()}

    def difference(self) -> Figure | None:
        """A small fault is hard to see in readings that swing with the rest of the field."""
        window = self.window
        if not np.isfinite(window.expected[:, :1]).any():
            return None
        times, unit = window.times_ms, self.alarm.units[0]
        *band, values = (
            series[:, 0] - window.expected[:, 0]
            for series in (window.expected, window.low, window.high, window.readings)
        )
        return self._chart([*charts.band(times, *band), charts.readings(times, values, unit)], unit)

    def evidence(self) -> Figure | None:
        """Only a `change` comes from the detector's evidence."""
        window, times = self.window, self.window.times_ms
        if self.alarm.kind != "change" or not np.isfinite(window.statistic).any():
            return None
        statistic = charts.readings(times, window.statistic, "") | {"mode": "lines"}
        return self._chart([charts.threshold(times, window.threshold, "threshold"), statistic], "")

    def excess(self) -> Excess | None:
        """A `range` alarm's size is how far its value lay beyond the limit of that time."""
        alarm, window, table = self.alarm, self.window, self.field.sensors
        if alarm.kind != "range" or not window.sensors or alarm.sizes[0] is None:
            return None
        values = window.readings[window.times_ms == alarm.time_ms, 0]
        if not np.isfinite(values).any():  # they have expired
            return None
        value, sensor = float(values[0]), window.sensors[0]
        allowed = float(np.clip(value, table.low[sensor], table.high[sensor]))
        if allowed != value and np.isclose(value - allowed, alarm.sizes[0]):
            return Excess(value, allowed, configured=True)
        return Excess(value, value - alarm.sizes[0], configured=False)

    def tallies(self) -> tuple[Tally, Tally] | None:
        """The first sensor's readings before the alarm, and for as long as it lasted."""
        window, alarm = self.window, self.alarm
        if not window.sensors:
            return None
        values, low, high = (one[:, 0] for one in (window.readings, window.low, window.high))
        judged, outside = ~np.isnan(values + low + high), (values < low) | (values > high)
        since = window.times_ms >= alarm.time_ms
        lasting = since if alarm.cleared_ms is None else window.times_ms < alarm.cleared_ms
        before, during = (
            Tally(int((side & outside).sum()), int(side.sum()))
            for side in (judged & ~since, judged & since & lasting)
        )
        return (before, during) if during.readings else None

    def _chart(self, traces: list[Trace], unit: str) -> Figure:
        return charts.chart(traces, self.window.times_ms, self.zone, unit, self.alarm)
