"""The detector's statistic and threshold at each tick: the zarr array FIELD/evidence/value."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from vedette.store.arrays import open_array, open_group
from vedette.store.layout import Store
from vedette.store.log import Log

CHUNK_TICKS = 2**14


class EvidenceWriter:
    def __init__(self, store: Store, field: str) -> None:
        group = open_group(store.readings, f"{field}/evidence", "a")
        if "value" not in group:
            group.create_array(
                "value",
                shape=(0, 2),
                chunks=(CHUNK_TICKS, 2),
                dtype="float32",
                fill_value=np.nan,
                dimension_names=("tick", "statistic_threshold"),
            )
        self._value = open_array(store.readings, f"{field}/evidence/value", "r+")

    def write(self, by_tick: Mapping[int, tuple[float, float]]) -> None:
        if not by_tick:
            return
        if max(by_tick) >= self._value.shape[0]:  # a chunk at a time, so that it is seldom
            self._value.resize(((max(by_tick) // CHUNK_TICKS + 1) * CHUNK_TICKS, 2))
        self._value.oindex[np.array(list(by_tick)), :] = np.array(list(by_tick.values()))


def read_evidence(store: Store, field: str, ticks: range) -> NDArray[np.float64]:
    """Ticks x (statistic, threshold); NaN where the detector was not running."""
    pages = Log(store, field).unflushed()
    value = open_array(store.readings, f"{field}/evidence/value")
    found, stored = np.full((len(ticks), 2), np.nan), np.asarray(value[ticks.start : ticks.stop])
    found[: len(stored)] = stored
    for page in pages:
        for tick in page.evidence.keys() & ticks:
            found[tick - ticks.start] = page.evidence[tick]
    return found
