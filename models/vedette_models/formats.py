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


def _baseline_2(saved: Saved) -> Saved:
    """The two daily harmonics become a routine's table. There are no quantiles, so a detector
    judges such a baseline by its likelihood ratios alone, and its old threshold still holds.
    """
    sensors, cycle = len(saved["loadings"]), saved.pop("cycle")
    none = routine = np.zeros((0, 0, sensors), np.float32)
    if cycle.size:
        slots = min(int(np.ceil(saved["period"])), 288)
        angles = 2 * np.pi * np.outer(np.arange(slots) / slots, [1, 2])
        routine = (np.hstack([np.sin(angles), np.cos(angles)]) @ cycle.T)[None].astype(np.float32)
    return saved | {
        "groups": np.zeros(sensors, np.int64),
        "restless": saved["restless"].reshape(1),
        "routine": routine,
        "noise_routine": none,
        "clock_changes": np.zeros((2, 0)),
        "quantiles": np.zeros((0, 4, 2, 3), np.float32),
    }


def _detector_2(saved: Saved) -> Saved:
    """What version 2 added starts afresh. `Detector.restore` keeps its own for an empty array.

    It also turns `gram` into `reads`, which takes the detector's patterns.
    """
    added = "level level_doubt extra_noise offset ticks sensors values quantiles habits"
    added += " bursts burst lasting tolerance field leeway evidence_diffuse"
    return saved | dict.fromkeys(added.split(), np.zeros(0))


def _habits_2(saved: Saved) -> Saved:
    """No sensor is known to sleep, and none is judged to flap."""
    return saved | {
        "miss_share": np.full(len(saved["misses"]), np.nan),
        "sleepers": np.zeros(0, np.int64),
        "sleep": np.zeros((0, 0, 0), np.float32),
        "longest_sleep": np.zeros(0),
    }


BASELINE = Format(
    "baseline",
    _same("loadings noise_sd mean log_offset period next_tick restless")
    | _same("routine noise_routine clock_changes quantiles groups")
    | _same("score_memory own_share own_memory tail spread wander unit")
    | {"crept": "level_drift", "swollen": "noise_growth"},
    migrations=(_baseline_2,),
)
# A baseline's held-out blocks are saved with it, as block0_loadings and so on.
BLOCK = Format(
    "block of a baseline",
    _same("loadings score_memory wander readings start"),
    migrations=(lambda saved: saved | {"start": np.array(0)},),
)
# The attributes are paths from a `Detector`. Its state also has the keys `random` and `now`.
DETECTOR = Format(
    "detector",
    {key: f"_posterior.{key}" for key in _same("reads match inclusion size variance")}
    | {key: f"_track.{key}" for key in _same("scores covariance tick own own_variance")}
    | {key: f"_track.{key}" for key in _same("absorbed read_at level level_doubt extra_noise")}
    | {
        f"evidence_{key}": f"_evidence.{key}"
        for key in _same("ratios total waited restless diffuse")
    }
    | {key: f"_schedule.{key}" for key in _same("held trust waited plan")}
    | {
        key: f"_novelty.{key}"
        for key in _same("quantiles habits bursts burst lasting tolerance field leeway")
    }
    | {key: f"_recent.{key}" for key in _same("ticks sensors values")}
    | {"offset": "_offset"},
    migrations=(_detector_2,),
)
LIMITS = Format("limits", _same("possible plausible moving seen"))
# The keys of `LIMITS` are saved among these.
HABITS = Format(
    "habits",
    _same("surprise calm_surprise usual_hold longest_hold alone frozen_at")
    | {key: f"gaps.{key}" for key in _same("longest_gap misses miss_share")}
    | {key: f"gaps.{key}" for key in _same("sleepers sleep longest_sleep")},
    migrations=(_habits_2,),
)
SIGNALS = Format("signals", _same("kinds band turn direction follows"))
NORMALS = Format("normals", _same("log_offset gains cycle scale steps"))

# Open episodes are saved as JSON inside a field's checkpoint, whose version covers them.
EPISODE = _same("started grew busy review relapses standing size changing")
SUSPECT = _same(
    "sensor size departure sudden base base_size held level recovered off_readings level_calm "
    "noise_calm readings latest quick slow variance usual low high value repeats"
)
