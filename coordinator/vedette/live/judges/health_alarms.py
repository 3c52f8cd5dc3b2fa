"""Gathers unhealthy sensors into alarms, and clears each once its sensors have stayed well."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from vedette.alarms.alarm import Alarm, new_alarm
from vedette.spans import NEVER
from vedette.store.checkpoint import Checkpoint
from vedette.store.description import StoredField
from vedette_models.arrays import Indices

# A sensor is well again after this many good readings, over the ticks that its kind asks for.
CALM_READINGS = 5
# After long trouble it must stay well for this share of that time, up to MAX_CALM_TICKS.
CALM_SHARE, MAX_CALM_TICKS = 0.25, 300
# When only this share of an alarm's sensors are still unwell, theirs is a fault of its own.
STRAGGLERS = 0.1
# Trouble that returns within this many calm spells doubles the spell, so that it cannot flap.
RELAPSE_SPELLS, MAX_DOUBLINGS = 10, 5
# Trouble that returns this soon belongs to an open alarm that names the sensor. The ticks of a
# restart count too, so it is well above the longest calm spell.
REJOIN_TICKS = 1000


@dataclass
class _Episode:
    alarm: Alarm
    onset: float  # the tick at which the trouble began, which is before the alarm


class HealthAlarms:
    """The alarms of one kind. `label` may add to an alarm, given all of its sensors."""

    def __init__(
        self,
        field: StoredField,
        kind: str,
        calm_ticks: int,
        saved: Checkpoint,
        label: Callable[[Alarm], Alarm] = lambda alarm: alarm,
    ) -> None:
        self._field, self._kind, self._calm_ticks, self._label = field, kind, calm_ticks, label
        count = len(field.sensors)
        self._sensors = {
            "episode": np.full(count, -1),  # the tick of its alarm
            "bad_at": np.full(count, NEVER),
            "good": np.zeros(count, np.int64),
            "doublings": np.zeros(count, np.int8),
        }
        for name in self._sensors.keys() & saved.arrays.keys():
            self._sensors[name][saved.arrays["sensors"]] = saved.arrays[name]
        self._open = {
            record["tick"]: _Episode(Alarm.from_record(record), onset)
            for record, onset in saved.values.get("open", [])
        }

    def checkpoint(self) -> Checkpoint:
        listed = [(episode.alarm.to_record(), episode.onset) for episode in self._open.values()]
        troubled = np.flatnonzero(self._sensors["bad_at"] != NEVER)  # the rest are as they began
        arrays = {name: array[troubled] for name, array in self._sensors.items()}
        return Checkpoint({"open": listed}, arrays | {"sensors": troubled} if len(troubled) else {})

    @property
    def open_alarms(self) -> list[Alarm]:
        return [episode.alarm for episode in self._open.values()]

    def trouble(
        self,
        tick: int,
        sensors: Indices,
        onsets: NDArray[np.float64],
        within: float,
        sizes: NDArray[np.float64] | None = None,
    ) -> list[Alarm]:
        """Troubles that began `within` so many ticks of each other have one cause and one alarm."""
        if not len(sensors):
            return []
        own = self._sensors
        fresh = sensors[own["episode"][sensors] < 0]
        doublings = own["doublings"][fresh]
        relapsed = tick - own["bad_at"][fresh] < RELAPSE_SPELLS * self._spell(fresh)
        own["doublings"][fresh] = np.where(relapsed, (doublings + 1).clip(max=MAX_DOUBLINGS), 0)
        self._rejoin(fresh[relapsed | (tick - own["bad_at"][fresh] <= REJOIN_TICKS)])
        own["bad_at"][sensors], own["good"][sensors] = tick, 0
        new = own["episode"][sensors] < 0
        fresh, onsets = sensors[new], onsets[new]
        if not len(fresh):
            return []
        sizes = np.full(len(fresh), np.nan) if sizes is None else sizes[new]
        alarm = new_alarm(self._field, self._kind, tick, fresh.tolist(), sizes.tolist())
        onset = float(np.median(onsets))
        near = [one for one in self._open.values() if abs(one.onset - onset) <= within]
        if near:
            episode = near[-1]
            alarm = _joined(episode.alarm, alarm)
        else:
            episode = self._open[tick] = _Episode(alarm, onset)
        own["episode"][fresh] = alarm.tick
        episode.alarm = self._label(alarm)
        return [episode.alarm]

    @property
    def unwell(self) -> Indices:
        return np.flatnonzero(self._sensors["episode"] >= 0)

    def drop(self, alarm: Alarm) -> None:
        """A sensor of it that is still in trouble will open another."""
        del self._open[alarm.tick]
        self._sensors["episode"][self._sensors["episode"] == alarm.tick] = -1

    def well(self, tick: int, sensors: Indices) -> list[Alarm]:
        """Take note of good readings, and return the alarms that they cleared."""
        if not self._open:
            return []
        own = self._sensors
        sensors = sensors[(own["episode"][sensors] >= 0) & (own["bad_at"][sensors] < tick)]
        own["good"][sensors] += 1
        lasted = own["bad_at"][sensors] - own["episode"][sensors]
        calm = np.maximum(self._spell(sensors), (CALM_SHARE * lasted).clip(max=MAX_CALM_TICKS))
        over = (own["good"][sensors] >= CALM_READINGS) & (tick - own["bad_at"][sensors] >= calm)
        left = np.unique(own["episode"][sensors[over]]).tolist()
        own["episode"][sensors[over]] = -1
        ended = []
        for key in left:
            rest = own["episode"] == key
            if rest.sum() <= STRAGGLERS * len(self._open[key].alarm.sensors):
                own["episode"][rest] = -1
                ended.append(self._open.pop(key))
        return [replace(one.alarm, cleared_ms=self._field.time_of(tick)) for one in ended]

    def _rejoin(self, sensors: Indices) -> None:
        """A sensor that was well only briefly goes back to an open alarm that names it."""
        ids = self._field.sensors.ids
        for key, episode in self._open.items() if len(sensors) else ():
            named = set(episode.alarm.sensors)
            self._sensors["episode"][[s for s in sensors.tolist() if ids[s] in named]] = key

    def _spell(self, sensors: Indices) -> NDArray[np.float64]:
        return np.asarray(self._calm_ticks * 2.0 ** self._sensors["doublings"][sensors])


def _joined(alarm: Alarm, more: Alarm) -> Alarm:
    listed = set(alarm.sensors)
    added = [index for index, sensor in enumerate(more.sensors) if sensor not in listed]
    return replace(
        alarm,
        sensors=alarm.sensors + tuple(more.sensors[index] for index in added),
        sizes=alarm.sizes + tuple(more.sizes[index] for index in added),
        units=alarm.units + tuple(more.units[index] for index in added),
    )
