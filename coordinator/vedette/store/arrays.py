"""Arrays in a store: zarr's groups on any `Place`, and small sets of arrays as .npz files."""

import asyncio
import io
from collections.abc import AsyncIterator, Container, Iterable, Mapping
from contextvars import ContextVar
from typing import Any, Literal

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.abc.store import ByteRequest, RangeByteRequest, Store, SuffixByteRequest
from zarr.core.buffer import Buffer, BufferPrototype

from vedette.store.place import Place, required

Arrays = Mapping[str, NDArray[Any]]
Buffers = list[Buffer | None]

# A write decodes and encodes the chunks that it touches, so they must be small.
CHUNK_CELLS = 2**18
MIN_CHUNK_ROWS = 64
CHUNK_COLUMNS = (16, 4096)  # a small field may grow
FILE_COLUMNS = 4 * CHUNK_COLUMNS[1]

# zarr reads a shard's index and then its chunks, one task to a shard. If the shard were read twice,
# it could be replaced in between.
_shard: ContextVar[bytes | None] = ContextVar("shard")


def save_arrays(place: Place, arrays: Arrays) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    place.write(buffer.getvalue())


def load_arrays(place: Place) -> dict[str, NDArray[Any]]:
    return dict(np.load(io.BytesIO(required(place))))


def open_group(place: Place, path: str, mode: Literal["r", "r+", "a"] = "r") -> zarr.Group:
    store = _ZarrStore(place, read_only=mode == "r")
    return zarr.open_group(store, path=path, mode=mode, zarr_format=3, use_consolidated=False)


def open_array(place: Place, path: str, mode: Literal["r", "r+"] = "r") -> zarr.Array[Any]:
    store = _ZarrStore(place, read_only=mode == "r")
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


class _ZarrStore(Store):
    supports_writes = supports_deletes = supports_listing = True

    def __init__(self, place: Place, read_only: bool) -> None:
        super().__init__(read_only=read_only)
        self._place = place

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ZarrStore) and other._place == self._place

    def __str__(self) -> str:
        return str(self._place)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if isinstance(byte_range, RangeByteRequest):
            content, part = _shard.get(), slice(byte_range.start, byte_range.end)
        else:
            content, part = await asyncio.to_thread((self._place / key).read), slice(None)
        if isinstance(byte_range, SuffixByteRequest):
            _shard.set(content)
            part = slice(-byte_range.suffix, None)
        return None if content is None else prototype.buffer.from_bytes(content[part])

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> Buffers:
        raise NotImplementedError("zarr's arrays and groups do not call this")

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread((self._place / key).stamp) is not None

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        await asyncio.to_thread((self._place / key).write, value.to_bytes())

    async def delete(self, key: str) -> None:
        self._check_writable()
        await asyncio.to_thread((self._place / key).delete)

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for path in await asyncio.to_thread((self._place / prefix).files):
            yield f"{prefix.rstrip('/')}/{path}".lstrip("/")

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread((self._place / prefix).names):
            yield name
