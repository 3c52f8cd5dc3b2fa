"""Resident memory of a hub process, and its time to answer a plan, through the embedded broker.

python -m benchmarks.hub_memory [--sensors N] [--budget N] [--ticks N] [--python PATH]

Linux only. Give --python a venv that holds only vedette-edge to measure a hub as installed.
Exits with status 1 if the hub passes 35 MB, or grows after the first tenth of the ticks.
"""

import argparse
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from queue import SimpleQueue

from vedette.runtime.embedded_broker import embedded_broker
from vedette_edge.mqtt import Broker, make_client
from vedette_edge.protocol import Ack, Plan, Readings

HUB = "vedette/v1/bench/hub"
ACK_EVERY = 50  # ticks
PATIENCE = 30  # seconds
MOST_MEGABYTES = 35
MOST_GROWTH = 0.5  # MB; a leak of 6 bytes a tick passes this in 90,000 ticks


def write_config(folder: Path, broker: Broker, sensors: list[str]) -> Path:
    rows = [sensors] + [[f"{random.gauss(20, 1):.3f}" for _ in sensors] for _ in range(100)]
    (folder / "recording.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    config = folder / "hub.toml"
    config.write_text(
        f'site = "bench"\nname = "hub"\nbroker = "{broker}"\n'
        '[[sources]]\ntype = "recording"\npath = "recording.csv"\nloop = true\n'
    )
    return config


def drive(broker: Broker, sensors: list[str], budget: int, ticks: int) -> Iterator[float]:
    """Play the coordinator. Yields the seconds from each plan to its answer."""
    statuses: SimpleQueue[bytes] = SimpleQueue()
    answers: SimpleQueue[bytes] = SimpleQueue()
    client = make_client(broker, "bench")
    client.on_message = lambda _client, _data, message: (
        statuses if message.topic.endswith("/status") else answers
    ).put(bytes(message.payload))
    client.connect(broker.host, broker.port)
    client.subscribe([(f"{HUB}/readings/+", 0), (f"{HUB}/status", 0)])
    client.loop_start()
    statuses.get(timeout=PATIENCE)
    for tick in range(ticks):
        planned = tuple(random.sample(sensors, budget))
        plan = Plan("bench", tick, tick * 1000, 1000, budget, planned, lockstep=True)
        start = time.perf_counter()
        client.publish(f"{HUB}/plan/main", plan.encode())
        while (readings := Readings.decode(answers.get(timeout=PATIENCE))).time != plan.time:
            pass
        yield time.perf_counter() - start
        if tick % ACK_EVERY == 0:
            client.publish(f"{HUB}/ack/main", Ack(readings.spool, ((0, readings.seq),)).encode())
    client.disconnect()
    client.loop_stop()


def peak_megabytes(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sensors", type=int, default=1000)
    parser.add_argument("--budget", type=int, default=20)
    parser.add_argument("--ticks", type=int, default=100_000)
    parser.add_argument("--python", default=sys.executable)
    options = parser.parse_args()
    sensors = [f"sensor-{number}" for number in range(options.sensors)]
    with tempfile.TemporaryDirectory() as name, embedded_broker(Path(name)) as broker:
        config = write_config(Path(name), broker, sensors)
        command = [options.python, "-m", "vedette_edge", "run", "--quiet", str(config)]
        with subprocess.Popen(command) as hub:
            try:
                ticks = drive(broker, sensors, options.budget, options.ticks)
                delays = list(islice(ticks, options.ticks // 10))
                early = peak_megabytes(hub.pid)
                delays += ticks
                peak = peak_megabytes(hub.pid)
            finally:
                hub.terminate()
    median, worst = statistics.median(delays), statistics.quantiles(delays, n=100)[-1]
    print(f"{options.sensors} sensors, {options.budget} read a tick, {options.ticks} ticks")
    print(f"peak resident memory: {early:.2f} MB after a tenth, {peak:.2f} MB at the end")
    print(f"plan to answer: median {median * 1000:.1f} ms, 99th percentile {worst * 1000:.1f} ms")
    sys.exit(peak > MOST_MEGABYTES or peak - early > MOST_GROWTH)


if __name__ == "__main__":
    main()
