"""How the models are saved: each one's keys, its version, and its migrations.

Saved data outlives the code, so no key is derived from an attribute's name. To add or change a
key, edit the table and append a migration, which raises the version by one.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from vedette_models.arrays import AnyArray

Saved = dict[str, AnyArray]


@dataclass(frozen=True)
class Format:
    name: str  # for errors
    keys: Mapping[str, str]  # each stored key, and the attribute that it holds
    migrations: tuple[Callable[[Saved], Saved], ...] = ()  # the first takes version 1 to 2

    @property
    def version(self) -> int:
        return 1 + len(self.migrations)

    def pack(self, thing: object) -> Saved:
        arrays = {key: np.asarray(attrgetter(name)(thing)) for key, name in self.keys.items()}
        return self.stamped(arrays)

    def stamped(self, arrays: Saved) -> Saved:
        return arrays | {"version": np.array(self.version)}

    def upgraded(self, arrays: Mapping[str, AnyArray]) -> Saved:
        """The same in the current version. Arrays with no version are of version 1."""
        saved = dict(arrays)
        version = int(saved.pop("version", 1))
        if version > self.version:
            raise ValueError(
                f"the saved {self.name} is of version {version}, and this Vedette reads up to "
                f"{self.version}; upgrade Vedette"
            )
        try:
            for migrate in self.migrations[version - 1 :]:
                saved = migrate(saved)
        except KeyError as error:
            raise ValueError(f"the saved {self.name} lacks {error}") from None
        return saved

    def unpack(self, arrays: Mapping[str, AnyArray]) -> dict[str, Any]:
        """Each attribute's value. An array with no dimensions becomes a plain number."""
        saved = self.upgraded(arrays)
        if missing := [key for key in self.keys if key not in saved]:
            raise ValueError(f"the saved {self.name} lacks {missing[0]!r}")
        values = {name: np.array(saved[key]) for key, name in self.keys.items()}
        return {name: value if value.ndim else value.item() for name, value in values.items()}


def _same(keys: str) -> dict[str, str]:
    """Keys that hold the attributes of the same names."""
    return {key: key for key in keys.split()}


BASELINE = Format(
    "baseline",
    _same("loadings noise_sd mean log_offset cycle period next_tick restless")
    | _same("score_memory own_share own_memory tail spread wander unit")
    | {"crept": "level_drift", "swollen": "noise_growth"},
)
# A baseline's held-out blocks are saved with it, as block0_loadings and so on.
BLOCK = Format("block of a baseline", _same("loadings score_memory wander readings"))
# The attributes are paths from a `Detector`. Its state also has the keys `random` and `now`.
DETECTOR = Format(
    "detector",
    {key: f"_posterior.{key}" for key in _same("gram match inclusion size variance")}
    | {key: f"_track.{key}" for key in _same("scores covariance tick own own_variance")}
    | {key: f"_track.{key}" for key in _same("absorbed read_at")}
    | {f"evidence_{key}": f"_evidence.{key}" for key in _same("ratios total waited restless")}
    | {key: f"_schedule.{key}" for key in _same("held trust waited plan")},
)
LIMITS = Format("limits", _same("possible plausible moving seen"))
# The keys of `LIMITS` are saved among these.
HABITS = Format(
    "habits",
    _same("surprise calm_surprise usual_hold longest_hold alone frozen_at longest_gap misses"),
)
NORMALS = Format("normals", _same("log_offset gains cycle scale steps"))

# Open episodes are saved as JSON inside a field's checkpoint, whose version covers them.
EPISODE = _same("started grew busy review spreads relapses")
SUSPECT = _same("sensor size departure square readings level_calm noise_calm held")
