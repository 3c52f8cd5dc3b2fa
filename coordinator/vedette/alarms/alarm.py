"""An alarm: one episode that a person should look at."""

import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from vedette.spans import format_time
from vedette.store.formats import ALARM, as_record
from vedette.wording import figures

if TYPE_CHECKING:
    from vedette.store.description import StoredField

HEALTH_KINDS = ("range", "stuck", "silent")  # the sensor is at fault, and not what it measures
CONDITIONS = ("active", "standing", "cleared", "superseded")
SEVERITIES = ("low", "medium", "high")  # in rising order


@dataclass(frozen=True)
class Alarm:
    """As a field knows it. Each time it changes, the field commits the whole of it as an event."""

    id: str
    field: str
    kind: str
    tick: int
    time_ms: int
    sensors: tuple[str, ...]  # most suspect first
    sizes: tuple[float | None, ...]  # how far each has moved, in its own unit
    units: tuple[str, ...]
    cleared_ms: int | None = None  # when its sensors were normal again
    hub: str | None = None  # for `silent`: the hubs that have gone quiet altogether
    standing: bool = False  # it has stopped changing, and is judged from its new level
    whole_field: bool = False  # its sensors moved together, so sizes are from their routine
    severity: str = "medium"
    superseded: bool = False  # it was ended at `cleared_ms` by a change of settings

    @property
    def condition(self) -> str:
        if self.cleared_ms is not None:
            return "superseded" if self.superseded else "cleared"
        return "standing" if self.standing else "active"

    def to_record(self) -> dict[str, Any]:
        return as_record(self, ALARM)

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        listed: dict[str, Any] = {
            name: tuple(record[name]) for name in ("sensors", "sizes", "units")
        }
        return cls(**(record | listed))

    def describe(self, most: int = 3) -> str:
        """For example: t17 +2.1 °C, t18 +1.4 °C and 3 more."""
        parts = [_moved(*one) for one in zip(self.sensors, self.sizes, self.units, strict=True)]
        rest = f" and {len(parts) - most} more" if len(parts) > most else ""
        hub = f"hub {self.hub}: " if self.hub else ""
        return hub + ", ".join(parts[:most]) + rest

    def to_json(self, state: str) -> dict[str, Any]:
        """The public form."""
        return {
            "id": self.id,
            "field": self.field,
            "kind": self.kind,
            "tick": self.tick,
            "time": format_time(self.time_ms),
            "sensors": list(self.sensors),
            "sizes": list(self.sizes),
            "units": list(self.units),
            "cleared": None if self.cleared_ms is None else format_time(self.cleared_ms),
            "condition": self.condition,
            "severity": self.severity,
            "state": state,
            "hub": self.hub,
        }


def _moved(sensor: str, size: float | None, unit: str) -> str:
    if size is None:
        return sensor
    has_unit = sensor.endswith((f"({unit})", f"[{unit}]"))
    return f"{sensor} {figures(size, '+')} {'' if has_unit else unit}".rstrip()


def new_alarm(
    field: "StoredField", kind: str, tick: int, sensors: Sequence[int], sizes: Sequence[float]
) -> Alarm:
    """The same cause always gives the same id, so an event can be copied any number of times."""
    table, time_ms = field.sensors, field.time_of(tick)
    ids = tuple(table.ids[sensor] for sensor in sensors)
    cause = json.dumps([field.name, kind, time_ms, ids[:1]])
    return Alarm(
        id=hashlib.sha256(cause.encode()).hexdigest()[:12],
        field=field.name,
        kind=kind,
        tick=tick,
        time_ms=time_ms,
        sensors=ids,
        sizes=tuple(float(size) if math.isfinite(size) else None for size in sizes),
        units=tuple(table.units[sensor] for sensor in sensors),
    )
