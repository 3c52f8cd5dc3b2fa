"""The "exec" source: runs a command for each sensor, which prints one number."""

import os
import selectors
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from vedette_edge.sources import DEFAULT_TIMEOUT, sensor_tables
from vedette_edge.table import Table

# What is kept of each output stream, so that a runaway command cannot fill the hub's memory.
MAX_OUTPUT_BYTES = 4096


@dataclass(frozen=True)
class CommandSource:
    sensors: Sequence[str]
    command: Sequence[str]
    folder: Path
    timeout: float = DEFAULT_TIMEOUT

    @classmethod
    def from_config(cls, table: Table) -> Self:
        return cls(
            sensors=tuple(sensor_tables(table, of_source=("command",))),
            command=table.texts("command", '["./read.sh", "{sensor}"]'),
            folder=table.folder,
            timeout=table.seconds("timeout", DEFAULT_TIMEOUT),
        )

    def batch_of(self, sensor: str) -> str:
        return sensor

    def read(self, sensors: Sequence[str], tick: int) -> Mapping[str, float | str]:
        return {sensor: self._read_one(sensor) for sensor in sensors}

    def _read_one(self, sensor: str) -> float | str:
        arguments = [argument.replace("{sensor}", sensor) for argument in self.command]
        try:
            result = _run(arguments, self.folder, self.timeout)
        except subprocess.TimeoutExpired:
            return f"no answer within {self.timeout:g} s"
        except OSError as error:
            return f"cannot run {arguments[0]}: {error.strerror}"
        if result.returncode:
            last_line = result.stderr.strip().rpartition("\n")[2]
            return f"exit status {result.returncode}: {last_line}".removesuffix(": ")
        try:
            return float(result.stdout)
        except ValueError:
            return f"printed {result.stdout.strip()[:60]!r}; expected one number"


def _run(arguments: list[str], folder: Path, timeout: float) -> subprocess.CompletedProcess[str]:
    deadline = time.monotonic() + timeout
    with subprocess.Popen(
        arguments,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
    ) as process:
        assert process.stdout
        assert process.stderr
        try:
            stdout, stderr = _collect([process.stdout.fileno(), process.stderr.fileno()], deadline)
            status = process.wait(deadline - time.monotonic())
        except BaseException:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            raise
    return subprocess.CompletedProcess(arguments, status, stdout, stderr)


def _collect(pipes: list[int], deadline: float) -> list[str]:
    """The start of what each pipe gives before it closes."""
    output = dict.fromkeys(pipes, b"")
    with selectors.DefaultSelector() as selector:
        for pipe in pipes:
            selector.register(pipe, selectors.EVENT_READ)
        while selector.get_map():
            if (remaining := deadline - time.monotonic()) <= 0:
                raise subprocess.TimeoutExpired("", 0)
            for key, _ in selector.select(remaining):
                if chunk := os.read(key.fd, 65536):
                    output[key.fd] = (output[key.fd] + chunk)[:MAX_OUTPUT_BYTES]
                else:
                    selector.unregister(key.fd)
    return [data.decode(errors="replace") for data in output.values()]
