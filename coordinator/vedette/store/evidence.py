"""The detector's statistic and threshold at each tick: the zarr array FIELD/evidence/value."""

from collections.abc import Mapping

import numpy as np
import zarr
from numpy.typing import NDArray

from vedette.store.files import DurableStore
from vedette.store.layout import Store

CHUNK_TICKS = 2**14


class EvidenceWriter:
    """The caller holds the field's lock."""

    def __init__(self, store: Store, field: str) -> None:
        group = zarr.open_group(DurableStore(store.readings), path=f"{field}/evidence", mode="a")
        if "value" not in group:
            group.create_array(
                "value",
                shape=(0, 2),
                chunks=(CHUNK_TICKS, 2),
                dtype="float32",
                fill_value=np.nan,
                dimension_names=("tick", "statistic_threshold"),
            )
        self._value = zarr.open_array(group.store, path=f"{group.path}/value")

    def write(self, by_tick: Mapping[int, tuple[float, float]]) -> None:
        if not by_tick:
            return
        if max(by_tick) >= self._value.shape[0]:  # a chunk at a time, so that it is seldom
            self._value.resize(((max(by_tick) // CHUNK_TICKS + 1) * CHUNK_TICKS, 2))
        self._value.oindex[np.array(list(by_tick)), :] = np.array(list(by_tick.values()))


def read_evidence(store: Store, field: str, ticks: range) -> NDArray[np.float64]:
    """Ticks x (statistic, threshold); NaN where the detector was not running."""
    value = zarr.open_array(store.readings, path=f"{field}/evidence/value", mode="r")
    found, stored = np.full((len(ticks), 2), np.nan), np.asarray(value[ticks.start : ticks.stop])
    found[: len(stored)] = stored
    return found
