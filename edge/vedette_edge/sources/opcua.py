"""The "opcua" source: the values of OPC UA nodes, through asyncua."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from threading import Thread
from typing import Self

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.uaerrors import UaError

from vedette_edge.sources import DEFAULT_TIMEOUT, sensor_tables
from vedette_edge.sources.opcua_security import SECURITY_KEYS, Security
from vedette_edge.table import Table

# asyncua logs each failed request. The hub logs a failure when it begins and ends.
logging.getLogger("asyncua").setLevel(logging.CRITICAL)


class OpcUaSource:
    """Its event loop runs between reads too, to keep the session alive."""

    def __init__(
        self, url: str, nodes: Mapping[str, ua.NodeId], timeout: float, security: Security | None
    ) -> None:
        self._security = security
        self.sensors = tuple(nodes)
        self._url, self._nodes, self._timeout = url, nodes, timeout
        self._loop: asyncio.AbstractEventLoop | None = None
        self._client: Client | None = None

    @classmethod
    def from_config(cls, table: Table) -> Self:
        tables = sensor_tables(table, ("url", *SECURITY_KEYS), ("node",))
        url = table.text("url", '"opc.tcp://plc-1:4840"')
        if "@" in url or not url.startswith("opc.tcp://"):  # not echoed: it may hold a password
            raise table.error("url", "is wrong; expected opc.tcp://HOST:PORT, with no user")
        nodes = {sensor: _node(sensor, own) for sensor, own in tables.items()}
        secure = any(key in table for key in SECURITY_KEYS)
        security = Security.from_config(table) if secure else None
        return cls(url, nodes, table.seconds("timeout", DEFAULT_TIMEOUT), security)

    def read(self, sensors: Sequence[str], tick: int) -> Mapping[str, float | str]:
        if self._loop is None:
            self._loop = asyncio.new_event_loop()
            Thread(target=_serve, args=[self._loop], name=self._url, daemon=True).start()
        return asyncio.run_coroutine_threadsafe(self._read(sensors), self._loop).result()

    def close(self) -> None:
        if loop := self._loop:
            asyncio.run_coroutine_threadsafe(self._disconnect(), loop).result()
            loop.call_soon_threadsafe(loop.stop)

    async def _read(self, sensors: Sequence[str]) -> Mapping[str, float | str]:
        try:
            async with asyncio.timeout(self._timeout):
                if self._client is None:
                    self._client = Client(self._url, self._timeout)
                    if self._security:
                        await self._security.apply(self._client)
                    await self._client.connect()
                nodes = [self._client.get_node(self._nodes[sensor]) for sensor in sensors]
                results = await self._client.read_attributes(nodes)
            return dict(zip(sensors, map(_value, results), strict=True))
        except Exception as error:  # asyncua raises plain Exception too
            await self._disconnect()
            late = isinstance(error, TimeoutError)
            reason = f"no answer within {self._timeout:g} s" if late else str(error) or repr(error)
            return dict.fromkeys(sensors, f"{self._url}: {reason}")

    async def _disconnect(self) -> None:
        """Servers allow few sessions, so hand this one back if the server still listens."""
        if client := self._client:
            self._client = None
            with suppress(Exception):
                await asyncio.wait_for(client.disconnect(), self._timeout)
            with suppress(Exception):
                client.disconnect_socket()
            # This loop serves one client, so any other task is one that it left behind.
            for task in asyncio.all_tasks() - {asyncio.current_task()}:
                task.cancel()


def _serve(loop: asyncio.AbstractEventLoop) -> None:
    loop.run_forever()
    loop.close()


def _node(sensor: str, table: Table) -> ua.NodeId:
    example = '"ns=2;s=Tank.Level"'
    try:
        return ua.NodeId.from_string(table.text("node", example).replace("{sensor}", sensor))
    except UaError:
        raise table.expected("node", f"a node id such as {example}") from None


def _value(result: ua.DataValue) -> float | str:
    if result.StatusCode is not None and not result.StatusCode.is_good():
        return f"status {result.StatusCode.name}"
    value = result.Value.Value if result.Value else None
    return float(value) if isinstance(value, int | float) else f"{value!r:.60} is not a number"
