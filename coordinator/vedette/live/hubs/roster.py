"""Which hub reads which sensor."""

from collections.abc import Mapping, Sequence
from itertools import repeat

import numpy as np

from vedette.live.hubs.packed import PackedValues
from vedette.sensors import SensorTable
from vedette_models.arrays import Floats, Indices
from vedette_models.jit import kernel


class Roster:
    """The sensor table may name a sensor's hub. Where it does not, the sensor is asked of every
    hub that is online, and belongs to the first that gives a value until that hub goes offline.
    """

    def __init__(self, sensors: SensorTable) -> None:
        self._active = sensors.active
        # The arrays hold hubs as their places in `_names`.
        names, self._named = sensors.hub_places
        self._names = list(names)
        self._place = {name: place for place, name in enumerate(names)}
        self._owners, self._last_owners = self._named.copy(), self._named.copy()
        self._sizes = self._count()
        self._named_sizes = dict(self._sizes)
        self.column = {sensors.ids[column]: column for column in self._active.tolist()}
        self.online: set[str] = set()
        # These two are kept until hubs or owners change.
        self._hubs: list[str] | None = None
        self._shares: dict[int, dict[str, int]] = {}  # by budget
        # Compiling must not fall in a tick.
        self.accepts("", self._active[:0], np.zeros(0))
        self.split(self._active[:0])

    def announce(self, hub: str, online: bool) -> None:
        if online:
            self.online.add(hub)
        else:
            self.online.discard(hub)
            if self._sizes.get(hub, 0) > self._named_sizes.get(hub, 0):  # it has claimed some
                self._owners = np.where(self._owners == self._place[hub], self._named, self._owners)
                self._sizes = self._count()
        self._note_change()

    def hubs(self) -> Sequence[str]:
        if self._hubs is None:
            candidates = self.online if self._sizes.get("") else set()
            self._hubs = sorted({*self._sizes, *candidates} - {""})
        return self._hubs

    def has_sensors(self, hub: str) -> bool:
        return self._sizes.get(hub, 0) > 0

    def owner(self, column: int) -> str:
        return str(self._names[self._owners[column]])

    def last_owners(self, columns: Indices) -> set[str]:
        """The hubs of these sensors, even if they have gone offline since."""
        places = np.flatnonzero(np.bincount(self._last_owners[columns]))
        return {self._names[place] for place in places.tolist()} - {""}

    def members(self, hub: str) -> Indices:
        return np.flatnonzero(self._last_owners == self._place.get(hub, -1))

    def claim(self, hub: str, column: int) -> bool:
        """Whether a value for this sensor may come from this hub."""
        if not self.owner(column):
            if hub not in self._place:
                self._place[hub] = len(self._names)
                self._names.append(hub)
            self._owners[column] = self._last_owners[column] = self._place[hub]
            self._sizes[""] -= 1
            self._sizes[hub] = self._sizes.get(hub, 0) + 1
            self._note_change()
        return self.owner(column) == hub

    def locate(self, values: Mapping[str, float]) -> tuple[Indices, Floats]:
        """The sensors' columns, with -1 for any that is unknown, and their values."""
        if isinstance(values, PackedValues):
            return values.places, values.array
        columns = np.fromiter(map(self.column.get, values, repeat(-1)), np.int64, len(values))
        return columns, np.fromiter(values.values(), np.float64, len(values))

    def accepts(self, hub: str, columns: Indices, values: Floats) -> bool:
        """Whether the hub already owns every one, and has given a number for each."""
        return _all_sound(self._owners, self._place.get(hub, -1), columns, values)

    def split(self, columns: Indices) -> dict[str, Indices]:
        """Each hub's part of a plan, which may be empty. `columns` ascend, and so do the parts."""
        ordered, ends = _by_owner(self._owners, len(self._names), columns)
        parts, start = dict.fromkeys(self.hubs(), columns[:0]), 0
        for name, end in zip(self._names, ends.tolist(), strict=True):
            if end > start:
                parts[name], start = ordered[start:end], end
        if (unclaimed := parts.pop("", None)) is not None:
            for hub in self.online & parts.keys():
                parts[hub] = np.union1d(parts[hub], unclaimed)
        return parts

    def shares(self, budget: int) -> Mapping[str, int]:
        """The budget, split in proportion to the hubs' sensors. The shares never sum to more."""
        if budget not in self._shares:
            shares, sensors, given = {}, 0, 0
            for hub in self.hubs():
                sensors += self._sizes.get(hub, 0)
                shares[hub] = round(budget * sensors / len(self._active)) - given
                given += shares[hub]
            self._shares[budget] = shares
        return self._shares[budget]

    def _note_change(self) -> None:
        self._hubs, self._shares = None, {}

    def _count(self) -> dict[str, int]:
        counts = np.bincount(self._owners[self._active]).tolist()
        return {name: count for name, count in zip(self._names, counts, strict=False) if count}


@kernel
def _all_sound(owners: Indices, hub: int, columns: Indices, values: Floats) -> bool:
    for i, column in enumerate(columns):
        if column < 0 or owners[column] != hub or np.isnan(values[i]):
            return False
    return True


@kernel
def _by_owner(owners: Indices, hubs: int, columns: Indices) -> tuple[Indices, Indices]:
    """A stable counting sort. Returns the columns, and where each hub's part of them ends."""
    ordered, places = columns.copy(), np.zeros(hubs + 1, np.int64)
    for column in columns:
        places[owners[column] + 1] += 1
    for hub in range(hubs):
        places[hub + 1] += places[hub]
    for column in columns:
        ordered[places[owners[column]]] = column
        places[owners[column]] += 1
    return ordered, places[:hubs]
