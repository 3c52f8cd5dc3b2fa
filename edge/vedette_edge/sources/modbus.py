"""The "modbus" source: registers and bits over TCP or a serial line (RTU), through pymodbus."""

import logging
import os
import select
import socket
import struct
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import serial  # noqa: F401  pymodbus would notice that it is missing only with a traceback
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException, ModbusIOException

from vedette_edge.sources import DEFAULT_TIMEOUT, sensor_tables
from vedette_edge.table import Table

# pymodbus logs each failed request. The hub logs a failure when it begins and ends.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

FORMATS = {
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
}
READERS = {
    "holding": "read_holding_registers",
    "input": "read_input_registers",
    "coil": "read_coils",
    "discrete": "read_discrete_inputs",
}
BITS = ("coil", "discrete")
MAX_REGISTERS = 125  # in one request, by the Modbus specification
ILLEGAL_ADDRESS = 2
EXCEPTIONS = {
    1: "illegal function",
    ILLEGAL_ADDRESS: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    6: "device busy",
    10: "gateway path unavailable",
    11: "no answer from the device behind the gateway",
}
TCP_KEYS = ("host", "port")
SERIAL_KEYS = ("device", "baudrate", "parity", "stopbits")
POINT_KEYS = ("unit", "register", "address", "data_type", "word_order")


@dataclass(frozen=True, order=True)
class Point:
    """Where one sensor's number is, and how it is laid out."""

    unit: int
    register: str
    address: int
    format: str
    low_word_first: bool
    sensor: str

    @classmethod
    def from_config(cls, sensor: str, table: Table, least_unit: int) -> Self:
        register = table.choice("register", READERS, "holding")
        data_type = "uint16" if register in BITS else table.choice("data_type", FORMATS, "uint16")
        words = struct.calcsize(f">{FORMATS[data_type]}") // 2
        return cls(
            unit=table.integer("unit", least_unit, 255, default=1),
            register=register,
            address=table.integer("address", 0, 65536 - words),
            format=f">{FORMATS[data_type]}",
            low_word_first=table.choice("word_order", ("big", "little"), "big") == "little",
            sensor=sensor,
        )

    @property
    def end(self) -> int:
        return self.address + struct.calcsize(self.format) // 2

    def decode(self, words: Sequence[int], first: int) -> float:
        own = words[self.address - first : self.end - first]
        data = struct.pack(f">{len(own)}H", *(own[::-1] if self.low_word_first else own))
        return float(struct.unpack(self.format, data)[0])


def adjacent_runs(points: Iterable[Point]) -> list[list[Point]]:
    """The points that one request can fetch. A gap is never bridged: a read can have effects."""
    runs: list[list[Point]] = []
    end = 0
    for point in sorted(points):
        head = runs[-1][0] if runs else None
        if (
            head
            and (head.unit, head.register) == (point.unit, point.register)
            and point.address <= end
            and point.end - head.address <= MAX_REGISTERS
        ):
            runs[-1].append(point)
            end = max(end, point.end)
        else:
            runs.append([point])
            end = point.end
    return runs


class ModbusSource:
    def __init__(
        self, client: ModbusTcpClient | ModbusSerialClient, points: Iterable[Point], timeout: float
    ) -> None:
        self._client, self._timeout = client, timeout
        self._points = {point.sensor: point for point in points}
        self._quiet_until: dict[int, float] = {}  # by unit
        self.sensors = tuple(self._points)

    @classmethod
    def from_config(cls, table: Table) -> Self:
        rtu = "device" in table
        tables = sensor_tables(table, SERIAL_KEYS if rtu else TCP_KEYS, POINT_KEYS)
        timeout = table.seconds("timeout", DEFAULT_TIMEOUT)
        client: ModbusTcpClient | ModbusSerialClient
        if rtu:
            client = ModbusSerialClient(
                str(table.path("device", '"/dev/ttyUSB0"')),
                baudrate=table.integer("baudrate", 50, 12_000_000, default=9600),
                parity=table.choice("parity", ("N", "E", "O"), "N"),
                stopbits=table.integer("stopbits", 1, 2, default=1),
                timeout=timeout,
                retries=0,
            )
        else:
            host = table.text("host", '"plc-1", or a serial device = "/dev/ttyUSB0"')
            port = table.integer("port", 1, 65535, default=502)
            client = ModbusTcpClient(host, port=port, timeout=timeout, retries=0)
        # On a serial line, unit 0 is a broadcast.
        points = [Point.from_config(name, own, int(rtu)) for name, own in tables.items()]
        return cls(client, points, timeout)

    def batch_of(self, sensor: str) -> int:
        return self._points[sensor].unit

    def read(self, sensors: Sequence[str], tick: int) -> Mapping[str, float | str]:
        answers: dict[str, float | str] = {}
        try:
            for run in adjacent_runs(self._points[sensor] for sensor in sensors):
                answers |= self._read_run(run)
        except (ModbusException, OSError) as error:
            self.close()
            reason = f"{self._client.comm_params.host}: {error}"
            return {sensor: answers.get(sensor, reason) for sensor in sensors}
        return answers

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _read_run(self, run: Sequence[Point]) -> Mapping[str, float | str]:
        unit, register, first = run[0].unit, run[0].register, run[0].address
        count = max(point.end for point in run) - first
        silence = f"no answer from unit {unit} within {self._timeout:g} s"
        if time.monotonic() < self._quiet_until.get(unit, 0):
            raise TimeoutError(silence)
        self._connect()
        try:
            reply = getattr(self._client, READERS[register])(first, count=count, device_id=unit)
        except ModbusIOException:
            # An RTU reply does not name its request, so a late one would pass for the next.
            if isinstance(self._client, ModbusSerialClient):
                self._quiet_until[unit] = time.monotonic() + self._timeout
            raise TimeoutError(silence) from None
        if reply.isError():
            code = reply.exception_code
            if code == ILLEGAL_ADDRESS and len(run) > 1:  # one wrong address spoils the request
                return {k: v for point in run for k, v in self._read_run([point]).items()}
            reason = f"Modbus exception {code} ({EXCEPTIONS.get(code, 'unknown')}) from unit {unit}"
            return {point.sensor: reason for point in run}
        words = reply.bits[:count] if register in BITS else reply.registers
        if len(words) != count:
            raise OSError(f"unit {unit} sent {len(words)} values for a request of {count}")
        return {point.sensor: point.decode(words, first) for point in run}

    def _connect(self) -> None:
        """pymodbus only logs why it could not connect, so get the reason from the system."""
        client, line = self._client, self._client.comm_params
        if isinstance(client, ModbusTcpClient):
            if client.socket and not _is_idle(client.socket):
                self.close()
            if not client.socket:
                client.socket = socket.create_connection((line.host, line.port), self._timeout)
        elif not client.connect():
            os.close(os.open(line.host, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK))
            raise OSError("the port is in use, or does not take these line settings")


def _is_idle(connection: socket.socket) -> bool:
    """False if the device has hung up, as many do between ticks, or sent something unasked."""
    return not select.select([connection], [], [], 0)[0]
