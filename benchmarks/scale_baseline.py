"""The least that storing readings can cost: a bare paho subscriber, JSON and a synced file."""

import json
import multiprocessing
import os
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.scale_plant import SPOOL, TICK_MS, Plant
from vedette.live.commits import COMMIT_SECONDS
from vedette.runtime.embedded_broker import embedded_broker
from vedette_edge.mqtt import make_client
from vedette_edge.protocol import Readings

TICKS, TOPIC, WAIT_SECONDS = 20, "readings", 60


def subscribe(broker, path, ready, stored):
    """Syncs as often as a field commits. `stored` counts the readings."""
    client, synced = make_client(broker, "baseline"), time.monotonic()

    def append(_client, _data, message):
        nonlocal synced
        stored.value += len(json.loads(message.payload)["values"])
        file.write(message.payload + b"\n")
        if time.monotonic() > synced + COMMIT_SECONDS:
            file.flush()
            os.fsync(file.fileno())
            synced = time.monotonic()

    client.on_connect = lambda *_: client.subscribe(TOPIC)
    client.on_subscribe, client.on_message = lambda *_: ready.set(), append
    with path.open("ab") as file:
        client.connect(broker.host, broker.port)
        client.loop_forever()


def seconds_a_reading(shapes, budget, folder: Path):
    """The subscriber's CPU time, with a message a tick from each hub of these plants."""
    payloads, each_tick = [], 0
    for plant in (Plant(*shape) for shape in shapes):
        ids = np.array(plant.table.ids)
        for columns in np.array_split(np.arange(0, len(ids), round(1 / budget)), len(plant.hubs)):
            read = dict(zip(ids[columns].tolist(), plant.read(0, columns).tolist(), strict=True))
            payloads.append(Readings(SPOOL, 1, 0, read, clock=0).encode())
            each_tick += len(read)
    context = multiprocessing.get_context("spawn")
    ready, stored = context.Event(), context.RawValue("q")
    with embedded_broker(folder / "broker") as broker:
        arguments = broker, folder / "readings.jsonl", ready, stored
        (subscriber := context.Process(target=subscribe, args=arguments, daemon=True)).start()
        client, process = make_client(broker, "hubs"), psutil.Process(subscriber.pid)
        client.connect(broker.host, broker.port)
        client.loop_start()
        ready.wait(WAIT_SECONDS)
        before = sum(process.cpu_times()[:2])
        for _ in range(TICKS):
            for payload in payloads:
                client.publish(TOPIC, payload)
            time.sleep(TICK_MS / 1000)
        used = sum(process.cpu_times()[:2]) - before
        client.loop_stop()
        subscriber.kill()
    assert stored.value == TICKS * each_tick, "the subscriber did not keep up"
    return used / stored.value
