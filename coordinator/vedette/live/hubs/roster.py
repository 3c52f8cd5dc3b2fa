"""Which hub reads which sensor."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from vedette.sensors import SensorTable


class Roster:
    """The sensor table may name a sensor's hub. Where it does not, the sensor is asked of every
    hub that is online, and belongs to the first that gives a value until that hub goes offline.
    """

    def __init__(self, sensors: SensorTable) -> None:
        self._active = sensors.active.tolist()
        self._named = sensors.hubs
        self._owners = list(sensors.hubs)
        self._last_owners = list(sensors.hubs)
        self._last_sizes = Counter(sensors.hubs)
        self._members: dict[str, NDArray[np.int64]] = {}
        self._sizes: dict[str, int] = {}
        self._recount()
        self._named_sizes = dict(self._sizes)
        self.column = {sensors.ids[column]: column for column in self._active}
        self.online: set[str] = set()

    def announce(self, hub: str, online: bool) -> None:
        if online:
            self.online.add(hub)
            return
        self.online.discard(hub)
        if self._sizes.get(hub, 0) == self._named_sizes.get(hub, 0):
            return  # it has claimed nothing
        self._owners = [
            named if owner == hub else owner
            for owner, named in zip(self._owners, self._named, strict=True)
        ]
        self._recount()

    def last_owners(self) -> set[str]:
        return {hub for hub, size in self._last_sizes.copy().items() if hub and size}

    def hubs(self) -> list[str]:
        candidates = self.online if self._sizes.get("") else set()
        return sorted({*self._sizes, *candidates} - {""})

    def has_sensors(self, hub: str) -> bool:
        return self._sizes.get(hub, 0) > 0

    def owner(self, column: int) -> str:
        return self._owners[column]

    def last_owner(self, column: int) -> str:
        """The same, but it outlasts the hub going offline."""
        return self._last_owners[column]

    def members(self, hub: str) -> NDArray[np.int64]:
        if hub not in self._members:
            self._members[hub] = np.flatnonzero([owner == hub for owner in self._last_owners])
        return self._members[hub]

    def claim(self, hub: str, column: int) -> bool:
        """Whether a value for this sensor may come from this hub."""
        if not self._owners[column]:
            self._last_sizes[self._last_owners[column]] -= 1
            self._last_sizes[hub] += 1
            self._owners[column] = self._last_owners[column] = hub
            self._members.clear()
            self._sizes[""] -= 1
            self._sizes[hub] = self._sizes.get(hub, 0) + 1
        return self._owners[column] == hub

    def own_columns(self, hub: str, sensors: Iterable[str]) -> list[int] | None:
        """The sensors' columns, if the hub already owns every one."""
        try:
            columns = list(map(self.column.__getitem__, sensors))
        except KeyError:
            return None
        return columns if set(map(self._owners.__getitem__, columns)) == {hub} else None

    def split(self, columns: NDArray[np.int64]) -> dict[str, list[int]]:
        """Each hub's part of a plan, which may be empty."""
        parts: dict[str, list[int]] = {hub: [] for hub in ["", *self.hubs()]}
        owners = self._owners
        for column in columns.tolist():
            parts[owners[column]].append(column)
        unclaimed = parts.pop("")
        for hub in self.online & parts.keys():
            parts[hub] += unclaimed
        return parts

    def shares(self, budget: int) -> dict[str, int]:
        """The budget, split in proportion to the hubs' sensors. The shares never sum to more."""
        shares, sensors, given = {}, 0, 0
        for hub in self.hubs():
            sensors += self._sizes.get(hub, 0)
            shares[hub] = round(budget * sensors / len(self._active)) - given
            given += shares[hub]
        return shares

    def _recount(self) -> None:
        self._sizes = Counter(self._owners[column] for column in self._active)
