"""Arrays in a store: zarr's groups on any `Place`, and small sets of arrays as .npz files."""

import io
import zipfile
import zlib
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
FILE_COLUMNS = 8 * CHUNK_COLUMNS[1]
# Deflate is quick on counts and flags, but slow on noisy floats, which it hardly shrinks. So an
# array of an .npz file is compressed only if its first cells shrink this many times.
SAMPLE_CELLS, LEAST_SHRINKING = 1024, 5


def save_arrays(place: Place, arrays: Arrays) -> None:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", compresslevel=1) as archive:
        for name, array in arrays.items():
            archive.compression = zipfile.ZIP_DEFLATED if _repetitive(array) else zipfile.ZIP_STORED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    place.write(buffer.getvalue())


def _repetitive(array: NDArray[Any]) -> bool:
    sample = array.flat[:SAMPLE_CELLS].tobytes()
    return LEAST_SHRINKING * len(zlib.compress(sample, 1)) < len(sample)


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
