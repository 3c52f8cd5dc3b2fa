"""What kind of signal each of a field's sensors gives, and which sensors are peers."""

from dataclasses import dataclass

import numpy as np

from vedette.sensors import SensorTable
from vedette.wording import list_some
from vedette_models.arrays import Floats, Indices, Mask
from vedette_models.health import alike
from vedette_models.health.columns import peer_groups
from vedette_models.health.kinds import learn_kinds
from vedette_models.signals import KINDS, LEVEL, UNSET

ALIKE_SAMPLE = 200  # sensors


@dataclass(frozen=True)
class Kinds:
    """One entry per sensor."""

    kinds: Indices
    bursty: Mask
    groups: Indices  # equal for peers, and -1 for a sensor with none


def kinds_of(table: SensorTable, history: Floats) -> Kinds:
    """As the sensor table says, and otherwise as the history shows."""
    given = np.array([KINDS.index(kind) if kind else UNSET for kind in table.kinds])
    groups, named = quantity_labels(table, history), np.array(table.quantities) != ""
    kinds, bursty = learn_kinds(history, given, peer_groups(groups), named)
    return Kinds(kinds, bursty, np.where(named | (kinds == LEVEL), groups, -1))


def describe_kinds(table: SensorTable, history: Floats) -> list[str]:
    """Notes for the user: a line for each kind of signal that the field has."""
    kinds, ids = kinds_of(table, history).kinds, np.array(table.ids)
    counts = (f"{np.sum(kinds == kind):,} {KINDS[kind]}" for kind in np.unique(kinds))
    return [f"kinds of signal: {', '.join(counts)} (overridden by `kind` in the sensor table)"] + [
        f"  {KINDS[kind]}: {list_some(ids[kinds == kind].tolist())}"
        for kind in np.unique(kinds)
        if kind != LEVEL
    ]


def quantity_labels(table: SensorTable, history: Floats) -> Indices:
    """Equal for peers. Sensors with no quantity are peers only if they evidently measure one."""
    quantities = np.array(table.quantities)
    labels = np.unique(quantities, return_inverse=True)[1]
    unnamed = np.flatnonzero(quantities == "")
    sample = unnamed[:: len(unnamed) // ALIKE_SAMPLE + 1]
    if len(unnamed) and not alike(history[:, sample]):
        labels[unnamed] = -1
    return labels
