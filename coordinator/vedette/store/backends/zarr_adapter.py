"""Lets zarr keep its files in any `Place`."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextvars import ContextVar

from zarr.abc.store import ByteRequest, RangeByteRequest, Store, SuffixByteRequest
from zarr.core.buffer import Buffer, BufferPrototype

from vedette.store.backends.place import Place

Buffers = list[Buffer | None]
# zarr reads a shard's index and then its chunks, one task to a shard. If the shard were read twice,
# it could be replaced in between.
_shard: ContextVar[bytes | None] = ContextVar("shard")


class ZarrAdapter(Store):
    supports_writes = supports_deletes = supports_listing = True

    def __init__(self, place: Place, read_only: bool) -> None:
        super().__init__(read_only=read_only)
        self._place = place

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ZarrAdapter) and other._place == self._place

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
