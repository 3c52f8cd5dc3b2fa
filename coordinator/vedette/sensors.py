"""What is known about a field's sensors. Field actors load this, so it imports only numpy."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

# A slash within brackets or before one of these belongs to a unit, as in "wind m/s".
_UNIT_SLASH = re.compile(r"[(\[][^)\]]*/|/(?:s|min|h|d|m2|m²|m3|m³|l|L|kg)$")


@dataclass(frozen=True, eq=False)
class SensorTable:
    """One entry per sensor in every column. Text that was not given is ""."""

    ids: tuple[str, ...]
    stations: tuple[str, ...]
    quantities: tuple[str, ...]
    units: tuple[str, ...]
    hubs: tuple[str, ...]
    kinds: tuple[str, ...]  # of signal; "" leaves it to be learnt
    coordinates: NDArray[np.float64]  # sensors x 2, NaN where unknown
    geographic: bool  # coordinates are (lat, lon) in degrees, not (x, y)
    low: NDArray[np.float64]  # -inf where not given
    high: NDArray[np.float64]  # inf where not given
    covariates: Mapping[str, NDArray[np.float64]]
    retired: NDArray[np.bool_]  # in the store, but no longer in the user's table
    compositions: tuple[tuple[str, ...], ...] = ()  # of quantities that are parts of a whole

    def __len__(self) -> int:
        return len(self.ids)

    @classmethod
    def of(
        cls,
        ids: Sequence[str],
        *,
        stations: Sequence[str] | None = None,
        quantities: Sequence[str] | None = None,
        units: Sequence[str] | None = None,
        hubs: Sequence[str] | None = None,
        kinds: Sequence[str] | None = None,
        coordinates: ArrayLike | None = None,
        geographic: bool = False,
        low: ArrayLike | None = None,
        high: ArrayLike | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
    ) -> Self:
        """A table with defaults for every column that is not given."""

        def text(column: Sequence[str] | None) -> tuple[str, ...]:
            if column is not None and len(column) != len(ids):
                raise ValueError(f"a column has {len(column)} entries for {len(ids)} sensors")
            return ("",) * len(ids) if column is None else tuple(column)

        def numbers(column: ArrayLike | None, default: float, *shape: int) -> NDArray[np.float64]:
            given = default if column is None else column
            return np.full((len(ids), *shape), given, dtype=np.float64)

        return cls(
            ids=tuple(ids),
            stations=text(stations),
            quantities=text(quantities),
            units=text(units),
            hubs=text(hubs),
            kinds=text(kinds),
            coordinates=numbers(coordinates, np.nan, 2),
            geographic=geographic,
            low=numbers(low, -np.inf),
            high=numbers(high, np.inf),
            covariates={name: numbers(data, np.nan) for name, data in (covariates or {}).items()},
            retired=np.zeros(len(ids), bool),
        )

    @cached_property
    def active(self) -> NDArray[np.int64]:
        return np.flatnonzero(~self.retired)

    @cached_property
    def weights(self) -> NDArray[np.float64]:
        """How much each sensor counts in an alarm's severity, by the column `weight`, or else 1.

        A column of that name with text or a negative number in it is the user's own.
        """
        for name, given in self.covariates.items():
            if name.strip().casefold() == "weight" and not (given < 0).any():
                return np.where(np.isfinite(given), given, 1.0)
        return np.ones(len(self))

    @cached_property
    def hub_places(self) -> tuple[tuple[str, ...], NDArray[np.int64]]:
        """The hubs' names in order, and each sensor's place among them."""
        names, places = np.unique(self.hubs, return_inverse=True)
        return tuple(names.tolist()), places

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached, which would be read-only after Ray and recompile kernels."""
        return {column.name: getattr(self, column.name) for column in fields(self)}

    def named(self, name: str) -> list[str]:
        """The sensor of this id, or else those of the station of this name."""
        if name in self.ids:
            return [name]
        pairs = zip(self.ids, self.stations, strict=True)
        return [sensor for sensor, station in pairs if name and station == name]

    def distances(self, sensor: int) -> NDArray[np.float64]:
        """From this sensor to each, well enough to tell which are nearest. NaN if unknown."""
        here = self.coordinates[sensor]
        apart = flattened(self.coordinates, here) if self.geographic else self.coordinates - here
        return np.asarray(np.hypot(*apart.T))

    def after(self, stored: "SensorTable") -> "SensorTable":
        """This table in a store's order: sensors that it lacks are retired, and new ones last."""
        ids = tuple(dict.fromkeys(stored.ids + self.ids))
        row = {sensor: index for index, sensor in enumerate(stored.ids + self.ids)}
        rows = np.array([row[sensor] for sensor in ids])  # into the two tables, end to end

        def merged(old: Any, new: Any) -> NDArray[Any]:
            return np.asarray(np.concatenate([old, new])[rows])

        texts: dict[str, Any] = {
            name: tuple(merged(getattr(stored, name), getattr(self, name)).tolist())
            for name in ("stations", "quantities", "units", "kinds")
        }
        blank = np.full(len(stored), np.nan)
        return SensorTable(
            ids=ids,
            hubs=tuple(merged([""] * len(stored), self.hubs).tolist()),
            coordinates=merged(stored.coordinates, self.coordinates),
            geographic=self.geographic,
            low=merged(stored.low, self.low),
            high=merged(stored.high, self.high),
            covariates={name: merged(blank, data) for name, data in self.covariates.items()},
            retired=rows < len(stored),
            compositions=self.compositions,
            **texts,
        )


def split_id(sensor: str) -> tuple[str, str]:
    """The station and quantity in a sensor's id; the quantity is "" if it names none."""
    station, _, quantity = sensor.rpartition("/")
    if not station or not quantity or _UNIT_SLASH.search(sensor):
        return sensor, ""
    return station, quantity


def flattened(lat_lon: NDArray[np.float64], centre: ArrayLike | None = None) -> NDArray[np.float64]:
    """Places as (east, north) of `centre`, in degrees of latitude, so that both axes share a unit.

    The default centre is the middle of the places, which may be on the date line.
    """
    lat, lon = lat_lon.T
    if centre is None:
        centre = np.nanmean(lat), np.angle(np.nanmean(np.exp(1j * np.radians(lon))), deg=True)
    middle_lat, middle_lon = np.asarray(centre)
    east = ((lon - middle_lon + 180) % 360 - 180) * np.cos(np.radians(middle_lat))
    return np.column_stack([east, lat - middle_lat])
