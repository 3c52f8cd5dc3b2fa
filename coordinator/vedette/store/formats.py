"""The keys of the records in a store, the version of its checkpoints, and their migrations.

The models' arrays have their own tables, in `vedette_models.formats`. Stored data outlives the
code, so no key here is derived from a class. To add or change a key of the checkpoint, edit its
table and append a migration. A key that is added to another record needs a default in its class.
"""

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import NDArray

from vedette.errors import InputError
from vedette.store.journal import Record

ALARM = (
    "id",
    "field",
    "kind",
    "tick",
    "time_ms",
    "sensors",
    "sizes",
    "units",
    "cleared_ms",
    "hub",
    "standing",
    "whole_field",
    "severity",
    "superseded",
)
FIELD = ("name", "epoch", "start_ms", "tick_ms")  # and `sensors`
SCOPE = ("fields", "patterns", "hub")  # of a silence, as is the next
SCHEDULE = ("start_ms", "until_ms", "every_ms", "zone", "ended_ms")
TOTALS = ("ticks", "learning_ticks", "planned", "stored", "link_bytes", "wake_ups")

# Each part of a checkpoint, and the class that writes it.
CHECKPOINT = {
    "next_tick": "FieldLoop",
    "totals": "Commits",
    "last_request": "Watch",
    "table": "Watch",
    "verdicts": "Watch",
    "early": "Watch",
    "terms": "Watch",
    "silences": "Silenced",
    "spans": "Spans",
    "history": "NewNormals",
    "shifts": "NewNormals",
    "health": "Health",
    "learner": "Learner",
    "detection": "ChangeJudge and Refitter",
    "sweeper": "Confirmation, Sweeper and Inspector",
}


def _checkpoint_2(values: Record, arrays: dict[str, NDArray[Any]]) -> None:
    """Episodes count the field's own ticks, and their suspects are measured anew.

    The refitted daily harmonics are dropped: the next refit learns a routine in their place.
    """
    arrays.pop("detection.adjusted.cycle", None)
    if not (detection := values.get("detection")):
        return
    episodes = detection["episodes"]
    first = min((e["started"] for e in episodes), default=0)
    first -= min((alarm["tick"] for alarm in detection["open"]), default=0)
    for episode in episodes:
        episode |= {key: episode[key] - first for key in ("started", "grew", "busy", "review")}
        episode["moved"] = []
        del episode["spreads"]
        episode["suspects"] = [
            {key: old[key] for key in ("sensor", "size", "departure", "held")}
            | {"recovered": not old["held"], "off_readings": old["readings"]}
            for old in episode["suspects"]
        ]
    detection["episodes"] = {"open": episodes}


# Each changes a checkpoint's values and arrays in place. The first takes version 1 to 2. A reader
# may have loaded only some of the arrays.
CHECKPOINT_MIGRATIONS: tuple[Callable[[Record, dict[str, NDArray[Any]]], None], ...] = (
    _checkpoint_2,
)
CHECKPOINT_VERSION = 1 + len(CHECKPOINT_MIGRATIONS)


def as_record(thing: object, keys: Sequence[str]) -> Record:
    return {key: getattr(thing, key) for key in keys}


def upgrade_checkpoint(version: int, values: Record, arrays: dict[str, NDArray[Any]]) -> None:
    if version > CHECKPOINT_VERSION:
        raise InputError(
            f"the store has a checkpoint of version {version}, and this Vedette reads up to "
            f"{CHECKPOINT_VERSION}; upgrade Vedette"
        )
    for migrate in CHECKPOINT_MIGRATIONS[version - 1 :]:
        migrate(values, arrays)
