"""Which alarms outlive a change of settings, and what keeps them while a baseline is fitted."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace

from vedette.alarms.alarm import Alarm
from vedette.alarms.lifecycle import KINDS_WITH_A_LEVEL
from vedette.config.spec import FieldSpec
from vedette.store.checkpoint import Checkpoint
from vedette.store.description import StoredField
from vedette.sweeps.confirmation import regridded


def terms_of(alarm: Alarm, spec: FieldSpec, column: Mapping[str, int]) -> str | None:
    """A digest of the settings that say what is normal for the alarm's sensors.

    Under other terms the alarm could end with nothing mended. None if no judge can follow it.
    """
    swept = alarm.kind in ("outlier", "edge")
    if (swept and not spec.sweep_ticks) or not all(name in column for name in alarm.sensors):
        return None
    table, sensors = spec.sensors, [column[name] for name in alarm.sensors]
    terms: list[object] = []
    if alarm.kind != "silent":
        terms += [table.kinds[sensor] for sensor in sensors]
    if alarm.kind == "range":
        terms += [table.low[sensors].tolist(), table.high[sensors].tolist()]
    if swept:
        terms += [(table.stations[sensor], table.quantities[sensor]) for sensor in sensors]
    if alarm.kind in KINDS_WITH_A_LEVEL:
        terms += [spec.history.digest if spec.history else spec.learn_ticks, spec.timezone]
    return hashlib.sha256(json.dumps(terms).encode()).hexdigest()[:16]


class Handover:
    """The episodes of the detector and of sweeps, without the evidence that was the old model's."""

    def __init__(self, field: StoredField, saved: Checkpoint) -> None:
        self._field = field
        detection, sweeper = saved.part("detection"), saved.part("sweeper")
        own = {key: detection.values.get(key) for key in ("episodes", "open", "heirs")}
        self._detection = {key: value for key, value in own.items() if value}
        swept = [record for record, _ in sweeper.values.get("open", [])]
        self._sweeper = regridded(sweeper, field) if swept else None
        records = [*self._detection.get("open", []), *swept]
        self.open_alarms = [Alarm.from_record(record) for record in records]

    def checkpoint(self) -> Checkpoint:
        return Checkpoint.of(
            {},
            detection=Checkpoint(self._detection, {}) if self._detection else None,
            sweeper=self._sweeper,
        )

    def drop(self, alarm: Alarm) -> None:
        """Its episode is still handed over, for the new judge to end in its own way."""
        self.open_alarms.remove(alarm)

    def as_told(self, health: Alarm) -> Alarm:
        """A health alarm under the id and tick of the alarm that it took over, if it did."""
        if not (heir := self._detection.get("heirs", {}).get(health.id)):
            return health
        return replace(health, id=heir[0], tick=heir[1], time_ms=self._field.time_of(heir[1]))
