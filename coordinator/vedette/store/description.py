"""What a field is: its sensors and its time grid. Saved so that a store explains itself."""

import json
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from vedette.sensors import SensorTable
from vedette.store.backends.place import required
from vedette.store.formats import FIELD, as_record
from vedette.store.layout import Store

_TEXT_COLUMNS = ("stations", "quantities", "units", "hubs", "kinds")


@dataclass(frozen=True)
class StoredField:
    name: str
    epoch: str  # random; tells hubs that tick numbers have started again
    start_ms: int
    tick_ms: int
    sensors: SensorTable

    def time_of(self, tick: int) -> int:
        return self.start_ms + tick * self.tick_ms

    def tick_at(self, time_ms: int) -> int:
        return (time_ms - self.start_ms) // self.tick_ms

    def save(self, store: Store) -> None:
        table = self.sensors
        sensors = {name: getattr(table, name) for name in ("ids", "geographic", *_TEXT_COLUMNS)}
        sensors |= {name: _listed(getattr(table, name)) for name in ("coordinates", "low", "high")}
        sensors["covariates"] = {name: _listed(v) for name, v in table.covariates.items()}
        sensors["retired"] = table.retired.tolist()
        sensors["compositions"] = table.compositions
        content = json.dumps(as_record(self, FIELD) | {"sensors": sensors}, allow_nan=False)
        (store.field(self.name) / "field.json").write(content.encode())

    @classmethod
    def load(cls, store: Store, name: str) -> Self:
        saved = json.loads(required(store.field(name) / "field.json"))
        sensors = saved.pop("sensors")
        sensors.setdefault("kinds", [""] * len(sensors["ids"]))  # format 1 has none
        table = SensorTable(
            ids=tuple(sensors["ids"]),
            geographic=sensors["geographic"],
            coordinates=_array(sensors["coordinates"], np.nan),
            low=_array(sensors["low"], -np.inf),
            high=_array(sensors["high"], np.inf),
            covariates={name: _array(v, np.nan) for name, v in sensors["covariates"].items()},
            retired=np.array(sensors["retired"], dtype=bool),
            compositions=tuple(map(tuple, sensors.get("compositions", ()))),
            **{name: tuple(sensors[name]) for name in _TEXT_COLUMNS},
        )
        return cls(sensors=table, **saved)


def _listed(values: NDArray[np.float64]) -> object:
    """JSON has no NaN or infinity, so they become null."""
    listed = values.astype(object)
    listed[~np.isfinite(values)] = None
    return listed.tolist()


def _array(listed: object, missing: float) -> NDArray[np.float64]:
    values = np.array(listed, dtype=np.float64)
    return np.where(np.isnan(values), missing, values)
