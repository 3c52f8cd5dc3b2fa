"""Arrays in a store: zarr's groups on any `Place`, and small sets of arrays as .npz files."""

import io
from collections.abc import Container, Mapping
from typing import Any, Literal

import numpy as np
import zarr
from numpy.typing import NDArray

from vedette.store.backends.place import Place, required
from vedette.store.backends.zarr_adapter import ZarrAdapter

Arrays = Mapping[str, NDArray[Any]]

# A write decodes and encodes the chunks that it touches, so they must be small.
CHUNK_CELLS = 2**18
MIN_CHUNK_ROWS = 64
CHUNK_COLUMNS = (16, 4096)  # a small field may grow
FILE_COLUMNS = 4 * CHUNK_COLUMNS[1]


def save_arrays(place: Place, arrays: Arrays) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    place.write(buffer.getvalue())


def load_arrays(place: Place) -> dict[str, NDArray[Any]]:
    return dict(np.load(io.BytesIO(required(place))))


def open_group(place: Place, path: str, mode: Literal["r", "r+", "a"] = "r") -> zarr.Group:
    store = ZarrAdapter(place, read_only=mode == "r")
    return zarr.open_group(store, path=path, mode=mode, zarr_format=3, use_consolidated=False)


def open_array(place: Place, path: str, mode: Literal["r", "r+"] = "r") -> zarr.Array[Any]:
    store = ZarrAdapter(place, read_only=mode == "r")
    return zarr.open_array(store, path=path, mode=mode, zarr_format=3)


def tiling(width: int, least_rows: int, most_rows: int) -> dict[str, Any]:
    """The `chunks` and `shards` of a table, so that no file holds fewer than `least_rows`."""
    columns = int(np.clip(width, *CHUNK_COLUMNS))
    rows = int(np.clip(CHUNK_CELLS // columns, MIN_CHUNK_ROWS, most_rows))
    if rows >= least_rows:
        return {"chunks": (rows, columns)}
    shape = -(-least_rows // rows) * rows, min(-(-width // columns) * columns, FILE_COLUMNS)
    return {"chunks": (rows, columns), "shards": shape}


def file_shape(array: zarr.Array[Any]) -> tuple[int, ...]:
    return array.shards or array.chunks


def file_rows(array: Place) -> list[int]:
    """Which rows of its grid of files a table has, counted from 0."""
    return sorted(int(name) for name in (array / "c").names() if name.isdecimal())


def drop_files(array: Place, rows: Container[int]) -> None:
    """Delete those rows of a table's grid of files. Their cells then read as unwritten."""
    for row in filter(rows.__contains__, file_rows(array)):
        for name in (folder := array / "c" / str(row)).names():
            (folder / name).delete()
