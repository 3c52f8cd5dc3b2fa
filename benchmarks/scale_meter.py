"""Memory, CPU time and disk writes of this process and its descendants, by part. Linux only."""

import contextlib
import os
import time
from collections import Counter
from typing import NamedTuple

import psutil


class Seen(NamedTuple):
    part: str = "coordinator"
    parent: int = 0
    cpu: float = 0.0
    reaped_cpu: float = 0.0  # of the children that it has waited for
    written: int = 0  # by it and by those children


class Meter:
    def __init__(self, ignored):
        self._ignored = set(ignored)  # process ids
        self._last = {}  # by process
        self._counted = Counter()  # by process id: bytes that its ended children were seen to write
        self.cpu, self.written = Counter(), Counter()
        self.memory = []  # at each sample, PSS by part
        self.sample()
        self.cpu, self.written, self.started = Counter(), Counter(), time.monotonic()

    def sample(self):
        """Reading every process's memory map is costly, and is not charged to the site."""
        memory, root, began = Counter(), psutil.Process(), time.thread_time()
        processes = [root, *root.children(recursive=True)]
        for process in self._last.keys() - processes:
            ended = self._last.pop(process)
            self._counted[ended.parent] += ended.written
        for process in processes:
            if process.pid not in self._ignored:
                with contextlib.suppress(psutil.NoSuchProcess):
                    size = process.memory_full_info().pss
                    memory[self._count(process)] += size
        self.cpu["coordinator"] -= time.thread_time() - began
        self.memory.append(memory)
        self.ended = time.monotonic()

    def _count(self, process):
        """Add what a process has done since it was last seen to its part, and return that."""
        before, times = self._last.get(process, Seen()), process.cpu_times()
        command = " ".join(process.cmdline())  # empty while it exits
        part = _part(command) if command and process.pid != os.getpid() else before.part
        written = process.io_counters().write_bytes
        now = self._last[process] = Seen(
            part, process.ppid(), sum(times[:2]), sum(times[2:4]), written
        )
        self.cpu[part] += now.cpu - before.cpu
        self.written[part] += now.written - before.written
        # Linux adds all that a child ever wrote to the parent that waits for it.
        if now.reaped_cpu > before.reaped_cpu:
            self.written[part] -= self._counted.pop(process.pid, 0)
        return part


def _part(command):
    if command.startswith("ray::FieldActor"):
        return "field actors"
    if command.startswith("ray::") or "default_worker.py" in command.split(" --")[0]:
        return "sweeps and fits"
    if "mosquitto.conf" in command or "amqtt_server" in command:
        return "broker"
    return "Ray" if "/ray/" in command else "coordinator"
