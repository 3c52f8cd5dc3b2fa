"""Resident memory of a hub process, and its time to answer a plan, through the embedded broker.

python benchmarks/hub_memory.py [--sensors N] [--budget N] [--ticks N] [--python PATH]

Linux only. Give --python a venv that holds only vedette-edge to measure a hub as installed.
"""

import argparse
import random
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from queue import SimpleQueue

from vedette.runtime.broker import embedded_broker
from vedette_edge.mqtt import Broker, make_client
from vedette_edge.protocol import Ack, Plan, Readings

HUB = "vedette/v1/bench/hub"
ACK_EVERY = 50  # ticks
PATIENCE = 30  # seconds


def write_config(folder: Path, broker: Broker, sensors: list[str]) -> Path:
    rows = [sensors] + [[f"{random.gauss(20, 1):.3f}" for _ in sensors] for _ in range(100)]
    (folder / "recording.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    config = folder / "hub.toml"
    config.write_text(
        f'site = "bench"\nname = "hub"\nbroker = "{broker}"\n'
        '[[sources]]\ntype = "recording"\npath = "recording.csv"\nloop = true\n'
    )
    return config


def drive(broker: Broker, sensors: list[str], budget: int, ticks: int) -> list[float]:
    """Play the coordinator. Returns the seconds from each plan to its answer."""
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
    delays = []
    for tick in range(ticks):
        planned = tuple(random.sample(sensors, budget))
        plan = Plan("bench", tick, tick * 1000, 1000, budget, planned, lockstep=True)
        start = time.perf_counter()
        client.publish(f"{HUB}/plan/main", plan.encode())
        while (readings := Readings.decode(answers.get(timeout=PATIENCE))).time != plan.time:
            pass
        delays.append(time.perf_counter() - start)
        if tick % ACK_EVERY == 0:
            client.publish(f"{HUB}/ack/main", Ack(readings.spool, ((0, readings.seq),)).encode())
    client.disconnect()
    client.loop_stop()
    return delays


def peak_megabytes(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sensors", type=int, default=200)
    parser.add_argument("--budget", type=int, default=20)
    parser.add_argument("--ticks", type=int, default=3000)
    parser.add_argument("--python", default=sys.executable)
    options = parser.parse_args()
    sensors = [f"sensor-{number}" for number in range(options.sensors)]
    with tempfile.TemporaryDirectory() as name, embedded_broker(Path(name)) as broker:
        config = write_config(Path(name), broker, sensors)
        command = [options.python, "-m", "vedette_edge", "run", "--quiet", str(config)]
        with subprocess.Popen(command) as hub:
            try:
                delays = drive(broker, sensors, options.budget, options.ticks)
                peak = peak_megabytes(hub.pid)
            finally:
                hub.terminate()
    median, worst = statistics.median(delays), statistics.quantiles(delays, n=100)[-1]
    print(f"{options.sensors} sensors, {options.budget} read a tick, {options.ticks} ticks")
    print(f"peak resident memory: {peak:.1f} MB")
    print(f"plan to answer: median {median * 1000:.1f} ms, 99th percentile {worst * 1000:.1f} ms")


if __name__ == "__main__":
    main()
